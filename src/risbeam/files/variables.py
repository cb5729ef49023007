"""What every format offers: named variables whose values are read only when asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from risbeam.files.spellings import pair_names

# One slice for each axis.
Region = tuple[slice, ...]
RegionReader = Callable[[Region], np.ndarray]


@dataclass(frozen=True)
class Numeric:
    """An array of numbers. `shape` is as its author saw it, in NumPy or in MATLAB.

    `open` does the costly part, such as decompression, so that sizes can be checked before it.
    `habit` is where its format usually keeps the sample axis: first or last. `parts` names the
    two variables that it was joined from, and `remark` is what else to tell of its reading.
    """

    shape: tuple[int, ...]
    single_precision: bool
    open: Callable[[], RegionReader]
    is_complex: bool
    habit: str = "first"
    from_cells: bool = False
    parts: tuple[str, ...] = ()
    remark: str = ""


@dataclass(frozen=True)
class Other:
    """Anything else, which is never loaded. `kind` completes the sentence "it is ...".

    `unread` marks what may well hold channels, but is damaged or over a limit.
    """

    kind: str
    unread: bool = False


@dataclass(frozen=True)
class Struct:
    """Named members, each looked at only on demand: a struct, a group or a dictionary."""

    members: Mapping[str, Callable[[], "Node"]]
    kind: str = "a struct"


@dataclass(frozen=True)
class Cells:
    """A cell or struct array, whose axes go last, or a Python list, whose axis goes first.

    `item` takes a flat index, in MATLAB's order for the former and in NumPy's for the latter.
    """

    shape: tuple[int, ...]
    item: Callable[[int], "Node"]
    habit: str = "last"
    kind: str = "a cell array"


@dataclass(frozen=True)
class Packed:
    """A struct or cell array that cannot be looked into before `size` bytes are unpacked."""

    load: Callable[[], "Node"]
    size: int
    kind: str


Variable = Numeric | Other
Node = Variable | Struct | Cells | Packed
# The name of the one array in a file that gives it none.
BARE = ""

# None and MATLAB's []: the usual ways to say that there are no direct links.
EMPTY = Other("empty")
OBJECT = Other("a Python object, which is never unpickled")


def declare(
    shape: tuple[int, ...],
    dtype: np.dtype,
    open: Callable[[], RegionReader],
    habit: str = "first",
) -> Variable:
    """The variable that a header with this shape and type describes."""
    if dtype.hasobject:
        return OBJECT
    fields = dtype.names or ()
    if len(fields) == 2 and (pairs := pair_names(fields)):
        _, real, imaginary = pairs[0]
        if dtype[real].kind in "iuf" and dtype[imaginary].kind in "iuf":
            joined = _complex_type(dtype[real])
            return declare(shape, joined, lambda: _join_fields(open(), real, imaginary), habit)
    if dtype.kind not in "iufc":
        return Other("text" if dtype.kind in "SU" else f"of type {dtype}")
    if any(length <= 0 for length in shape):
        return EMPTY
    single_precision = dtype.kind in "fc" and np.can_cast(dtype, np.complex64)
    return Numeric(shape, single_precision, open, dtype.kind == "c", habit)


def from_memory(value: object) -> Variable:
    if value is None or (isinstance(value, list | tuple) and not value):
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


def whole_region(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, length) for length in shape)


def _complex_type(part: np.dtype) -> np.dtype:
    return np.result_type(part, np.complex64) if part.kind == "f" else np.dtype(np.complex128)


def _join_fields(read: RegionReader, real: str, imaginary: str) -> RegionReader:
    def joined(region: Region) -> np.ndarray:
        values = read(region)
        return join_parts(values[real], values[imaginary])

    return joined
