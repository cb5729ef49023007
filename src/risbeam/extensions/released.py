"""The digests that releases up to 28327e6 gave a user's code, to find the work that they stored.

This is a stored format: never change what it computes. Code in a file of its own counted by that
file's bytes. Code in a notebook or script counted by its bytecode and by the values that it reads.
"""

import dis
import functools
import inspect
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from risbeam.extensions.sources import digest_of, is_installed, texts

_CONSTANTS = (type(None), bool, int, float, complex, str, bytes, range, Path)
_MAX_DEPTH = 12
_file_digests: dict[int, tuple[object, str]] = {}


def fingerprint(code: object, with_state: bool = True, with_files: bool = True) -> str:
    """Without `with_state`, lists, dictionaries and arrays that the code may fill are left out.

    Without `with_files`, what remains of code in a file is its name, defaults and closure.
    """
    return digest_of(*_Walk(with_state, with_files).parts(code, 0))


def state_digest(code: object) -> str:
    """Of what those releases read only when the code was registered, and not at a launch."""
    whole, stateless = (Counter(_Walk(flag).parts(code, 0)) for flag in (True, False))
    return digest_of(*sorted((whole - stateless).elements()))


def files_of(code: object) -> set[str]:
    """The files whose bytes are in `fingerprint(code)`."""
    walk = _Walk(with_state=True)
    digest_of(*walk.parts(code, 0))
    return walk.files


def file_digest(module: ModuleType | None) -> str | None:
    """Of the file as it was when first seen: editing it does not change the code in memory."""
    path = getattr(module, "__file__", None)
    if module is None or path is None or module.__name__ == "__main__":
        return None
    spec = module.__spec__ or module  # A reload makes a new one.
    if id(spec) not in _file_digests:
        _file_digests[id(spec)] = spec, digest_of(texts.get(path) or Path(path).read_bytes())
    return _file_digests[id(spec)][1]


class _Walk:
    def __init__(self, with_state: bool, with_files: bool = True) -> None:
        self.with_state = with_state
        self.with_files = with_files
        self.files: set[str] = set()
        self.inside: set[int] = set()
        self.described: set[int] = set()

    def parts(self, value: Any, depth: int) -> Iterator[str]:
        if isinstance(value, _CONSTANTS):
            yield f"{value!r},"
        elif id(value) not in self.inside | self.described and depth < _MAX_DEPTH:
            self.inside.add(id(value))
            members = []
            with suppress(Exception):  # The releases failed here too, and so stored no work.
                members = self._members(value)
            for member in members:
                yield from self.parts(member, depth + 1)
            self.inside.discard(id(value))
            if isinstance(value, FunctionType | type):
                self.described.add(id(value))

    def _members(self, value: Any) -> list[Any]:
        if isinstance(value, tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            plain = self.with_state or isinstance(value, frozenset)
            return sorted(repr(item) for item in value if plain and isinstance(item, _CONSTANTS))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, functools.partial):
            return [value.func, value.args, *value.keywords.items()]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod | property):
            return [getattr(value, "fget", None) or getattr(value, "__func__", None)]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, FunctionType | type):
            return [value.__qualname__, *self._definition(value)]
        return [type(value), *(self._state(value) if self.with_state else ())]

    def _definition(self, code: FunctionType | type) -> list[Any]:
        in_file = None if is_installed(code) else file_digest(sys.modules.get(code.__module__))
        if in_file:
            self.files.add(str(sys.modules[code.__module__].__file__))
            in_file = in_file if self.with_files else "a file"
        if isinstance(code, type):
            if is_installed(code):
                return []
            members = vars(code).items()
            counters = self._counters(*(v for _, v in members if isinstance(v, FunctionType)))
            own = [(k, v) for k, v in members if callable(v) or not (in_file or k.startswith("_"))]
            own = [(name, value) for name, value in own if name not in counters]
            return [in_file, *code.__bases__, *own]
        if is_installed(code):
            return [getattr(code, "__wrapped__", None)]
        captured = [code.__defaults__, *(code.__kwdefaults__ or {}).items()]
        counters = self._counters(code)
        for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is not filled yet.
                captured.append(None if name in counters else cell.cell_contents)
        if in_file:
            return [in_file, code.__code__.co_firstlineno if self.with_files else 0, *captured]
        used = [
            code.__globals__.get(name) for name in _names(code.__code__) if name not in counters
        ]
        return [code.__code__, *captured, *used]

    def _counters(self, *functions: FunctionType) -> set[str]:
        """Names that the code itself assigns to. They are state, which running it changes."""
        steps = (step for function in functions for step in dis.get_instructions(function))
        stores = ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")
        return set() if self.with_state else {s.argval for s in steps if s.opname in stores}

    def _state(self, value: Any) -> list[Any]:
        if isinstance(value, list):
            return value
        if isinstance(value, Mapping):
            return list(value.items())
        if hasattr(value, "detach"):
            value = value.detach().cpu().numpy(force=True)
        if hasattr(value, "tobytes"):
            return [digest_of(value.tobytes())]
        if inspect.isbuiltin(value):
            return [value.__name__]
        is_network = hasattr(value, "state_dict") and hasattr(value, "forward")
        if is_installed(type(value)):
            return [value.state_dict()] if is_network else []
        return list(getattr(value, "__dict__", {}).items())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
