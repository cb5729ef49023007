"""What every format offers: named variables whose values are read only when asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor

# One slice for each axis.
Region = tuple[slice, ...]
RegionReader = Callable[[Region], np.ndarray]


@dataclass(frozen=True)
class Numeric:
    """An array of numbers. `shape` is as its author saw it, in NumPy or in MATLAB.

    `open` does the costly part, such as decompression, so that sizes can be checked before it.
    """

    shape: tuple[int, ...]
    single_precision: bool
    open: Callable[[], RegionReader]


@dataclass(frozen=True)
class Other:
    """Anything else, which is never loaded. `kind` completes the sentence "it is ..."."""

    kind: str


Variable = Numeric | Other

# None and MATLAB's []: the usual ways to say that there are no direct links.
EMPTY = Other("empty")
OBJECT = Other("a Python object, which is never unpickled")


def declare(shape: tuple[int, ...], dtype: np.dtype, open: Callable[[], RegionReader]) -> Variable:
    """The variable that a header with this shape and type describes."""
    if dtype.hasobject:
        return OBJECT
    if dtype.kind not in "iufc":
        return Other("text" if dtype.kind in "SU" else f"of type {dtype}")
    if any(length <= 0 for length in shape):
        return EMPTY
    single_precision = dtype.kind in "fc" and np.can_cast(dtype, np.complex64)
    return Numeric(shape, single_precision, open)


def from_memory(value: object) -> Variable:
    if value is None:
        return EMPTY
    if isinstance(value, Tensor):
        try:
            return from_memory(value.numpy(force=True))
        except (TypeError, RuntimeError):
            return Other(f"a tensor that NumPy cannot hold ({value.dtype}, {value.layout})")
    if not isinstance(value, np.ndarray):
        return Other(f"a {type(value).__name__}")
    array = np.asarray(value)
    return declare(array.shape, array.dtype, lambda: array.__getitem__)


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Unlike real + 1j * imaginary, this keeps infinity apart from NaN and makes one array."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values
