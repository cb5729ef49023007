"""The user's source files. A launch reads each once, and runs that text wherever its jobs run."""

import ast
import functools
import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType

from risbeam.extensions import syntax
from risbeam.extensions.registry import is_library
from risbeam.keys.identity import key_of

# During a launch this stands first on sys.path, and leads Python to its `Importer`.
ENTRY = __file__
# In a run's copy of its plugins: the paths of the originals.
ORIGINS = "risbeam_origins.json"


@dataclass(frozen=True)
class Source:
    """The file of the module `name`. `home` is its `__file__`: for a copy, the original's path."""

    name: str
    path: str
    text: bytes
    home: str

    @functools.cached_property
    def tree(self) -> ast.Module:
        with suppress(SyntaxError, ValueError):
            return syntax.parse(self.text)
        # A compiled extension, or a file that could never be imported, counts by its bytes.
        return ast.Module([ast.Expr(ast.Constant(self.text))], [])

    @functools.cached_property
    def digest(self) -> str:
        return key_of([self.name, syntax.tree_digest(self.tree)])

    @property
    def package(self) -> str:
        return self.name if Path(self.path).stem == "__init__" else self.name.rpartition(".")[0]

    @property
    def relative_path(self) -> Path:
        """From the folder that the module is imported from."""
        return Path(*self.package.split("."), Path(self.path).name)

    def spec(self) -> ModuleSpec:
        loader = Loader(self.name, self.home)
        places = [ENTRY, str(Path(self.path).parent)] if self.package == self.name else None
        spec = spec_from_file_location(
            self.name, self.home, loader=loader, submodule_search_locations=places
        )
        assert spec is not None
        spec.loader_state = loader.source = self
        return spec


class Loader(SourceFileLoader):
    """Runs the text that was read. Python's own cache would miss an edit within a second."""

    source: Source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.source.text, self.source.path, "exec", dont_inherit=True)


class Importer:
    """Finds the user's modules: among `known`, or anew while there are `plugins` to import for."""

    def __init__(self) -> None:
        self.known: dict[str, Source] = {}
        # For each plugin: its folder or "", and its top package or "", which may be installed.
        self.plugins: list[tuple[str, str]] = []
        self.served: dict[str, Source] = {}
        self._read: dict[tuple[str, str], Source] = {}

    def find_spec(self, name: str, target: object = None) -> ModuleSpec | None:
        source = self.known.get(name) or (self.find(name) if self.plugins else None)
        if source is None or not source.path.endswith(".py"):
            return None
        self.served[name] = source
        return source.spec()

    def read(self, name: str, path: str) -> Source:
        if (name, path) not in self._read:
            file = Path(path)
            is_bare_folder = file.stem == "__init__" and not file.exists()
            source = Source(name, path, b"" if is_bare_folder else file.read_bytes(), path)
            with suppress(OSError, KeyError):
                folder = file.parents[len(source.relative_path.parts) - 1]
                home = json.loads((folder / ORIGINS).read_text())[str(source.relative_path)]
                source = replace(source, home=home) if Path(home).parent.is_dir() else source
            self._read[name, path] = source
        return self._read[name, path]

    def find(self, name: str) -> Source | None:
        """The user's module of this name; None for a library's. Nothing is imported."""
        top, *parts = name.split(".")
        listed = any(top == package for _, package in self.plugins)
        # A library comes first, so that no file hides it; then beside a plugin; then sys.path.
        usual = _usual_places(top)
        beside = _places(top, [folder for folder, _ in self.plugins if folder])
        if not listed and (top in sys.stdlib_module_names or any(map(is_library, usual))):
            return None
        # As in Python, a bare folder gives way to a module.
        places = min(filter(None, (beside, usual)), key=_is_bare, default=[])
        for part in parts:
            folders = [str(Path(file).parent) for file in places if Path(file).stem == "__init__"]
            places = _places(part, folders)
        return self.read(name, places[0]) if places else None

    def helpers(self, names: Iterable[str], but: str = "") -> dict[str, Source]:
        """The user's modules among `names`, and all that those may import."""
        found: dict[str, Source] = {}
        waiting, seen = list(names), {"", "__main__", but}
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting.append(name.rpartition(".")[0])
                if source := self.find(name):
                    found[name] = source
                    waiting += syntax.imports(source.tree, source.package)
        return dict(sorted(found.items()))


def _usual_places(name: str) -> list[str]:
    places = _places(name, [place for place in sys.path if place != ENTRY])
    # Editable installs have finders of their own.
    for finder in sys.meta_path[sys.meta_path.index(PathFinder) + 1 :]:
        places = places or _files(finder.find_spec(name, None))
    return places


def _places(name: str, folders: list[str]) -> list[str]:
    return _files(PathFinder.find_spec(name, folders))


def _files(spec: ModuleSpec | None) -> list[str]:
    """A bare folder is a package too, and stands here as the __init__.py that it lacks."""
    if spec is None:
        return []
    folders = spec.submodule_search_locations or ()
    return [spec.origin] if spec.origin else [f"{folder}/__init__.py" for folder in folders]


def _is_bare(places: list[str]) -> bool:
    return not Path(places[0]).exists()
