"""Part of an array that lies uncompressed in a file.

Plain reads, not a memory map: mapped pages count as the process's memory until it lets go.
"""

import math
import os
from dataclasses import dataclass
from typing import IO

import numpy as np

from risbeam.files.faults import truncated
from risbeam.files.variables import Region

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
