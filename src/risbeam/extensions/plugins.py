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

from risbeam.errors import InputError
from risbeam.extensions import registry, syntax
from risbeam.extensions.inputs import Code, Inputs
from risbeam.extensions.sources import IN_FOLDER, Importer, Sources
from risbeam.extensions.watch import Watch

MODULE_PREFIX = "risbeam_plugin_"
TARGET = "_target_"
Modules = dict[str, ModuleType]


@dataclass
class Launch:
    """All that a launch knows of the user's code. The fields go to its workers.

    `files` are each plugin's own file and then its helpers, and `helpers` are those of the
    notebook's code. `codes` are by mark, and `used` are those that are in some key.
    """

    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    files: dict[str, Sources] = field(default_factory=dict)
    helpers: Sources = field(default_factory=dict)
    codes: dict[str, Code] = field(default_factory=dict)
    used: dict[str, Code] = field(default_factory=dict)
    inputs: dict[Path, Inputs] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.importer, self.watch, self.undo = Importer(self.helpers), Watch(), ExitStack()
        self.own_entries = {k: e for k, e in registry.entries.items() if not e.plugin}
        self.active: list[str] | None = None
        self.packed: bytes | None = None
        self._loaded: dict[str, tuple[Modules, registry.Entries]] = {}
        self._hidden: Modules = {}

    def load(self, ids: list[str]) -> None:
        if ids == self.active or not (ids or registry.entries or self._loaded):
            return
        self.open()
        self.active = None
        for name in (name for name in ids if name not in self._loaded):
            try:
                self._loaded[name] = self._import(name)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                raise InputError(f"plugins: cannot load {name}: {cause}") from error
        self._switch(ids, _merged([self.files[name] for name in ids]))
        registry.entries.update(self.own_entries)
        for modules, entries in map(self._loaded.__getitem__, ids):
            sys.modules.update(modules)
            registry.entries.update(entries)
        self.active = ids

    def open(self) -> None:
        """A launch without a user's code never gets here, and leaves Python as it is."""
        if self.importer not in sys.meta_path:
            importlib.invalidate_caches()
            sys.meta_path.insert(0, self.importer)
            # A job must not find what the plugins of an earlier launch registered.
            earlier = {
                k: registry.entries.pop(k) for k, e in [*registry.entries.items()] if e.plugin
            }
            self.undo.callback(self._close, earlier)
            self.watch.start(self.undo)

    def _close(self, earlier: registry.Entries) -> None:
        self._switch([], {})
        sys.meta_path.remove(self.importer)
        # What plugins registered stays, for `risbeam.solve` and `risbeam.load_model`.
        registry.entries.update(earlier | self.own_entries)
        for _, entries in self._loaded.values():
            registry.entries.update(entries)
        for place in [place for place in registry.entries if place[0] == TARGET]:
            del registry.entries[place]

    def _switch(self, ids: list[str], files: Sources) -> None:
        """Take out the modules of the last plugins, and put aside those that `files` replace."""
        if self.importer.plugins:
            _take_out(self.importer.served)
        sys.modules.update(self._hidden)
        self._hidden = _take_out(files)
        self.importer.plugins, self.importer.served = ids, dict(files)
        self.watch.own_files |= {source.path for source in files.values()}

    def _import(self, name: str) -> tuple[Modules, registry.Entries]:
        """Each alone and anew, so that two folders may both have a helper of one name."""
        importer, is_new = self.importer, name not in self.files
        self._switch([name], {})
        if not is_new:
            own = next(iter(self.files[name].values()))
        elif name.endswith(".py"):
            own = importer.read(MODULE_PREFIX + Path(name).stem.replace(".", "_"), name)
        elif found := importer.find(name.rpartition(IN_FOLDER)[2]):
            own = found
        else:
            raise ModuleNotFoundError("there is no such module")
        self._switch([name], importer.with_helpers(own) if is_new else self.files[name])
        if is_new:  # It may add to sys.path, so each helper is looked for when it is imported.
            importer.served = {own.name: own}
        with registry.noting_new(name) as entries:
            importlib.import_module(own.name)
        if is_new:
            self.files[name] = importer.with_helpers(own, importer.served)
        return {n: sys.modules[n] for n in self.files[name] if n in sys.modules}, entries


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


def load_plugins(names: Iterable[str]) -> None:
    """Import each file or module once, and make its helpers and registrations the current ones."""
    current().load(sorted({*map(plugin_id, names)}))


def plugin_id(name: str) -> str:
    """The same for all the ways to write a file's path."""
    return str(Path(name).expanduser().resolve()) if name.endswith(".py") else name


def _take_out(names: Iterable[str]) -> Modules:
    """Whole packages, but none with a compiled part, which may not bear a second import."""
    tops = {name.partition(".")[0] for name in names}
    modules = {n: m for n, m in list(sys.modules.items()) if n.partition(".")[0] in tops}
    for name, module in modules.items():
        if isinstance(getattr(module, "__loader__", None), ExtensionFileLoader):
            tops.discard(name.partition(".")[0])
    return {name: sys.modules.pop(name) for name in modules if name.partition(".")[0] in tops}


def _merged(plugins: Sequence[Sources]) -> Sources:
    """Once all are loaded, a name can lead to only one file."""
    merged = {name: source for files in plugins for name, source in files.items()}
    for files in plugins:
        clashes = {name for name, source in files.items() if source.text != merged[name].text}
        for source in files.values() if clashes else ():
            functions = (n for n in ast.walk(source.tree) if isinstance(n, ast.FunctionDef))
            if late := clashes & {n for f in functions for n in syntax.imports(f, source.package)}:
                raise InputError(
                    f"plugins: {source.path} imports {min(late)} inside a function, and would get "
                    "another plugin's; import it at the top of the file, or rename one"
                )
    return merged
