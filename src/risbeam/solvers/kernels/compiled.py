"""How the inner loops are compiled."""

import hashlib
import logging
import os
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# A kernel may call into its own file and into this package, and nowhere else.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]

if "SLURM_JOB_ID" in os.environ:
    # Nodes share their files and may differ in their processors. Numba's index has no lock.
    _shared = os.environ.get("NUMBA_CACHE_DIR") or os.path.expanduser("~/.cache/risbeam")  # noqa: PTH111
    if Path(_shared).name != socket.gethostname():
        os.environ["NUMBA_CACHE_DIR"] = str(Path(_shared, socket.gethostname()))
        numba.core.config.reload_config()

# For functions that only kernels call; without Python wrappers they compile sooner.
inner: Any = numba.njit(**{**_OPTIONS, "no_cpython_wrapper": True})
# For small ones in the innermost loops, where a call would send the lanes through memory.
inlined: Any = numba.njit(**{**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True})


class _CompileNotice(event.Listener):
    def on_start(self, started: event.Event) -> None:
        name, _, digest = started.data["dispatcher"].py_func.__qualname__.rpartition("_")
        if digest == _DIGEST:
            text = "Compiling %s for this kind of problem, once; it can take half a minute."
            logging.getLogger(__name__).info(text, name.strip("_"))

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, and cache the result."""
    # Numba watches only the kernel's own file, and would keep stale code from the files that it
    # calls into. Its cache files are named after this.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Numba found no folder that it may write to, so each process compiles for itself.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def compiled_for(entry: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for first arguments of these types. The rest must be integers.

    A plain call would find the types of tuples of lanes anew each time, holding the GIL.
    """
    unbound = entry.py_func.__code__.co_argcount - len(arguments)
    compiled: Callable[..., Any] = entry.compile(
        (*map(numba.typeof, arguments), *[numba.int64] * unbound)
    )
    return compiled


def bind(entry: Any, *arguments: Any) -> Callable[..., Any]:
    return partial(compiled_for(entry, *arguments), *arguments)
