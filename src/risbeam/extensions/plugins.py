"""The user's code during one launch: loading `plugins`, and switching between those of its jobs."""

import ast
import importlib
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ExtensionFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions import registry, syntax
from risbeam.extensions.inputs import Watch
from risbeam.extensions.registry import Entry
from risbeam.extensions.sources import ENTRY, Importer, Source

MODULE_PREFIX = "risbeam_plugin_"
TARGET = "_target_"
# A run's copy of a module is named FOLDER::MODULE.
IN_FOLDER = "::"


@dataclass(frozen=True)
class Plugin:
    """`files` are its own, first, and then its helpers'. `modules` are those that it imported."""

    files: dict[str, Source]
    modules: dict[str, ModuleType]
    entries: dict[tuple[str, str], Entry]


@dataclass
class Launch:
    """All that a launch knows of the user's code. The fields go to its workers.

    `files` are those of each plugin, and `helpers` those of the notebook's code. `identity.py`
    fills `codes`, `inputs`, and `used` with the marks that are in some key.
    """

    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    files: dict[str, dict[str, Source]] = field(default_factory=dict)
    helpers: dict[str, Source] = field(default_factory=dict)
    codes: dict[str, Any] = field(default_factory=dict)
    inputs: dict[Path, Any] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.importer, self.watch, self.undo = Importer(), Watch(), ExitStack()
        self.plugins: dict[str, Plugin] = {}
        self.active: list[str] | None = None
        self.packed: bytes | None = None
        self._hidden: dict[str, ModuleType] = {}
        self._earlier = dict(registry.entries)
        self.own_entries = {k: e for k, e in registry.entries.items() if not e.plugin}

    def load(self, names: Iterable[str]) -> None:
        """Import these plugins once, and make their helpers and registrations the current ones."""
        ids = sorted({*map(plugin_id, names)})
        if ids == self.active or not (ids or registry.entries or self.plugins):
            return
        self.open()
        self.active = None
        for name in ids:
            if name not in self.plugins:
                try:
                    self.plugins[name] = self._import(name)
                except (Exception, SystemExit) as error:
                    cause = f"{type(error).__name__}: {error}"
                    raise InputError(f"plugins: cannot load {name}: {cause}") from error
        _check_clashes([self.plugins[name] for name in ids])
        self._switch(ids, {k: v for name in ids for k, v in self.files[name].items()})
        registry.entries.update(self.own_entries)
        for name in ids:
            sys.modules.update(self.plugins[name].modules)
            registry.entries.update(self.plugins[name].entries)
        self.active = ids

    def open(self) -> None:
        """A launch without a user's code never gets here, and leaves Python's imports alone."""
        if sys.path_importer_cache.get(ENTRY) is not self.importer:
            importlib.invalidate_caches()
            self.importer.known = dict(self.helpers)
            sys.path_importer_cache[ENTRY] = self.importer
            sys.path.insert(0, ENTRY)
            self.undo.callback(self._close)
            self.undo.enter_context(self.watch.watching())

    def use(self, names: Iterable[str]) -> None:
        """For a job, which must not find what the plugins of an earlier launch registered."""
        self.load(names)
        for place, entry in list(registry.entries.items()):
            if entry.plugin and entry.plugin not in self.plugins:
                del registry.entries[place]

    def _close(self) -> None:
        self._switch([], {})
        sys.path[:] = [place for place in sys.path if place != ENTRY]
        sys.path_importer_cache.pop(ENTRY, None)
        # What plugins registered stays, for `risbeam.solve` and `risbeam.load_model`.
        registry.entries.update(self._earlier | self.own_entries)
        for plugin in self.plugins.values():
            registry.entries.update(plugin.entries)
        for place in [place for place in registry.entries if place[0] == TARGET]:
            del registry.entries[place]

    def _switch(self, ids: Sequence[str], files: dict[str, Source]) -> None:
        """Take out the modules of the last plugins, and put aside those that `files` replace."""
        if self.importer.plugins:
            self._take_out(self.importer.served)
        sys.modules.update(self._hidden)
        self._hidden = self._take_out(files)
        self.importer.known, self.importer.served = self.helpers | files, dict(files)
        self.importer.plugins = [*map(_folder_and_package, ids)]
        self.watch.own_files |= {source.path for source in files.values()}

    @staticmethod
    def _take_out(names: Iterable[str]) -> dict[str, ModuleType]:
        """Whole packages, but none with a compiled part, which may not bear a second import."""
        tops = {name.partition(".")[0] for name in names}
        modules = {n: m for n, m in list(sys.modules.items()) if n.partition(".")[0] in tops}
        for name, module in modules.items():
            if isinstance(getattr(module, "__loader__", None), ExtensionFileLoader):
                tops.discard(name.partition(".")[0])
        return {name: sys.modules.pop(name) for name in modules if name.partition(".")[0] in tops}

    def _import(self, name: str) -> Plugin:
        """Each alone and anew, so that two folders may both have a helper of one name."""
        is_file, importer = name.endswith(".py"), self.importer
        module = MODULE_PREFIX + Path(name).stem.replace(".", "_")
        module = module if is_file else name.rpartition(IN_FOLDER)[2]
        self._switch([name], {})
        files = self.files.get(name)
        if files is None:
            source = importer.read(module, name) if is_file else importer.find(module)
            if source is None:
                raise ModuleNotFoundError(f"No module named {module!r}")
            files = self._with_helpers(source)
        self._switch([name], files)
        before = dict(registry.entries)
        try:
            importlib.import_module(module)
        finally:
            new = {k: e for k, e in registry.entries.items() if before.get(k) is not e}
            registry.entries.update({k: Entry(e.code, name) for k, e in new.items()})
        if name not in self.files:
            # Again, since it may have added to sys.path, or imported by a computed name.
            self.files[name] = self._with_helpers(files[module], importer.served)
        modules = {n: sys.modules[n] for n in self.files[name] if n in sys.modules}
        return Plugin(self.files[name], modules, {k: registry.entries[k] for k in new})

    def _with_helpers(self, source: Source, also: Iterable[str] = ()) -> dict[str, Source]:
        names = [source.package, *syntax.imports(source.tree, source.package), *also]
        return {source.name: source} | self.importer.helpers(names, but=source.name)


