"""A user's source files: which of them a piece of code imports, and a digest of what they do."""

import ast
import functools
import hashlib
import math
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(kind) + "/" for kind in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}/",
)
IMPORT_FUNCTIONS = ("import_module", "__import__")
# These run a file or a text, and no import statement tells which.
RUN_FUNCTIONS = ("run_path", "run_module", "spec_from_file_location", "exec")

# The folders of the current job's plugins, from which they import their helpers.
folders: list[str] = []
# A launch keeps each file as it first read it, whatever happens to the file meanwhile.
texts: dict[str, bytes] = {}
# By the id of a module's spec, which a reload replaces: the text that the module was run from.
_imported: dict[int, tuple[ModuleSpec, bytes]] = {}


def digest_of(*parts: str | bytes) -> str:
    """A short hash of `parts`, joined."""
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"".join(encoded)).hexdigest()[:20]


def is_library(path: str) -> bool:
    """Whether this file belongs to Python, to an installed package or to risbeam."""
    return (
        path.startswith(_LIBRARY_FOLDERS) or "/site-packages/" in path or "/dist-packages/" in path
    )


def is_installed(code: object) -> bool:
    """Whether this function or class comes from a library, and so counts by its name alone."""
    module = sys.modules.get(getattr(code, "__module__", ""))
    if module is None or module.__name__ == "__main__":
        return False
    path = getattr(module, "__file__", None)
    return module.__name__ in sys.builtin_module_names if path is None else is_library(path)


def is_own(spec: ModuleSpec | None) -> bool:
    """Whether this module is the user's. A package without __init__.py goes by its folders."""
    if spec is None or (spec.origin and not spec.has_location):
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return bool(places) and not any(map(is_library, places))


def read(path: str) -> bytes:
    """The file as this launch first saw it."""
    if path not in texts:
        texts[path] = Path(path).read_bytes()
    return texts[path]


def parse(text: str | bytes) -> ast.Module:
    """The syntax tree without docstrings. Comments and formatting are never part of it."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            kept = [statement for statement in body if not _does_nothing(statement)]
            body[:] = kept or [ast.Pass()]
        if isinstance(node, ast.Constant):
            node.kind = None  # The u of u"text".
    return tree


def _does_nothing(statement: ast.stmt) -> bool:
    is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return is_text or isinstance(statement, ast.Pass)


def tree_digest(tree: ast.AST) -> str:
    """Without empty fields, since each version of Python adds some."""

    def plain(node: object) -> object:
        if isinstance(node, ast.AST):
            fields = [(name, plain(v)) for name, v in ast.iter_fields(node) if v not in (None, [])]
            return type(node).__name__, fields
        return list(map(plain, node)) if isinstance(node, list) else node

    return digest_of(ascii(plain(tree)))


@dataclass(frozen=True)
class SourceFile:
    """The file of the module `name`."""

    name: str
    path: str
    text: bytes

    @functools.cached_property
    def tree(self) -> ast.Module | None:
        """None for a compiled extension, or for a file that could never be imported."""
        with suppress(SyntaxError, ValueError):
            return parse(self.text)
        return None

    @functools.cached_property
    def digest(self) -> str:
        return tree_digest(self.tree) if self.tree else digest_of(self.text)

    @property
    def package(self) -> str:
        return self.name if Path(self.path).stem == "__init__" else self.name.rpartition(".")[0]

    @property
    def relative_path(self) -> Path:
        """From the folder that the module is imported from."""
        return Path(*self.package.split("."), Path(self.path).name)

    @functools.cached_property
    def strings(self) -> set[str]:
        constants = (node.value for node in self._nodes() if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    @functools.cached_property
    def imports(self) -> list[str | None]:
        """What it may import, also inside functions; None where it computes the name."""
        return list(self._imports(self._nodes()))

    @functools.cached_property
    def late_imports(self) -> list[str]:
        """What it imports inside functions."""
        functions = (node for node in self._nodes() if isinstance(node, ast.FunctionDef))
        return [name for each in functions for name in self._imports(ast.walk(each)) if name]

    def _nodes(self) -> Iterable[ast.AST]:
        return ast.walk(self.tree) if self.tree else ()

    def _imports(self, nodes: Iterable[ast.AST]) -> Iterator[str | None]:
        for node in nodes:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = absolute_name("." * node.level + (node.module or ""), self.package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Call) and called_name(node) in IMPORT_FUNCTIONS:
                name, *more = [getattr(argument, "value", None) for argument in node.args] or [None]
                has_package = str(name).startswith(".") and bool(more or node.keywords)
                package = next(iter(more), None) if has_package else self.package
                known = isinstance(name, str) and isinstance(package, str)
                yield absolute_name(str(name), package) if known else None
            elif isinstance(node, ast.Call) and called_name(node) in RUN_FUNCTIONS:
                yield None
            elif isinstance(node, ast.Name) and node.id == "__all__":
                # `from package import *` imports the modules that it lists.
                yield from (f"{self.name}.{text}" for text in self.strings if text.isidentifier())


def called_name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def absolute_name(name: str, package: str | None) -> str:
    try:
        return resolve_name(name, package)
    except ImportError:
        return ""


def helpers(names: Iterable[str | None], package: str = "") -> dict[str, SourceFile]:
    """The user's modules among `names`, and all that they import. Nothing is imported for this.

    The modules of `package` count even if it is installed.
    """
    found: dict[str, SourceFile] = {}
    waiting = [name for name in names if name]
    seen = {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        top = name.partition(".")[0]
        spec = find(name) if top == package or is_own(find(top)) else None
        if spec and spec.origin:
            found[name] = SourceFile(name, spec.origin, read(spec.origin))
            waiting += filter(None, found[name].imports)
    return dict(sorted(found.items()))


def find(name: str) -> ModuleSpec | None:
    """A library comes first, so that no file hides it; then the plugins' folders; then sys.path."""
    parent, _, last = name.rpartition(".")
    if parent:
        places = getattr(find(parent), "submodule_search_locations", None)
        return PathFinder.find_spec(last, list(places)) if places else None
    if name in sys.modules:
        usual = getattr(sys.modules[name], "__spec__", None)
    else:
        others = (finder for finder in sys.meta_path if finder is not Importer)
        usual = next(filter(None, (finder.find_spec(name, None) for finder in others)), None)
    beside = PathFinder.find_spec(name, folders)
    if beside is None or (usual and not (is_own(usual) and (beside.origin or not usual.origin))):
        return usual
    if beside.submodule_search_locations:
        beside.submodule_search_locations = list(beside.submodule_search_locations)
    return beside


