"""A digest of a function or class from a notebook or script: its code, and the values it reads.

It counts by what is in memory, so editing another cell redoes nothing. The user's modules that it
reaches count by their source too. Libraries count by name alone.
"""

import bisect
import copyreg
import dis
import functools
import importlib
import linecache
import logging
import sys
import warnings
from ast import unparse
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from risbeam.extensions import sources
from risbeam.extensions.sources import digest_of, is_installed

log = logging.getLogger(__name__)

_CONSTANTS = (type(None), type(...), bool, int, float, complex, str, range, PurePath)
# Code that calls these may read any variable.
_LOOKUPS = ("eval", "exec", "globals")
# Python fills these attributes of a class, with its text and its place among other things.
_BOOKKEEPING = (
    *("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    *("__parameters__", "_abc_impl"),
)


class Value(NamedTuple):
    """`unreadable` names the type of a part that has no digest, such as an open file."""

    digest: str
    unreadable: str | None


# The id of a namespace, and a name in it.
Variable = tuple[int, str]
# For a variable that the code itself changed, such as a counter or a cache: its value before that.
_before_running: dict[tuple[Variable, Value], Value] = {}


class Fingerprint:
    """`digest` stands for `code`, except for the values that `unreadable` names.

    `helpers` are the user's modules that it reaches. `reads_objects` says whether it reads
    something that `released.py` does not see into, such as an argparse.Namespace.
    """

    def __init__(self, code: object) -> None:
        self.code = code
        self.values: dict[Variable, Value] = {}
        self.unreadable: list[str] = []
        self.reads_objects = False
        self._modules: dict[str, ModuleType] = {}
        self._names: set[str] = set()
        self._definitions: dict[int, int] = {}
        self._inside: list[int] = []
        self._failed: str | None = None
        self._waiting: list[tuple[Variable, Any, bool]] = [((id(code), "itself"), code, False)]
        while self._waiting:
            self._read(*self._waiting.pop(0))
            while not self._waiting and self._queue_attributes_of_modules():
                pass
        self.helpers = sources.helpers(self._modules)
        self.unreadable += sources.computed_imports(self.helpers.values())
        parts = [f"{name}={value.digest}" for (_, name), value in self.values.items()]
        self.digest = digest_of(*parts, *(helper.digest for helper in self.helpers.values()))

    def ignore_changes(self) -> None:
        """Call it once the code has run: what has changed since then, the code changed itself."""
        for variable, value in Fingerprint(self.code).values.items():
            if self.values.get(variable, value) != value:
                _before_running[variable, value] = self.values[variable]

    def _read(self, variable: Variable, contents: Any, in_file: bool) -> None:
        """A variable `in_file` was made by a helper's source, which counts in any case."""
        if variable in self.values:
            return
        self._failed, reads_objects = None, self.reads_objects
        value = Value(self._digest(contents), self._failed)
        self.values[variable] = value = _before_running.get((variable, value), value)
        if in_file:
            self.reads_objects = reads_objects
        elif value.unreadable:
            self.unreadable.append(f"`{variable[1]}` (it holds a {value.unreadable})")

    def _queue_attributes_of_modules(self) -> bool:
        """Returns whether it came upon further modules."""
        for module in (known := list(self._modules.values())):
            for name in sorted(self._names & vars(module).keys()):
                variable, value = (id(vars(module)), name), vars(module)[name]
                if isinstance(value, ModuleType):
                    self._reach(value)
                elif variable not in self.values and not name.startswith("__"):
                    self._waiting.append((variable, value, module.__name__ != "__main__"))
        return len(self._modules) > len(known)

    def _reach(self, module: ModuleType | None) -> None:
        if module and module.__name__ not in self._modules and sources.is_own(module.__spec__):
            self._modules[module.__name__] = module

    def _digest(self, value: Any) -> str:
        if isinstance(value, _CONSTANTS):
            return f"{value!r},"
        if isinstance(value, bytes | bytearray):
            return digest_of(bytes(value))
        if id(value) in self._inside:
            return f"cycle {self._inside.index(id(value))}"
        self._inside.append(id(value))
        try:
            return digest_of(type(value).__name__, *map(self._digest, self._members(value)))
        except Exception:  # Whatever a foreign object raises, and recursion without end.
            self._failed = type(value).__name__
            return self._failed
        finally:
            self._inside.pop()

    def _members(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType):
            self._reach(value)
            return [value.__name__]
        if isinstance(value, CodeType):
            return _instructions(value)
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if callable(value) and hasattr(value, "__wrapped__"):  # As lru_cache and numba.njit give.
            self.reads_objects = True
            has_state = isinstance(value, functools.partial) or not is_installed(type(value))
            return [value.__wrapped__, *(self._as_pickled(value) if has_state else ())]
        if type(value) in (list, tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, Mapping) and is_installed(type(value)):
            with suppress(Exception):  # A DictConfig with a missing value refuses this.
                return [*value.items(), getattr(value, "default_factory", None)]
        if type(value).__module__.startswith("torch") and hasattr(value, "is_sparse"):
            value = value.detach().to_dense()
            value = (value.float() if "bfloat" in str(value.dtype) else value).numpy(force=True)
        if hasattr(value, "dtype") and hasattr(value, "tobytes"):
            contents = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, contents]
        return self._as_pickled(value)

    def _as_pickled(self, value: Any) -> list[Any]:
        """What pickle would keep of it, which is all that another process would get."""
        is_network = hasattr(value, "state_dict")
        if is_installed(type(value)) and not (callable(value) or is_network):
            self.reads_objects |= not isinstance(value, logging.Logger)
        reduce = copyreg.dispatch_table.get(type(value))
        parts = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(parts, str):
            return [parts]
        return [*parts[:3], *(list(items or ()) for items in parts[3:5])]

    def _definition(self, code: FunctionType | type) -> list[Any]:
        """Its name and its code. The variables that it reads are queued, each to count alone."""
        # A decorator gives its wrapper the module of the function that it wraps.
        is_closure = isinstance(code, FunctionType) and "<locals>" in code.__code__.co_qualname
        namespace = getattr(code, "__globals__", {})
        path = namespace.get("__file__") if namespace.get("__name__") != "__main__" else None
        in_library = sources.is_library(path) if path else is_installed(code)
        if in_library and not is_closure:
            return [code.__module__, code.__qualname__]
        if id(code) not in self._definitions:
            self._definitions[id(code)] = len(self._definitions)
            self._reach(sys.modules.get(namespace.get("__name__", code.__module__)))
            if isinstance(code, FunctionType):
                self._queue_variables(code, in_library)
            else:
                members = ((k, v) for k, v in vars(code).items() if k not in _BOOKKEEPING)
                for name, member in members:
                    self.reads_objects |= (
                        name.startswith("_") and name[1:2] != "_" and not callable(member)
                    )
                    variable = id(code), f"{code.__name__}.{name}"
                    self._waiting.append((variable, member, code.__module__ in self._modules))
        own = (
            _without_formatting(code.__code__) if isinstance(code, FunctionType) else code.__bases__
        )
        return [self._definitions[id(code)], code.__qualname__, None if in_library else own]

    def _queue_variables(self, function: FunctionType, in_library: bool) -> None:
        code, namespace = function.__code__, function.__globals__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is not filled yet.
                self._waiting.append(((id(cell), name), cell.cell_contents, in_library))
        if in_library:
            return
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        self._waiting.append(((id(function), f"{code.co_name}'s defaults"), defaults, False))
        in_file = namespace.get("__name__") in self._modules.keys() - {"__main__"}
        for block in _blocks(code):
            self._names.update(block.co_names)
            steps = list(dis.get_instructions(block))
            for index, step in enumerate(steps):
                name, reads = step.argval, step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
                if step.opname == "IMPORT_NAME":
                    constants = [s.argval for s in steps[:index] if s.opname != "EXTENDED_ARG"]
                    level, members = constants[-2:]
                    module = sources.absolute_name("." * level + name, namespace.get("__package__"))
                    self._import([module, *(f"{module}.{member}" for member in members or ())])
                elif reads and name in namespace and name != "__doc__":
                    self._waiting.append(((id(namespace), name), namespace[name], in_file))
                elif reads and name in _LOOKUPS and not in_file:
                    self.unreadable.append(f"what {code.co_name} reads through {name}()")
            if not in_file and {*block.co_names} & {
                *sources.IMPORT_FUNCTIONS,
                *sources.RUN_FUNCTIONS,
            }:
                self.unreadable.append(f"a module that {code.co_name} imports by a computed name")

    def _import(self, names: list[str]) -> None:
        """The user's modules that a function would import when it runs."""
        for name in names:
            if name and sources.is_own(sources.find(name)):
                with suppress(Exception):  # The job will report that, if it gets there.
                    self._reach(importlib.import_module(name))


