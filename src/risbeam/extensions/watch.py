"""Seeing the files and environment variables that the user's code reads.

An input is named by a file's or folder's path, by $VARIABLE, or by ?PATH where the code only asked
whether the path exists. Python's audit events tell of most. There is none for a variable, for a
question about a path, or for an open in C, so those functions are wrapped while a launch lasts.
"""

import functools
import hashlib
import inspect
import os
import re
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.util import source_from_cache
from pathlib import Path
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

from risbeam.extensions.registry import PACKAGE, STDLIB, is_library
from risbeam.keys.identity import key_of

VARIABLE, EXISTS = "$", "?"
_LISTINGS = ("os.listdir", "os.scandir")
_EVENTS = {"open", "sqlite3.connect", "ctypes.dlopen", "subprocess.Popen", "tempfile.mkdtemp"}
# A traceback reads source files for its own ends, and so does our importer.
_OWN_ENDS = {f"{STDLIB}linecache.py", f"{PACKAGE}extensions/sources.py"}
# The state of the machine, and the caches of Python and Numba.
_NO_INPUT = re.compile(r"^/(proc|sys|dev)/|/__pycache__(/|$)|\.nb[ic]$")
# A launcher sets these for each worker. The number of a task may be a user's seed.
_OF_MACHINE = re.compile(r"SLURM_(?!ARRAY_TASK_ID).*|.*_THREADS|CUDA_VISIBLE_DEVICES|TE?MP(DIR)?")

# The files of the user's functions that were running, and each of them as FILE:NAME.
Readers = frozenset[str]
# Digests, by the name of the input. None if there is no such thing.
Values = dict[str, str | None]
_watching: list["Watch"] = []


def label(code: CodeType) -> str:
    return f"{code.co_filename}:{code.co_qualname}"


