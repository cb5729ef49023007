"""Asking glibc to keep freed memory during a job, and to return it afterwards.

By default it hands each step's activations back to the kernel and faults them in again, which
costs up to a quarter of a training step. On other C libraries this does nothing.
"""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
MIB = 2**20


@contextmanager
def reusing_memory() -> Iterator[None]:
    libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
    if libc:
        libc.mallopt(M_MMAP_THRESHOLD, 32 * MIB)
        libc.mallopt(M_TRIM_THRESHOLD, 512 * MIB)
    try:
        yield
    finally:
        # A trainer and its module refer to each other, and would hold the data for a while.
        gc.collect()
        if libc:
            libc.malloc_trim(0)
