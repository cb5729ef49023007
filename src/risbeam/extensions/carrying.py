"""Taking the code that a launch uses to its workers, since a notebook's cannot be imported."""

import functools
import sys

import cloudpickle

from risbeam.errors import InputError
from risbeam.extensions import registry
from risbeam.extensions.plugins import load_plugins

_TARGET, _SCRIPT = "_target_", "__main__."


def pack() -> bytes:
    used = [registry.entries[place] for place in registry.in_use]
    # A worker loads plugins, and imports a class that a config names, for itself.
    plugins = sorted({entry.plugin for entry in used if entry.plugin})
    loose = [e for e in used if not e.plugin and (e.key != _TARGET or e.name.startswith(_SCRIPT))]
    digests = {(entry.key, entry.name): registry.in_use[entry.key, entry.name] for entry in loose}
    packed = []
    for entry in loose:
        try:
            packed.append(cloudpickle.dumps(entry))
        except Exception as error:
            raise InputError(
                f"{entry.key}={entry.name} cannot be sent to another process ({error}); put it in "
                "a file in `plugins`, or use launcher=local"
            ) from error
    return bytes(cloudpickle.dumps((sys.path, plugins, packed, digests)))


@functools.cache
def unpack(package: bytes) -> None:
    folders, plugins, packed, digests = cloudpickle.loads(package)
    sys.path += [folder for folder in folders if folder not in sys.path]
    load_plugins(plugins)
    for entry in map(cloudpickle.loads, packed):
        registry.entries[entry.key, entry.name] = entry
        if entry.key == _TARGET:
            setattr(sys.modules["__main__"], entry.name.removeprefix(_SCRIPT), entry.code)
    registry.in_use.update(digests)