def current_fingerprint(code: object) -> Fingerprint:
    """Reload the edited helpers of `code` first, since a worker would import them as they are."""
    sources.Importer.install()
    found = Fingerprint(code)
    if not any(map(sources.is_outdated, found.helpers.values())):
        return found
    reloaded: dict[str, bool] = {}

    def reload(name: str) -> bool:
        """After the modules that it imports, so that it gets their new functions."""
        if name not in reloaded:
            reloaded[name] = False
            source = found.helpers[name]
            imported = [reload(other) for other in sources.helpers(source.imports)]
            if name in sys.modules and (any(imported) or sources.is_outdated(source)):
                log.info("Reloading %s, since its code was edited.", name)
                importlib.reload(sys.modules[name])
                reloaded[name] = True
        return reloaded[name]

    for name in found.helpers:
        reload(name)
    return Fingerprint(code)


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _without_formatting(code: CodeType) -> CodeType:
    """Line breaks change how Python optimises jumps, so compile it again if its text is known."""
    return _recompiled("".join(linecache.getlines(code.co_filename))).get(code, code)


@functools.lru_cache(maxsize=64)
def _recompiled(text: str) -> dict[CodeType, CodeType]:
    with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        versions = text, unparse(sources.parse(text))
        blocks = (_blocks(compile(version, "", "exec", dont_inherit=True)) for version in versions)
        return dict(zip(*blocks, strict=True))
    return {}


def _instructions(code: CodeType) -> list[Any]:
    """Its bytecode, without the padding and the numbering that lines and docstrings change."""
    bytecode: Any = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
    position = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    parts: list[Any] = [code.co_argcount, code.co_kwonlyargcount, code.co_varnames]
    for step in steps:
        if step.opcode in dis.hasconst:
            parts += [step.opname, code.co_consts[step.arg]]
        elif step.opcode in dis.hasjrel:
            parts += [step.opname, position(step.argval)]
        else:
            parts += [step.opname, step.argrepr or step.arg]
    return parts + [tuple(map(position, entry[:3])) for entry in bytecode.exception_entries]
