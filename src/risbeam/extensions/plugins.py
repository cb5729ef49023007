"""Importing the files and modules that `plugins` names, with the helpers that they import."""

import ast
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from risbeam.errors import InputError
from risbeam.extensions import registry, released, sources
from risbeam.extensions.registry import CodeDigest, Entry
from risbeam.extensions.sources import Importer, SourceFile, digest_of

MODULE_PREFIX = "risbeam_plugin_"
# A run's copy of a module is named FOLDER::MODULE.
IN_FOLDER = "::"


@dataclass(frozen=True)
class Plugin:
    """A loaded file or module. Its `helpers` are the user's modules that it may import.

    `modules` are it and the helpers that it did import, and `entries` are what they registered.
    """

    source: SourceFile
    helpers: dict[str, SourceFile]
    modules: dict[str, ModuleType]
    entries: list[Entry]
    digest: str

    @property
    def files(self) -> list[SourceFile]:
        return [self.source, *self.helpers.values()]


_loaded: dict[str, Plugin] = {}
# Those that this launch has compared with their files, and those of the current job.
_checked: set[str] = set()
_active: list[str] = []
# The program's own modules that a plugin's helper of the same name replaces for this launch.
_hidden: dict[str, ModuleType] = {}


@contextmanager
def launching() -> Iterator[None]:
    """Within it, each file and each registered function is looked at once, and anew."""
    begin_launch()
    try:
        yield
    finally:
        registry.end_launch()
        _import_from([])
        sys.modules.update(_hidden)
        _hidden.clear()
        sources.texts.clear()
        _active.clear()
        with suppress(ValueError):
            sys.meta_path.remove(Importer)


def begin_launch() -> None:
    """Forget what the last launch saw: a notebook may have changed its code or its files since."""
    for seen in (_checked, _active, sources.texts, registry.in_use, registry.launched):
        seen.clear()


def load_plugins(names: Sequence[str]) -> list[Plugin]:
    """Import each file or module, and make its helpers and registrations the current ones."""
    plugins = [plugin_id(name) for name in sorted(names)]
    if plugins != _active:
        _active.clear()
        # Each alone, so that two folders may both have a helper of one name.
        for plugin in plugins:
            _import_from([plugin])
            _activate(plugin)
        _import_from(plugins)
        for plugin in plugins:
            _activate(plugin)
        _check_late_imports([_loaded[plugin] for plugin in plugins])
        _active.extend(plugins)
    return [_loaded[plugin] for plugin in plugins]


def loaded_plugin(name: str) -> Plugin:
    """The one that `load_plugins` got by this name."""
    return _loaded[plugin_id(name)]


def plugin_id(name: str) -> str:
    """The same for all the ways to write a file's path."""
    return str(Path(name).expanduser().resolve()) if name.endswith(".py") else name


def plugin_of(module: str) -> Plugin | None:
    """The current plugin that is this module, or imports it."""
    current = (_loaded[plugin] for plugin in reversed(_active))
    return next((p for p in current if module == p.source.name or module in p.helpers), None)


def digest_of_plugins(plugins: Sequence[Plugin]) -> str | None:
    """One digest for all of them, but for those that only add metrics, which change no result."""
    counted = [p for p in plugins if {entry.key for entry in p.entries} != {registry.METRICS_KEY}]
    if not counted:
        return None
    files = [file for plugin in counted for file in plugin.files]
    seen = {plugin.source.path for plugin in counted}
    return CodeDigest(
        "plugins",
        digest_of("plugins", *sorted(plugin.digest for plugin in counted)),
        digest_of(*(plugin.source.text for plugin in counted)),
        sources.last_change(file for file in files if file.path not in seen),
        sources.computed_imports(files),
    ).keep()


def code_of_launch() -> list[CodeDigest]:
    """What its jobs use, and all else that their plugins register."""
    unused = [e.fixed for name in _checked for e in _loaded[name].entries if e.fixed]
    return [*registry.launched.values(), *unused]


