"""The user's source files. A launch reads each once, and runs that text wherever its jobs run."""

import ast
import functools
import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType

from risbeam.extensions import syntax
from risbeam.extensions.registry import is_library
from risbeam.keys.identity import key_of

# In a run's copy of its plugins: the paths of the originals.
ORIGINS = "risbeam_origins.json"
# A run's copy of a module is named FOLDER::MODULE.
IN_FOLDER = "::"


@dataclass
class Source:
    """The file of the module `name`."""

    name: str
    path: str
    text: bytes

    def __post_init__(self) -> None:
        is_package = Path(self.path).stem == "__init__"
        self.package = self.name if is_package else self.name.rpartition(".")[0]
        # From the folder that the module is imported from.
        self.relative_path = Path(*self.package.split("."), Path(self.path).name)
        # Its `__file__`. A copy has the original's, to find the data files beside that.
        self.home = self.path
        with suppress(OSError, KeyError):
            folder = Path(self.path).parents[len(self.relative_path.parts) - 1]
            home = json.loads((folder / ORIGINS).read_text())[str(self.relative_path)]
            self.home = home if Path(home).parent.is_dir() else self.path

    @functools.cached_property
    def tree(self) -> ast.Module:
        with suppress(SyntaxError, ValueError):
            return syntax.parse(self.text)
        # A compiled extension, or a file that could never be imported, counts by its bytes.
        return ast.Module([ast.Expr(ast.Constant(self.text))], [])

    @functools.cached_property
    def digest(self) -> str:
        return key_of([self.name, syntax.tree_digest(self.tree)])

    def code(self) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


Sources = dict[str, Source]


class Loader(SourceFileLoader):
    """Runs the text that was read. Python's own cache would miss an edit within a second."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.name, source.home)
        self.source = source

    def get_code(self, fullname: str) -> CodeType:
        return self.source.code()


class Importer:
    """Finds the user's modules. It is a finder, since no folder on sys.path stays the first.

    `served` are those of the current `plugins`, and `known` those of a notebook's code.
    """

    def __init__(self, known: Sources) -> None:
        self.known = known
        self.plugins: list[str] = []
        self.served: Sources = {}
        self._read = {(source.name, source.path): source for source in known.values()}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        may_be_new = self.plugins and name.rpartition(".")[0] in ("", *self.served)
        source = self.served.get(name) or (may_be_new and self.find(name)) or self.known.get(name)
        if not source:
            return None
        self.served[name] = source
        loader = Loader(source) if source.path.endswith(".py") else None
        places = [str(Path(source.path).parent)] if source.package == name else None
        spec = spec_from_file_location(
            name, source.home, loader=loader, submodule_search_locations=places
        )
        assert spec is not None
        spec.loader_state = source
        return spec

    def read(self, name: str, path: str) -> Source:
        if (name, path) not in self._read:
            text = b"" if _is_bare([path]) else Path(path).read_bytes()
            self._read[name, path] = Source(name, path, text)
        return self._read[name, path]

    def find(self, name: str) -> Source | None:
        """The user's module of this name; None for a library's. Nothing is imported."""
        top, *parts = name.split(".")
        modules = [each.rpartition(IN_FOLDER) for each in self.plugins if not each.endswith(".py")]
        folders = [str(Path(each).parent) for each in self.plugins if each.endswith(".py")]
        beside = _files(PathFinder.find_spec(top, folders + [f for f, _, _ in modules if f]))
        # Editable installs have finders of their own.
        finders = sys.meta_path[sys.meta_path.index(PathFinder) :]
        usual = _files(next(filter(None, (each.find_spec(top, None) for each in finders)), None))
        # A library comes first, so that no file hides it; then beside a plugin; then sys.path.
        listed = any(module.partition(".")[0] == top for _, _, module in modules)
        if not listed and (top in sys.stdlib_module_names or any(map(is_library, usual))):
            return None
        # As in Python, a bare folder gives way to a module.
        files = min(filter(None, (beside, usual)), key=_is_bare, default=[])
        for part in parts:
            folders = [str(Path(file).parent) for file in files if Path(file).stem == "__init__"]
            files = _files(PathFinder.find_spec(part, folders))
        return self.read(name, files[0]) if files else None

    def helpers(self, names: Iterable[str]) -> Sources:
        """The user's modules among `names`, and all that those may import."""
        found: Sources = {}
        waiting, seen = list(names), {"", "__main__"}
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting.append(name.rpartition(".")[0])
                if source := self.find(name):
                    found[name] = source
                    waiting += syntax.imports(source.tree, source.package)
        return dict(sorted(found.items()))

    def with_helpers(self, own: Source, also: Iterable[str] = ()) -> Sources:
        names = [own.package, *syntax.imports(own.tree, own.package), *also]
        return {own.name: own} | self.helpers(names)


def _files(spec: ModuleSpec | None) -> list[str]:
    """A bare folder is a package too, and stands here as the __init__.py that it lacks."""
    if spec is None:
        return []
    folders = spec.submodule_search_locations or ()
    return [spec.origin] if spec.origin else [f"{folder}/__init__.py" for folder in folders]


def _is_bare(files: list[str]) -> bool:
    return Path(files[0]).stem == "__init__" and not Path(files[0]).exists()
