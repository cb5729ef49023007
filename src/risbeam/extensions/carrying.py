"""Taking the code that a launch uses to its workers, since a notebook's cannot be imported."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import cloudpickle

from risbeam.errors import InputError
from risbeam.extensions import registry, sources
from risbeam.extensions.plugins import begin_launch, load_plugins

_TARGET, _SCRIPT = "_target_", "__main__."


class Parcel:
    """`value`, ready for another process, with the user's code as this launch read it."""

    def __init__(self, value: object, plugins: Sequence[str]) -> None:
        load_plugins(plugins)
        self._code, self._plugins, self._value = pack(), plugins, cloudpickle.dumps(value)

    def open(self) -> Any:
        unpack(self._code)
        load_plugins(self._plugins)
        return cloudpickle.loads(self._value)


def pack() -> bytes:
    """The code in use, its digests, and its files as this launch read them."""
    used = [registry.entries[place] for place in registry.in_use]
    # A worker loads plugins, and imports a class that a config names, for itself.
    plugins = sorted({entry.plugin for entry in used if entry.plugin})
    loose = [e for e in used if not e.plugin and (e.key != _TARGET or e.name.startswith(_SCRIPT))]
    in_use = {(e.key, e.name): registry.in_use[e.key, e.name] for e in used if not e.fixed}
    packed = []
    for entry in loose:
        try:
            packed.append(cloudpickle.dumps(entry))
        except Exception as error:
            raise InputError(
                f"{entry.key}={entry.name} cannot be sent to another process ({error}); put it in "
                "a file in `plugins`, or use launcher=local"
            ) from error
    digests = registry.digests, registry.launch_id
    return bytes(cloudpickle.dumps((sys.path, sources.texts, plugins, packed, in_use, digests)))


@functools.cache
def unpack(package: bytes) -> None:
    """In a worker. It runs the code that was planned, even if the files were edited since."""
    folders, texts, plugins, packed, in_use, (digests, launch_id) = cloudpickle.loads(package)
    begin_launch()
    sources.texts.update(texts)
    if texts:
        sources.Importer.install()
    registry.launch_id = launch_id
    sys.path += [folder for folder in folders if folder not in sys.path]
    for plugin in plugins:
        load_plugins([plugin])
    for entry in map(cloudpickle.loads, packed):
        registry.entries[entry.key, entry.name] = entry
        if entry.key == _TARGET:
            setattr(sys.modules["__main__"], entry.name.removeprefix(_SCRIPT), entry.code)
    registry.in_use.update(in_use)
    registry.digests.update(digests)