class Watch:
    """`seen` has the value of each input when its readers first read it."""

    def __init__(self) -> None:
        self.seen: dict[tuple[Readers, str], str | None] = {}
        self.on_read: Callable[[Readers, str, str | None], None] | None = None
        # Files in a library's folder that count as the user's, as an installed plugin's do.
        self.own_files: set[str] = set()
        # Whether the code writes files or starts programs, and so may change its own inputs.
        self.makes_files = False
        self._written: set[str] = set()
        # A pool's thread may run no function of the user's, as in `pool.map(np.load, files)`.
        self._made_by: WeakKeyDictionary[threading.Thread, Readers] = WeakKeyDictionary()
        self._thread, self._noting = threading.get_ident(), set[int]()

    def read_by(self, readers: Readers) -> Values:
        """Each as it was first read, since the code may have set a variable after that."""
        seen = reversed(self.seen.items())
        return {name: value for (by, name), value in seen if by & readers and name not in readers}

    def start(self, undo: ExitStack) -> None:
        import h5py
        import torch

        def wrap(owner: object, name: str, report: Callable[..., None]) -> None:
            @functools.wraps(function := getattr(owner, name))
            def reporting(*args: Any, **more: Any) -> Any:
                try:
                    return function(*args, **more)
                finally:
                    report(*args, **more)

            setattr(owner, name, reporting)
            undo.callback(setattr, owner, name, function)

        def note_as(event: str) -> Callable[..., None]:
            return lambda *args, **more: self.note(event, *args, *more.values())

        def note_hdf5(_: object, name: object, mode: str = "r", *__: Any, **___: Any) -> None:
            flags = {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR}
            self.note("open", name, mode, flags.get(mode, os.O_WRONLY | os.O_TRUNC))

        def note_thread(thread: threading.Thread, *_: Any, **__: Any) -> None:
            self._made_by[thread] = self._stack()[0]

        for name in ("__getitem__", "setdefault", "__iter__"):
            wrap(type(os.environ), name, lambda _, key="", *__, **___: self.note(VARIABLE, key))
        for name in ("exists", "isfile"):
            wrap(os.path, name, note_as(EXISTS))
        for name in ("exists", "is_file"):
            wrap(Path, name, note_as(EXISTS))
        wrap(torch, "from_file", note_as("open in C"))
        wrap(torch.jit, "load", note_as("open in C"))
        wrap(h5py.File, "__init__", note_hdf5)
        wrap(threading.Thread, "__init__", note_thread)
        _sha256.cache_clear()  # Some file systems tell the time only to the second.
        _listen()
        _watching.append(self)
        undo.callback(_watching.remove, self)

    def note(self, event: str, *arguments: Any) -> None:
        if (thread := threading.get_ident()) in self._noting:
            return
        self._noting.add(thread)
        try:
            readers, between = self._stack()
            for name in self._names(event, arguments, between) if readers else ():
                self.seen.setdefault((readers, name), value := value_of(name))
                if self.on_read:
                    self.on_read(readers, name, value)
        finally:
            self._noting.remove(thread)

    def _stack(self) -> tuple[Readers, list[CodeType]]:
        """The user's functions that are running, and what the innermost of them has called."""
        stack, frame = [], inspect.currentframe()
        while frame:
            stack += [frame.f_code] if frame.f_code.co_filename != __file__ else []
            frame = frame.f_back
        # What lies outside risbeam is the program that started the launch.
        while stack and threading.get_ident() == self._thread:
            if stack.pop().co_filename.startswith(PACKAGE):
                break
        own = [c for c in stack if c.co_filename in self.own_files or not is_library(c.co_filename)]
        if not own:
            return self._made_by.get(threading.current_thread(), frozenset()), stack
        readers = frozenset(name for code in own for name in (code.co_filename, label(code)))
        return readers, stack[: stack.index(own[0])]

    def _names(self, event: str, arguments: tuple[Any, ...], between: list[CodeType]) -> list[str]:
        places, target = [code.co_filename for code in between], arguments[0]
        if any(c.co_name == "<module>" for c in between) or _OWN_ENDS & {*places}:
            return []  # The first is a library that is being imported.
        # Libraries ask for many of these, and Numba for every variable that there is.
        if event in (VARIABLE, EXISTS, *_LISTINGS) and not all(map(_acts_for_caller, places)):
            return []
        if event == VARIABLE:
            # `setdefault` is reported when it has set the value that workers will inherit.
            name, early = os.fsdecode(target), any(c.co_name == "setdefault" for c in between)
            return [] if early or _OF_MACHINE.fullmatch(name) else [VARIABLE + name]
        if event == "subprocess.Popen":
            self.makes_files = True
            words = [arguments[1]] if isinstance(arguments[1], str | bytes) else arguments[1]
            # Unlike pathlib, this takes a word of any length.
            return [*filter(os.path.isfile, filter(None, map(_path, words)))]
        if (path := _path("." if target is None and event in _LISTINGS else target)) is None:
            return []
        flags = arguments[2] if event == "open" else os.O_RDONLY
        self.makes_files |= bool(flags & (os.O_WRONLY | os.O_RDWR))
        # What it has made itself is no input.
        if flags & (os.O_TRUNC | os.O_EXCL) or event == "tempfile.mkdtemp":
            self._written.add(path)
        if self._written & {path, *map(str, Path(path).parents)} or flags & os.O_WRONLY:
            return []
        return [EXISTS + path if event == EXISTS else path]


def value_of(name: str) -> str | None:
    """A digest of the input as it is now. $ alone stands for the names of all variables."""
    if name == VARIABLE:
        return key_of(sorted(os.environ))
    if name.startswith(VARIABLE):
        return key_of(os.environ[name[1:]]) if name[1:] in os.environ else None
    with suppress(OSError, ValueError):
        if name.startswith(EXISTS):
            return "exists" if Path(name[1:]).exists() else None
        if not (path := Path(name)).is_file():
            return key_of(sorted(member.name for member in path.iterdir()))
        return _sha256(path, (stat := path.stat()).st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    return None


@functools.cache
def _sha256(path: Path, *state: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _acts_for_caller(place: str) -> bool:
    is_python = place.startswith((STDLIB, "<frozen ")) and "-packages/" not in place
    return is_python and "importlib" not in place


def _path(target: object) -> str | None:
    """None for what is no input, such as a file descriptor or a library's own file."""
    if not isinstance(target, str | bytes | os.PathLike):
        return None
    # Links stay unresolved, so that pointing one elsewhere is a change.
    path = str(Path(os.fsdecode(target)).absolute())
    with suppress(ValueError):
        path = source_from_cache(path) if path.endswith(".pyc") else path
    return None if is_library(path) or _NO_INPUT.search(path) else path


@functools.cache
def _listen() -> None:
    """Once, since an audit hook cannot be removed."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if _watching and (event in _EVENTS or event in _LISTINGS):
            _watching[-1].note(event, *arguments)

    sys.addaudithook(hook)
