"""Taking a job to a worker, which runs the code that was planned, even if it was edited since."""

import importlib
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import cloudpickle

from risbeam.errors import InputError
from risbeam.extensions import plugins, registry
from risbeam.extensions.notebook import Fingerprint


class Parcel:
    """`value`, ready for another process, with the user's code as this launch read it."""

    def __init__(self, value: object, plugin_names: Sequence[str]) -> None:
        plugins.load_plugins(plugin_names)
        launch = plugins.current()
        launch.packed = launch.packed or _pack(launch)
        self._launch, self._code, self._plugins = launch.id, launch.packed, plugin_names
        self._value = cloudpickle.dumps(value)

    def open(self) -> Any:
        if plugins.current().id != self._launch:
            _unpack(self._code)
        plugins.load_plugins(self._plugins)
        return cloudpickle.loads(self._value)


def _pack(launch: plugins.Launch) -> bytes:
    """A worker imports the plugins for itself. A notebook's code cannot be imported."""
    loose = {}
    for key, name in ((code.key, code.name) for code in launch.used.values() if not code.plugin):
        code = launch.own_entries[key, name].code
        try:
            loose[key, name] = cloudpickle.dumps((code, Fingerprint(code).assigned))
        except Exception as error:
            raise InputError(
                f"{key}={name} cannot be sent to another process ({error}); put it in a file in "
                "`plugins`, or use launcher=local"
            ) from error
    known = [getattr(launch, field.name) for field in fields(launch)]
    return bytes(cloudpickle.dumps((sys.path, known, loose)))


def _unpack(packed: bytes) -> None:
    folders, known, loose = cloudpickle.loads(packed)
    sys.path += [folder for folder in folders if folder not in sys.path]
    plugins.begin(launch := plugins.Launch(*known))
    if loose:
        launch.open()
    for (key, name), pickled in loose.items():
        code, assigned = cloudpickle.loads(pickled)
        registry.entries[key, name] = launch.own_entries[key, name] = registry.Entry(code)
        # The notebook may have set them, as in `helpers.SCALE = 3`.
        for (module, variable), value in assigned.items():
            setattr(importlib.import_module(module), variable, value)
        if key == plugins.TARGET and name.startswith("__main__."):
            setattr(sys.modules["__main__"], name.removeprefix("__main__."), code)