class Importer(SourceFileLoader):
    """Runs the user's modules from `texts`. Python's own cache misses an edit within a second."""

    @classmethod
    def install(cls) -> None:
        """Until the launch ends. One without a user's code leaves Python's imports alone."""
        if cls not in sys.meta_path:
            PathFinder.invalidate_caches()
            sys.meta_path.insert(sys.meta_path.index(PathFinder), cls)

    @classmethod
    def find_spec(
        cls, name: str, path: Iterable[str] | None, target: object = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, list(path)) if path else find(name)
        if spec is None or not is_own(spec):
            return None
        if spec.origin and spec.origin.endswith(".py"):
            spec.loader = cls(name, spec.origin)
        return spec

    def get_code(self, fullname: str) -> CodeType:
        return compile(read(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        _imported[id(module.__spec__)] = module.__spec__, read(self.path)
        super().exec_module(module)


def is_outdated(source: SourceFile) -> bool:
    """Whether the module was imported, and its code has been edited since."""
    spec = getattr(sys.modules.get(source.name), "__spec__", None)
    if spec is None or spec.origin != source.path:
        return False
    if id(spec) not in _imported:
        # The program imported it. Python's cache of it was up to date at that moment.
        cache = Path(spec.cached or "")
        edited = cache.is_file() and cache.stat().st_mtime < Path(source.path).stat().st_mtime
        _imported[id(spec)] = spec, b"" if edited else source.text
    text = _imported[id(spec)][1]
    return (
        text != source.text and SourceFile(source.name, source.path, text).digest != source.digest
    )


def last_change(sources: Iterable[SourceFile]) -> float:
    """When one of these files was last edited, moved or copied, in seconds since 1970."""
    try:
        stats = [Path(source.path).stat() for source in sources]
    except OSError:  # It was deleted after the launch read it.
        return math.inf
    return max((max(stat.st_mtime, stat.st_ctime) for stat in stats), default=0.0)


def computed_imports(sources: Iterable[SourceFile]) -> list[str]:
    """Names the files whose helpers cannot be known from their text."""
    unknown = (source for source in sources if None in source.imports)
    return [f"a module that {Path(s.path).name} imports by a computed name" for s in unknown]
