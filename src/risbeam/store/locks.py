"""Locks that the kernel frees when their holder dies, so no time-out is ever needed."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def hold(
    path: Path, shared: bool = False, on_wait: Callable[[], None] | None = None
) -> Iterator[None]:
    """Wait for the lock and hold it. `on_wait` is called once if another process has it."""
    mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file:
        try:
            fcntl.flock(file, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            if on_wait is not None:
                on_wait()
            fcntl.flock(file, mode)
        yield


def is_held(path: Path) -> bool:
    # Also false for a store that may only be read, such as an archived one.
    if not os.access(path, os.W_OK):
        return False
    with path.open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        return False
