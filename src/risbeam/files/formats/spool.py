"""Temporary files that stand in for memory. They have no name, so a killed run leaves none."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO

import numpy as np

from risbeam.files.faults import FileFault
from risbeam.files.formats.strided import Extent

BLOCK_BYTES = 2**18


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
