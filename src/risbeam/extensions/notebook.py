"""Code from a notebook or script counts by what it does, and by the pickled values that it uses.

That is taken from memory, so editing another cell redoes nothing. Libraries count by name alone.
"""

import ast
import dis
import functools
import hashlib
import io
import linecache
import logging
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from risbeam.extensions import syntax
from risbeam.extensions.registry import is_library
from risbeam.extensions.sources import Sources
from risbeam.extensions.watch import Values, label, value_of

log = logging.getLogger(__name__)

# Code that calls these may use any variable or module.
_LOOKUPS = {"eval", "exec", "globals", "__import__"}
# Python fills these attributes of a class, with its text and its place among other things.
_BOOKKEEPING = {
    *("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    *("__parameters__", "_abc_impl"),
}
# The id of a namespace, and a name in it.
Variable = tuple[int, str]
# For a variable that the code changed itself, such as a counter or a cache, by its digest now: its
# digest before that, which holds while the inputs that the code read are the same.
_before_running: dict[tuple[Variable, str], tuple[str, Values]] = {}


def is_installed(code: object) -> bool:
    """Whether this module, function or class comes from a library."""
    name = code.__name__ if isinstance(code, ModuleType) else getattr(code, "__module__", "")
    if name == "__main__" or (name == "builtins" and "__module__" in getattr(code, "__dict__", ())):
        return False
    path = getattr(sys.modules.get(name), "__file__", None)
    return is_library(path) if path else name in sys.builtin_module_names


class Fingerprint:
    """`values` has a digest of `code`, and of each variable that it reaches.

    `unreadable` names what has no digest. `modules` are the user's that it reaches, `imports` what
    it imports when it runs, and `assigned` the values that it takes from `modules`.
    """

    def __init__(self, code: object) -> None:
        self.code = code
        self.values: dict[Variable, str] = {}
        self.unreadable: list[str] = []
        self.modules: dict[str, ModuleType] = {}
        self.imports: set[str] = set()
        self.assigned: dict[tuple[str, str], Any] = {}
        self.labels: set[str] = set()
        self._names: set[str] = set()
        self._definitions: dict[int, int] = {}
        self._waiting: list[tuple[object, str, Any]] = [(code, "itself", code)]
        while self._waiting:
            while self._waiting:
                self._read(*self._waiting.pop(0))
            # An attribute's name does not tell whose it is, so look in each module.
            for module in map(vars, list(self.modules.values())):
                names = (n for n in sorted(self._names & module.keys()) if not n.startswith("__"))
                unread = (name for name in names if (id(module), name) not in self.values)
                self._waiting += [(module, name, module[name]) for name in unread]

    def without_own_changes(self) -> dict[Variable, str]:
        values = {}
        for variable, value in self.values.items():
            earlier, read = _before_running.get((variable, value), (value, {}))
            same = all(value_of(name) == then for name, then in read.items())
            values[variable] = earlier if same else value
        return values

    def note_own_changes(self, before: dict[Variable, str], read: Values) -> None:
        """Call it once the code has run."""
        for variable, value in Fingerprint(self.code).values.items():
            if before.get(variable, value) != value:
                _before_running[variable, value] = before[variable], read

    def _read(self, owner: object, name: str, value: Any) -> None:
        if (id(owner), name) in self.values:
            return
        module = owner.get("__name__") if isinstance(owner, dict) else None
        in_file = module != "__main__" and module in self.modules
        try:
            self.values[id(owner), name] = self._digest(value)
            if in_file and not isinstance(value, ModuleType):
                self.assigned[str(module), name] = value
        except Exception:  # Whatever a foreign object raises.
            self.values[id(owner), name] = type(value).__name__
            if not in_file:  # There, the file's text made it, and that counts in any case.
                self.unreadable.append(f"`{name}`, which cannot be pickled")

    def _digest(self, value: Any) -> str:
        pickler = _Pickler(pickled := io.BytesIO(), protocol=4)
        pickler.stand_in = self._stand_in
        pickler.dump(value)
        return hashlib.sha256(pickled.getbuffer()).hexdigest()

    def _stand_in(self, value: Any) -> Any:
        """For what pickle would refuse, know only by name, or write otherwise in each process."""
        if type(value) is str:
            return value.encode(errors="surrogatepass")
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, ModuleType):
            self._reach(value)
            return [value.__name__]
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, value.co_consts, *map(list, names)]
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            flat = value.detach().cpu().to_dense().resolve_conj().flatten().contiguous()
            return [value.dtype, list(value.shape), flat.view(torch.uint8).numpy().tobytes()]
        # As staticmethod, lru_cache and numba.njit give.
        wraps = isinstance(value, classmethod) or (callable(value) and is_installed(type(value)))
        if wraps and hasattr(value, "__wrapped__") and not isinstance(value, functools.partial):
            # A cache may hold the contents of a file that has changed since.
            getattr(value, "cache_clear", tuple)()
            return [value.__wrapped__]
        return None

    def _reach(self, module: ModuleType | None) -> None:
        if module and not is_installed(module):
            self.modules.setdefault(module.__name__, module)

    def _definition(self, code: FunctionType | type) -> list[Any]:
        """Its name and its code. The variables that it reads are queued, each to count alone."""
        # A decorator gives its wrapper the name and the module of the function that it wraps.
        body = code.__code__ if isinstance(code, FunctionType) else None
        in_library = is_library(body.co_filename) if body else is_installed(code)
        if in_library and not (body and body.co_freevars):
            return [code.__module__, code.__qualname__]
        if id(code) not in self._definitions:
            self._definitions[id(code)] = len(self._definitions)
            if code.__module__ != "__main__":
                self._reach(sys.modules.get(code.__module__))
            if isinstance(code, FunctionType):
                self._queue_variables(code, in_library)
            else:
                members = vars(code).items()
                self._waiting += [(code, k, v) for k, v in members if k not in _BOOKKEEPING]
        own = _without_formatting(body) if body else getattr(code, "__bases__", ())
        return [self._definitions[id(code)], code.__qualname__, None if in_library else own]

    def _queue_variables(self, function: FunctionType, in_library: bool) -> None:
        code, namespace = function.__code__, function.__globals__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is not filled yet.
                self._waiting.append((cell, name, cell.cell_contents))
        if in_library:
            return
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        self._waiting.append((function, f"{code.co_name}'s defaults", defaults))
        for block in _blocks(code):
            self.labels.add(label(block))
            self._names.update(block.co_names)
            steps = [(step.opname, step.argval) for step in dis.get_instructions(block)]
            used = [name for step, name in steps if step in ("LOAD_GLOBAL", "LOAD_NAME")]
            self._waiting += [(namespace, n, namespace[n]) for n in used if n in namespace]
            for module in (name for step, name in steps if step == "IMPORT_NAME" and name):
                self.imports |= {f"{module}.{name}" for name in block.co_names}
                self._reach(sys.modules.get(module))
            for name in sorted(_LOOKUPS & {*used} | {"import_module"} & {*block.co_names}):
                self.unreadable.append(f"what {code.co_name} reaches through {name}()")


