"""What every format offers: named variables whose values are read only when asked for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from risbeam.files.faults import MAX_FILE_BYTES, check_bytes
from risbeam.files.spellings import pair_names, plain_path

# Gives the values within one slice for each axis, or all of them for ().
Reader = Callable[[Any], np.ndarray]


@dataclass(frozen=True)
class Numeric:
    """An array of numbers. `shape` is as its author saw it, in NumPy or in MATLAB.

    `open` does the costly part, such as decompression, so that sizes can be checked before it.
    `usual_end` is where its format usually keeps the sample axis: first or last. `parts` names the
    two variables that it was joined from, and `remark` is what else to tell of its reading.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Reader]
    usual_end: str = "first"
    # SciPy tells the precision of a MATLAB array from its header, but not whether it is complex.
    may_be_complex: bool = False
    from_cells: bool = False
    parts: tuple[str, ...] = ()
    remark: str = ""

    @cached_property
    def read(self) -> Reader:
        check_bytes(math.prod(self.shape) * self.dtype.itemsize, MAX_FILE_BYTES, "in one variable")
        return self.open()

    @property
    def is_complex(self) -> bool:
        return (self.read(()) if self.may_be_complex else self).dtype.kind == "c"

    @property
    def single_precision(self) -> bool:
        return self.dtype.kind in "fc" and np.can_cast(self.dtype, np.complex64)


@dataclass(frozen=True)
class Other:
    """Anything else, which is never loaded. `kind` completes the sentence "it is ...".

    `unread` marks what may well hold channels, but is damaged or over a limit.
    """

    kind: str
    unread: bool = False


Variable = Numeric | Other
Variables = Mapping[str, Variable]
# The name of the one array in a file that gives it none.
BARE = ""
# None and MATLAB's []: the usual ways to say that there are no direct links.
EMPTY = Other("empty")
STRUCT = Other("a struct")
OBJECT = Other("a Python object, which is never unpickled")


def declare(
    shape: tuple[int, ...], dtype: np.dtype, open: Callable[[], Reader], usual_end: str = "first"
) -> Variable:
    """The variable that a header with this shape and type describes."""
    if dtype.hasobject:
        return OBJECT
    if len(dtype.names or ()) == 2 and (pairs := pair_names(dtype.names or ())):
        _, real, imaginary = pairs[0]

        def open_joined() -> Reader:
            read = open()
            return lambda region: join_parts((both := read(region))[real], both[imaginary])

        if dtype[real].kind in "iuf" and dtype[imaginary].kind in "iuf":
            return declare(shape, _complex_type(dtype[real]), open_joined, usual_end)
    if dtype.kind not in "iufc":
        return Other("text" if dtype.kind in "SU" else f"of type {dtype}")
    return Numeric(shape, dtype, open, usual_end) if min(shape, default=1) > 0 else EMPTY


def from_memory(value: object, usual_end: str = "first") -> Variable:
    """The variable for an array or a tensor, which is not copied."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return EMPTY
    if isinstance(value, Tensor):
        try:
            return from_memory(value.numpy(force=True))
        except (TypeError, RuntimeError):
            return Other(f"a tensor that NumPy cannot hold ({value.dtype}, {value.layout})")
    if not isinstance(value, np.ndarray | np.number | int | float):
        return value if isinstance(value, Other) else Other(f"a {type(value).__name__}")
    array = np.asarray(value)
    return declare(array.shape, array.dtype, lambda: array.__getitem__, usual_end)


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Unlike real + 1j * imaginary, this keeps infinity apart from NaN and makes one array."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def with_joined_parts(variables: Variables) -> dict[str, Variable]:
    """`variables`, and G beside G_real and G_imag unless an array already has that name."""
    arrays = {name: value for name, value in variables.items() if isinstance(value, Numeric)}
    taken = set(map(plain_path, arrays))
    joined = {
        stem: join_variables(variables, *parts)
        for stem, *parts in pair_names(variables)
        if stem and plain_path(stem) not in taken
        if not any(arrays[part].is_complex for part in parts if part in arrays)
    }
    return {**variables, **joined}


def join_variables(variables: Variables, *names: str) -> Variable:
    """One complex array from two real ones, or an Other that says why they do not make one."""
    real, imaginary = (variables[name] for name in names)
    if isinstance(real, Other) and real == imaginary:
        return real
    unlike = Other(f"in parts that are not real arrays of one shape: {' and '.join(names)}")
    if isinstance(real, Other) or isinstance(imaginary, Other):
        return unlike
    if real.shape != imaginary.shape or real.is_complex or imaginary.is_complex:
        return unlike
    return replace(
        real,
        dtype=np.result_type(_complex_type(real.dtype), _complex_type(imaginary.dtype)),
        open=lambda: lambda region: join_parts(real.read(region), imaginary.read(region)),
        may_be_complex=False,
        parts=names,
    )


def _complex_type(part: np.dtype) -> np.dtype:
    return np.result_type(part if part.kind == "f" else np.float64, np.complex64)
