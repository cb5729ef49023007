"""What every format offers: named variables whose values are read only when asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from risbeam.files.spellings import pair_names, plain_path

# One slice for each axis.
Region = tuple[slice, ...]
RegionReader = Callable[[Region], np.ndarray]


@dataclass(frozen=True)
class Numeric:
    """An array of numbers. `shape` is as its author saw it, in NumPy or in MATLAB.

    `open` does the costly part, such as decompression, so that sizes can be checked before it.
    `usual_end` is where its format usually keeps the sample axis: first or last. `parts` names the
    two variables that it was joined from, and `remark` is what else to tell of its reading.
    """

    shape: tuple[int, ...]
    single_precision: bool
    open: Callable[[], RegionReader]
    is_complex: bool
    usual_end: str = "first"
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
    """NamedArray members, each looked at only on demand: a struct, a group or a dictionary."""

    members: Mapping[str, Callable[[], "Node"]]
    kind: str = "a struct"


@dataclass(frozen=True)
class Cells:
    """A cell or struct array, whose axes go last, or a Python list, whose axis goes first.

    `item` takes a flat index, in MATLAB's order for the former and in NumPy's for the latter.
    """

    shape: tuple[int, ...]
    item: Callable[[int], "Node"]
    usual_end: str = "last"
    kind: str = "a cell array"


@dataclass(frozen=True)
class Packed:
    """A struct or cell array that cannot be looked into before `size` bytes are unpacked."""

    load: Callable[[], "Node"]
    size: int
    kind: str


Variable = Numeric | Other
Variables = Mapping[str, Variable]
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
    usual_end: str = "first",
) -> Variable:
    """The variable that a header with this shape and type describes."""
    if dtype.hasobject:
        return OBJECT
    fields = dtype.names or ()
    if len(fields) == 2 and (pairs := pair_names(fields)):
        _, real, imaginary = pairs[0]
        if dtype[real].kind in "iuf" and dtype[imaginary].kind in "iuf":
            part = dtype[real] if dtype[real].kind == "f" else np.float64
            joined = np.result_type(part, np.complex64)
            return declare(shape, joined, lambda: _join_fields(open(), real, imaginary), usual_end)
    if dtype.kind not in "iufc":
        return Other("text" if dtype.kind in "SU" else f"of type {dtype}")
    if any(length <= 0 for length in shape):
        return EMPTY
    single_precision = dtype.kind in "fc" and np.can_cast(dtype, np.complex64)
    return Numeric(shape, single_precision, open, dtype.kind == "c", usual_end)


def from_memory(value: object) -> Variable:
    """The variable for an array or a tensor, which is not copied."""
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


def join_readers(real: RegionReader, imaginary: RegionReader) -> RegionReader:
    return lambda region: join_parts(real(region), imaginary(region))


def whole_region(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, length) for length in shape)


def _join_fields(read: RegionReader, real: str, imaginary: str) -> RegionReader:
    def joined(region: Region) -> np.ndarray:
        values = read(region)
        return join_parts(values[real], values[imaginary])

    return joined


def with_joined_parts(variables: Variables) -> dict[str, Variable]:
    """`variables`, and G beside G_real and G_imag unless an array already has that name."""
    arrays = {plain_path(name) for name, value in variables.items() if isinstance(value, Numeric)}
    candidates = (name for name, v in variables.items() if isinstance(v, Other) or not v.is_complex)
    joined = {
        stem: join_variables(variables, real, imaginary)
        for stem, real, imaginary in pair_names(candidates)
        if stem and plain_path(stem) not in arrays
    }
    return {**variables, **joined}


def join_variables(variables: Variables, real_name: str, imaginary_name: str) -> Variable:
    """One complex array from two real ones, or an Other that says why they do not make one."""
    real, imaginary = variables[real_name], variables[imaginary_name]
    if isinstance(real, Other):
        return real if real == imaginary else Other(f"in parts, and {real_name} is {real.kind}")
    if isinstance(imaginary, Other):
        return Other(f"in parts, and {imaginary_name} is {imaginary.kind}")
    if real.is_complex or imaginary.is_complex:
        return Other(f"in parts that are not both real: {real_name} and {imaginary_name}")
    if real.shape != imaginary.shape:
        shapes = f"{real_name} {real.shape} and {imaginary_name} {imaginary.shape}"
        return Other(f"in parts whose shapes differ: {shapes}")

    return replace(
        real,
        single_precision=real.single_precision and imaginary.single_precision,
        open=lambda: join_readers(real.open(), imaginary.open()),
        is_complex=True,
        parts=(real_name, imaginary_name),
    )