class _Pickler(pickle.Pickler):
    stand_in: Any

    def persistent_id(self, value: Any) -> Any:
        return self.stand_in(value)


def reload_edited(helpers: Sources) -> bool:
    """Run again each imported module that was edited, since a worker imports it as it is now."""
    reloaded: dict[str, bool] = {}

    def reload(name: str) -> bool:
        if name in helpers and name not in reloaded:
            reloaded[name], source, module = False, helpers[name], sys.modules.get(name)
            # After the modules that it imports, so that it gets their new functions.
            others = [*map(reload, syntax.imports(source.tree, source.package))]
            spec = getattr(module, "__spec__", None)
            if spec and spec.origin == source.path and source.path.endswith(".py"):
                ran = spec.loader_state
                if any(others) or (ran.digest != source.digest if ran else _is_newer(spec)):
                    log.info("Reloading %s, since its code was edited.", name)
                    exec(source.code(), vars(module))
                    reloaded[name] = True
                spec.loader_state = source
        return reloaded.get(name, False)

    return any([*map(reload, helpers)])


def _is_newer(spec: Any) -> bool:
    """For a module that the program imported. Python's cache was up to date at that moment."""
    cache = Path(spec.cached or "")
    return cache.is_file() and cache.stat().st_mtime < Path(spec.origin).stat().st_mtime


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _without_formatting(code: CodeType) -> CodeType:
    """Compiled anew from its syntax tree. Code from `exec` or `python -c` has no source."""
    return _recompiled("".join(linecache.getlines(code.co_filename))).get(code, code)


@functools.lru_cache(maxsize=64)
def _recompiled(text: str) -> dict[CodeType, CodeType]:
    with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        versions = text, ast.unparse(syntax.parse(text))
        blocks = (_blocks(compile(version, "", "exec", dont_inherit=True)) for version in versions)
        return dict(zip(*blocks, strict=True))
    return {}