_launches = [Launch()]


def current() -> Launch:
    return _launches[-1]


def begin(launch: Launch) -> None:
    """A worker stays in its launch until it is given a job of another."""
    current().undo.close()
    _launches[-1] = launch


@contextmanager
def launching() -> Iterator[None]:
    """Within it, each file and each registered function is looked at once, and anew."""
    begin(Launch())
    try:
        yield
    finally:
        begin(Launch())


def load_plugins(names: Sequence[str]) -> None:
    """Import each file or module, and make its helpers and registrations the current ones."""
    current().load(names)


def plugin_id(name: str) -> str:
    """The same for all the ways to write a file's path."""
    return str(Path(name).expanduser().resolve()) if name.endswith(".py") else name


def _folder_and_package(plugin: str) -> tuple[str, str]:
    if plugin.endswith(".py"):
        return str(Path(plugin).parent), ""
    folder, _, module = plugin.rpartition(IN_FOLDER)
    return folder, module.partition(".")[0]


def _check_clashes(plugins: Sequence[Plugin]) -> None:
    """Once all are loaded, a name can lead to only one file."""
    texts = {name: source.text for plugin in plugins for name, source in plugin.files.items()}
    for plugin in plugins:
        clashes = {name for name, source in plugin.files.items() if source.text != texts[name]}
        for source in plugin.files.values() if clashes else ():
            functions = (n for n in ast.walk(source.tree) if isinstance(n, ast.FunctionDef))
            for name in (n for f in functions for n in syntax.imports(f, source.package)):
                if clash := clashes & {name, name.rpartition(".")[0]}:
                    raise InputError(
                        f"plugins: {source.path} imports {min(clash)} inside a function, and would "
                        "get another plugin's; import it at the top of the file, or rename one"
                    )