def _folder(plugin: str) -> str:
    return str(Path(plugin).parent) if plugin.endswith(".py") else plugin.rpartition(IN_FOLDER)[0]


def _import_from(plugins: Sequence[str]) -> None:
    """Search their folders from now on, and put aside each module that is then another file."""
    if plugins:
        Importer.install()
    folders = [folder for plugin in reversed(plugins) if (folder := _folder(plugin))]
    if folders == sources.folders:
        return
    sources.folders[:] = folders
    for top in [name for name in sys.modules if "." not in name and name != "__main__"]:
        spec = getattr(sys.modules[top], "__spec__", None)
        if spec is None or not sources.is_own(spec) or top.startswith(MODULE_PREFIX):
            continue
        module = sys.modules.pop(top)
        found = sources.find(top)
        sys.modules[top] = module
        if _place(found) != _place(spec) and (found or _imported_by_launch(module)):
            for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                _hide(name)


def _hide(name: str) -> None:
    if (module := sys.modules.pop(name, None)) and not _imported_by_launch(module):
        _hidden.setdefault(name, module)


def _imported_by_launch(module: ModuleType | None) -> bool:
    """Whether a launch imported it. A package without __init__.py then has a plain list."""
    spec = getattr(module, "__spec__", None)
    if spec is None or spec.origin:
        return isinstance(getattr(spec, "loader", None), Importer)
    return isinstance(spec.submodule_search_locations, list)


def _place(spec: ModuleSpec | None) -> object:
    return spec and (spec.origin or list(spec.submodule_search_locations or ()))


def _activate(name: str) -> None:
    if name not in _checked:
        try:
            if name not in _loaded or _was_edited(_loaded[name]):
                _loaded[name] = _import(name)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"plugins: cannot load {name}: {cause}") from error
        _checked.add(name)
    plugin = _loaded[name]
    # Another plugin may have taken these names since.
    for module_name, module in plugin.modules.items():
        if sys.modules.get(module_name) is not module:
            _hide(module_name)
            sys.modules[module_name] = module
    for entry in plugin.entries:
        if registry.entries.get((entry.key, entry.name)) is not entry:
            registry.entries[entry.key, entry.name] = entry
            registry.in_use.pop((entry.key, entry.name), None)


def _check_late_imports(plugins: Sequence[Plugin]) -> None:
    """Once all are loaded, a name can lead to only one file."""
    for plugin in plugins:
        late = {name.partition(".")[0] for file in plugin.files for name in file.late_imports}
        for name in sorted(late & plugin.helpers.keys()):
            found = getattr(sources.find(name), "origin", None)
            if found and sources.read(found) != plugin.helpers[name].text:
                raise InputError(
                    f"plugins: {plugin.source.path} imports {name} inside a function, and would "
                    f"get {found}; import it at the top of the file, or rename one of the two"
                )


def _was_edited(plugin: Plugin) -> bool:
    """Also if a helper has appeared, or its name now leads to another file."""
    if sources.read(plugin.source.path) != plugin.source.text:
        return True
    return _helpers(plugin.source, list(plugin.helpers)) != plugin.helpers


def _helpers(source: SourceFile, also: Sequence[str] = ()) -> dict[str, SourceFile]:
    package = "" if source.name.startswith(MODULE_PREFIX) else source.name.partition(".")[0]
    found = sources.helpers([source.package, *source.imports, *also], package)
    return {name: helper for name, helper in found.items() if name != source.name}


