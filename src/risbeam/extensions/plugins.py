"""Importing the files and modules that `plugins` names."""

import importlib.util
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from risbeam.errors import InputError
from risbeam.extensions import registry
from risbeam.extensions.fingerprint import digest_of, file_digest

MODULE_PREFIX = "risbeam_plugin_"


@dataclass(frozen=True)
class _Loaded:
    module: ModuleType
    code: bytes
    entries: list[registry.Entry]


_loaded: dict[str, _Loaded] = {}
# A launch keeps the code that it first loaded, whatever happens to the file meanwhile.
checked: set[str] = set()


def load_plugins(names: Sequence[str]) -> str:
    """Import each file or module, and return a digest of their code."""
    return digest_of(*(_load(plugin_id(name)).code for name in sorted(names)))


def plugin_id(name: str) -> str:
    return str(Path(name).expanduser().resolve()) if name.endswith(".py") else name


def _load(plugin: str) -> _Loaded:
    if plugin not in checked:
        try:
            if plugin not in _loaded or _was_edited(plugin):
                _loaded[plugin] = _import(plugin)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"plugins: cannot load {plugin}: {cause}") from error
        checked.add(plugin)
    # Another plugin may have taken these names since.
    loaded = _loaded[plugin]
    sys.modules[loaded.module.__name__] = loaded.module
    for entry in loaded.entries:
        if registry.entries.get((entry.key, entry.name)) is not entry:
            registry.entries[entry.key, entry.name] = entry
            registry.in_use.pop((entry.key, entry.name), None)
    return loaded


def _was_edited(plugin: str) -> bool:
    return plugin.endswith(".py") and Path(plugin).read_bytes() != _loaded[plugin].code


def _import(plugin: str) -> _Loaded:
    before = dict(registry.entries)
    if plugin.endswith(".py"):
        spec = importlib.util.spec_from_file_location(MODULE_PREFIX + Path(plugin).stem, plugin)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        code = Path(plugin).read_bytes()
        file_digest(module)
        # Not through the loader, whose cache misses an edit within the same second.
        exec(compile(code, plugin, "exec", dont_inherit=True), vars(module))
    else:
        module = importlib.import_module(plugin)
        code = Path(module.__file__ or "").read_bytes()
    added = [entry for place, entry in registry.entries.items() if before.get(place) is not entry]
    return _Loaded(module, code, [_credited(entry, plugin, module) for entry in added])


def _credited(entry: registry.Entry, plugin: str, module: ModuleType) -> registry.Entry:
    if getattr(entry.code, "__module__", None) == module.__name__:
        return replace(entry, plugin=plugin)
    return replace(entry, plugin=plugin, digest=digest_of(entry.digest, file_digest(module) or ""))
