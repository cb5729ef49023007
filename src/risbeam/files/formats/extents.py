"""Bytes that stay on disk: parts of a user's file, and temporary files that stand in for memory.

Plain reads, not a memory map: mapped pages count as the process's memory until it lets go.
The temporary files have no name, so a killed run leaves none.
"""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from risbeam.files.faults import FileFault, truncated
from risbeam.files.variables import Region, RegionReader

BLOCK_BYTES = 2**18
# Reading across gaps beats another system call while the whole read is this short, or this dense.
SHORT_READ_BYTES = 2**16
MAX_BYTES_PER_WANTED_BYTE = 4


@dataclass(frozen=True)
class Extent:
    """`size` bytes of `file`, from `start`."""

    file: IO[bytes]
    start: int
    size: int

    def after(self, skipped: int) -> "Extent":
        return Extent(self.file, self.start + skipped, self.size - skipped)

    def read(self, offset: int, size: int) -> bytes:
        if offset < 0 or offset + size > self.size:
            raise truncated()
        self.file.seek(self.start + offset)
        data = self.file.read(size)
        if len(data) < size:
            raise truncated()
        return data


def whole_file(file: IO[bytes]) -> Extent:
    return Extent(file, 0, file.seek(0, os.SEEK_END))


def dense_strides(shape: tuple[int, ...], fortran: bool) -> tuple[int, ...]:
    axes = range(len(shape))
    return tuple(math.prod(shape[:axis] if fortran else shape[axis + 1 :]) for axis in axes)


def dense_reader(
    extent: Extent, dtype: np.dtype, shape: tuple[int, ...], fortran: bool
) -> RegionReader:
    """For an array with no gaps at the start of `extent`."""
    return partial(read_region, extent, dtype, dense_strides(shape, fortran))


def read_region(
    extent: Extent, dtype: np.dtype, strides: tuple[int, ...], region: Region
) -> np.ndarray:
    """`region` of the array at the start of `extent`. `strides` count elements."""
    order = sorted(range(len(strides)), key=lambda axis: -strides[axis])
    steps = [strides[axis] * dtype.itemsize for axis in order]
    shape = [region[axis].stop - region[axis].start for axis in order]
    origin = sum(region[axis].start * step for axis, step in zip(order, steps, strict=True))

    # Loop over as few of the slowest axes as leave a compact run of bytes for the others.
    for outer in range(len(shape) + 1):
        inner = zip(shape[outer:], steps[outer:], strict=True)
        span = dtype.itemsize + sum((length - 1) * step for length, step in inner)
        wanted = dtype.itemsize * math.prod(shape[outer:])
        if span <= max(SHORT_READ_BYTES, MAX_BYTES_PER_WANTED_BYTE * wanted):
            break

    values = np.empty(shape, dtype)
    for index in np.ndindex(*shape[:outer]):
        offset = origin + sum(i * step for i, step in zip(index, steps, strict=False))
        values[index] = np.ndarray(
            shape[outer:], dtype, extent.read(offset, span), 0, steps[outer:]
        )
    return values.transpose(np.argsort(order))


def unpack(blocks: Iterable[bytes], resources: ExitStack) -> Extent:
    """Put decompressed data where it can be read in any order, and more than once."""
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(tempfile.TemporaryFile())
            size = sum(file.write(block) for block in blocks)
            file.flush()
            resources.push(on_failure.pop_all())
    except OSError as error:
        raise FileFault(
            f"cannot be unpacked into the temporary directory: {error.strerror or error}; "
            "TMPDIR chooses another"
        ) from error
    return Extent(file, 0, size)


@dataclass
class SpooledArray:
    """An array of `shape` (L, ...) on its way to an output file, in C order."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    file: IO[bytes]
    samples_written: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def append(self, values: np.ndarray) -> None:
        if values.shape[1:] != self.shape[1:] or values.dtype != self.dtype:
            raise ValueError(f"{self.name} changed its shape or type between chunks")
        self.file.write(values.tobytes())
        self.samples_written += len(values)

    def blocks(self) -> Iterator[np.ndarray]:
        """The array from its start, a few whole samples at a time."""
        sample_bytes = self.nbytes // self.shape[0]
        self.file.seek(0)
        while data := self.file.read(sample_bytes * max(1, BLOCK_BYTES // sample_bytes)):
            yield np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])