def _import(name: str) -> Plugin:
    """Run the plugin and its helpers as they are now, and give what it registers its digests."""
    is_file = name.endswith(".py")
    module_name = MODULE_PREFIX + Path(name).stem if is_file else name.rpartition(IN_FOLDER)[2]
    path = name if is_file else getattr(sources.find(module_name), "origin", None)
    if path is None:
        raise ModuleNotFoundError(f"No module named {module_name!r}")
    source = SourceFile(module_name, path, sources.read(path))
    earlier = _loaded.get(name)
    files = [source, *_helpers(source, list(earlier.helpers) if earlier else ()).values()]
    outdated = any(map(sources.is_outdated, files))
    # All of them, since each holds functions of the others, and any may register something.
    for file in files:
        if outdated or (earlier and _imported_by_launch(sys.modules.get(file.name))):
            _hide(file.name)
    entries, modules = dict(registry.entries), set(sys.modules)
    if is_file:
        loader = Importer(module_name, path)
        spec = importlib.util.spec_from_file_location(module_name, path, loader=loader)
        assert spec is not None
        module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
        released.file_digest(module)  # It remembers the text that is about to run.
        loader.exec_module(module)
    else:
        module = importlib.import_module(module_name)
    # Again, since it may have added to sys.path.
    helpers = _helpers(source)
    code = sources.tree_digest(_without_metrics(source)) if source.tree else source.digest
    digest = digest_of(code, *(helper.digest for helper in helpers.values()))
    if sources.computed_imports([source, *helpers.values()]):
        helpers = _helpers(source, list(sys.modules.keys() - modules))
    packages = {name.rpartition(".")[0] for name in helpers}
    imported = {n: sys.modules[n] for n in (module_name, *helpers, *packages) if n in sys.modules}
    plugin = Plugin(source, helpers, imported, [], digest)
    for place, entry in registry.entries.items():
        if entries.get(place) is not entry:
            if getattr(entry.code, "__module__", None) != module_name:
                with_file = digest_of(entry.released, released.file_digest(module) or "")
                entry = replace(entry, released=with_file)
            plugin.entries.append(replace(from_source(entry, plugin), plugin=name))
    return plugin


def from_source(entry: Entry, plugin: Plugin) -> Entry:
    """`entry`, counting by the files of `plugin`, which give every process the same digest."""
    # `plugin.digest` leaves the metrics out. The arguments are those of a closure or a partial.
    whole = plugin.source.digest if entry.key == registry.METRICS_KEY else ""
    arguments = released.fingerprint(entry.code, with_files=False)
    seen = released.files_of(entry.code)
    if entry.key != "_target_":
        seen.add(plugin.source.path)
    digest = CodeDigest(
        entry.subject,
        digest_of(entry.subject, plugin.digest, whole, arguments),
        entry.released_digest(),
        sources.last_change(file for file in plugin.files if file.path not in seen),
        sources.computed_imports(plugin.files),
    )
    return replace(entry, fixed=digest)


def _without_metrics(source: SourceFile) -> ast.Module:
    """Without `register_metric` and what only it uses, so that a metric retrains no model."""
    tree = sources.parse(source.text)

    def names(statements: Sequence[ast.stmt]) -> set[str]:
        nodes = (node for statement in statements for node in ast.walk(statement))
        return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}

    def defined(statement: ast.stmt) -> str | None:
        match statement:
            case ast.FunctionDef(name=name, decorator_list=[]):
                return name
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant() | ast.Lambda()):
                return name
        return None

    def registers_metric(statement: ast.stmt) -> bool:
        call = statement.value if isinstance(statement, ast.Expr) else None
        return isinstance(call, ast.Call) and sources.called_name(call) == "register_metric"

    dropped = list(filter(registers_metric, tree.body))
    while True:
        kept = [statement for statement in tree.body if statement not in dropped]
        # Code may also look a function up by its name, or by any name.
        looks_up = bool(names(kept) & {"globals", "vars", "eval", "exec"})
        in_text = {n.value for each in kept for n in ast.walk(each) if isinstance(n, ast.Constant)}
        unused = set() if looks_up else names(dropped) - names(kept) - in_text
        if not (more := [statement for statement in kept if defined(statement) in unused]):
            break
        dropped += more
    for statement in list(kept):
        if isinstance(statement, ast.Import | ast.ImportFrom):
            statement.names = [a for a in statement.names if (a.asname or a.name) not in unused]
            if not statement.names:
                kept.remove(statement)
    return ast.Module(kept, [])
