"""MATLAB's v5 format, which `save -v6` and `save -v7` write.

SciPy loads and saves only whole variables, so its memory grows with the samples, and it cannot
tell the sizes inside a struct without loading it. So this follows the format itself: a header, then
one matrix element for each variable, perhaps compressed. A matrix holds the elements flags,
dimensions, name, real part and imaginary part, each after a tag of its type and size. In place of
the parts, a cell array holds a matrix for each cell, and a struct its field names and then a matrix
for each field of each item.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from risbeam.files.faults import GIB, MAX_CELLS, FileFault, truncated
from risbeam.files.formats.extents import (
    BLOCK_BYTES,
    Extent,
    SpooledArray,
    dense_reader,
    unpack,
    whole_file,
)
from risbeam.files.variables import (
    EMPTY,
    Cells,
    Node,
    Other,
    Packed,
    RegionReader,
    Struct,
    Variable,
    declare,
    join_readers,
)

HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
TAG_BYTES = 8
MAX_MATRIX_HEADER_BYTES = 4096
MAX_FIELD_NAME_BYTES = 2**20
MAX_VARIABLE_BYTES = 2 * GIB - MAX_MATRIX_HEADER_BYTES

INT8, INT32, UINT32, MATRIX, COMPRESSED = 1, 5, 6, 14, 15
INTEGER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
ELEMENT_TYPES = {7: "f4", 9: "f8", **INTEGER_TYPES}
NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
CELL_CLASS, STRUCT_CLASS = 1, 2
OTHER_CLASSES = {1: "a cell array", 2: "a struct", 4: "text", 5: "a sparse matrix"}
OPAQUE_CLASS = 17
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200


@dataclass(frozen=True)
class _Element:
    """Offsets of an element's data, and of the element after it."""

    kind: int
    start: int
    size: int
    end: int


@dataclass(frozen=True)
class _MatrixHeader:
    name: str
    flags: int
    shape: tuple[int, ...]
    end: int


def list_variables(file: IO[bytes], resources: ExitStack) -> dict[str, Node]:
    """Each variable as its header describes it. Only the headers are decompressed."""
    whole = whole_file(file)
    order = BYTE_ORDERS[whole.read(HEADER_BYTES - 2, 2)]
    variables: dict[str, Node] = {}
    offset = HEADER_BYTES
    while offset < whole.size:
        kind, size = struct.unpack(f"{order}II", whole.read(offset, TAG_BYTES))
        if kind not in (MATRIX, COMPRESSED):
            raise FileFault(f"damaged: no variable starts at byte {offset}")
        end = offset + TAG_BYTES + size
        stored = Extent(file, offset, min(end, whole.size) - offset)
        start = stored
        if kind == COMPRESSED:
            inflated = b"".join(_inflate(stored, MAX_MATRIX_HEADER_BYTES))
            start = whole_file(io.BytesIO(inflated))
        header = _matrix_header(start, order)
        if end > whole.size:
            raise truncated(header.name)
        # MATLAB keeps the insides of its objects in a last variable with no name.
        if header.name:
            if kind == MATRIX:
                variables[header.name] = _declare(header, stored, order)
            else:
                size = _element(start, 0, order).end
                variables[header.name] = _declare_compressed(header, stored, size, order, resources)
        offset = end
    return variables


def check_size(array: SpooledArray) -> None:
    if array.nbytes > MAX_VARIABLE_BYTES:
        raise FileFault(
            f"variable {array.name} takes {array.nbytes / GIB:.2f} GiB, over the limit of 2 GiB "
            "in a .mat; write a .npz"
        )


def write(path: Path, arrays: list[SpooledArray]) -> None:
    """Write each (L, ...) array as (..., L), and each (L,) array as (1, L)."""
    with path.open("wb") as file:
        text = b"MATLAB 5.0 MAT-file, written by risbeam"
        file.write(text.ljust(116) + bytes(8) + struct.pack("=HH", 0x0100, 0x4D49))
        for array in arrays:
            _write_matrix(file, array)


def _element(extent: Extent, offset: int, order: str) -> _Element:
    kind, size = struct.unpack(f"{order}II", extent.read(offset, TAG_BYTES))
    # Up to four bytes of data may share the tag, whose first word then holds their count too.
    if kind >> 16:
        return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + TAG_BYTES)
    return _Element(kind, offset + TAG_BYTES, size, offset + TAG_BYTES + size + -size % 8)


def _matrix_header(matrix: Extent, order: str) -> _MatrixHeader:
    offset = TAG_BYTES

    def next_field() -> bytes:
        nonlocal offset
        element = _element(matrix, offset, order)
        offset = element.end
        if offset > MAX_MATRIX_HEADER_BYTES:
            raise FileFault("damaged: a variable's header is too long")
        return matrix.read(element.start, element.size)

    (flags,) = struct.unpack_from(f"{order}I", next_field())
    dimensions = b"" if flags & 0xFF == OPAQUE_CLASS else next_field()
    name = next_field().decode(errors="replace")
    shape = tuple(np.frombuffer(dimensions, f"{order}i4").tolist())
    return _MatrixHeader(name, flags, shape, offset)


def _inflate(stored: Extent, limit: int) -> Iterator[bytes]:
    """At most `limit` bytes of a compressed element, in blocks of bounded size."""
    inflater = zlib.decompressobj()
    for offset in range(TAG_BYTES, stored.size, BLOCK_BYTES):
        data = stored.read(offset, min(BLOCK_BYTES, stored.size - offset))
        while block := inflater.decompress(data, min(BLOCK_BYTES, limit)):
            yield block
            limit -= len(block)
            if limit == 0:
                return
            data = inflater.unconsumed_tail
        if inflater.eof:
            return


def _declare_compressed(
    header: _MatrixHeader, stored: Extent, size: int, order: str, resources: ExitStack
) -> Node:
    # One byte beyond the matrix, so that zlib reaches and verifies its checksum.
    def unpacked(most: int) -> Extent:
        return unpack(_inflate(stored, most + 1), resources)

    matlab_class = header.flags & 0xFF
    if matlab_class in (CELL_CLASS, STRUCT_CLASS):
        load = cache(lambda: _declare(header, unpacked(size), order))
        return Packed(load, size, OTHER_CLASSES[matlab_class])
    as_doubles = header.end + 2 * (TAG_BYTES + 8 * math.prod(header.shape))
    return _declare_array(header, lambda: unpacked(as_doubles), order)


def _declare(header: _MatrixHeader, matrix: Extent, order: str) -> Node:
    matlab_class = header.flags & 0xFF
    if matlab_class == CELL_CLASS:
        return Cells(header.shape, _items(matrix, header.end, math.prod(header.shape), order))
    if matlab_class == STRUCT_CLASS:
        # Its field names are not read before they are wanted.
        return Packed(cache(lambda: _declare_struct(header, matrix, order)), 0, "a struct")
    return _declare_array(header, lambda: matrix, order)


def _declare_struct(header: _MatrixHeader, matrix: Extent, order: str) -> Node:
    width_element = _element(matrix, header.end, order)
    (width,) = struct.unpack(f"{order}I", matrix.read(width_element.start, 4))
    names = _element(matrix, width_element.end, order)
    if names.size > MAX_FIELD_NAME_BYTES:
        raise FileFault("damaged: its list of fields is too long")
    text = matrix.read(names.start, names.size)
    fields = [
        text[start : start + width].partition(b"\0")[0].decode(errors="replace")
        for start in range(0, len(text), width or 1)
    ]
    count = math.prod(header.shape)
    member = _items(matrix, names.end, count * len(fields), order)

    def item(index: int) -> Struct:
        return Struct({f: partial(member, i) for i, f in enumerate(fields, index * len(fields))})

    return item(0) if count == 1 else Cells(header.shape, item, kind="a struct array")


def _items(matrix: Extent, start: int, count: int, order: str) -> Callable[[int], Node]:
    """Access to the `count` matrices from `start` on. Only their offsets are kept in memory."""

    @cache
    def offsets() -> np.ndarray:
        if count > MAX_CELLS:
            raise FileFault(f"{count:,} cells, over the limit of {MAX_CELLS:,}")
        found = np.full(count + 1, start)
        for index in range(count):
            element = _element(matrix, int(found[index]), order)
            if element.kind != MATRIX or element.start + element.size > matrix.size:
                raise FileFault("damaged or truncated inside a cell or a field")
            found[index + 1] = element.end
        return found

    def item(index: int) -> Node:
        begin, end = offsets()[index : index + 2].tolist()
        if end - begin == TAG_BYTES:
            return EMPTY
        inner = Extent(matrix.file, matrix.start + begin, end - begin)
        return _declare(_matrix_header(inner, order), inner, order)

    return item


def _declare_array(
    header: _MatrixHeader, open_matrix: Callable[[], Extent], order: str
) -> Variable:
    matlab_class = header.flags & 0xFF
    if header.flags & LOGICAL_FLAG:
        return Other("logical")
    if matlab_class not in NUMERIC_CLASSES:
        return Other(OTHER_CLASSES.get(matlab_class, "a MATLAB object"))
    count = math.prod(header.shape)

    def open_values() -> RegionReader:
        matrix = open_matrix()
        parts = []
        offset = header.end
        for _ in range(2 if header.flags & COMPLEX_FLAG else 1):
            # The type may be narrower than the class: MATLAB stores whole numbers as integers.
            part = _element(matrix, offset, order)
            if part.kind not in ELEMENT_TYPES:
                raise FileFault(f"damaged: its values have the unknown type {part.kind}")
            dtype = np.dtype(order + ELEMENT_TYPES[part.kind])
            if part.size != count * dtype.itemsize:
                raise FileFault(f"damaged: {part.size} bytes do not make the shape {header.shape}")
            parts.append(dense_reader(matrix.after(part.start), dtype, header.shape, fortran=True))
            offset = part.end
        return join_readers(*parts) if len(parts) == 2 else parts[0]

    declared = declare(header.shape, np.dtype(NUMERIC_CLASSES[matlab_class]), open_values, "last")
    if isinstance(declared, Other):
        return declared
    return replace(declared, is_complex=bool(header.flags & COMPLEX_FLAG))


def _packed(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _code(table: dict[int, str], dtype: np.dtype) -> int:
    return next(code for code, name in table.items() if np.dtype(name) == dtype)


def _write_matrix(file: IO[bytes], array: SpooledArray) -> None:
    is_complex = array.dtype.kind == "c"
    parts = (np.real, np.imag) if is_complex else (np.real,)
    part_type = np.empty(0, array.dtype).real.dtype
    part_bytes = array.size * part_type.itemsize
    padding = bytes(-part_bytes % 8)
    flags = _code(NUMERIC_CLASSES, part_type) | (COMPLEX_FLAG if is_complex else 0)
    shape = (*(array.shape[1:] or (1,)), array.shape[0])
    header = (
        _packed(UINT32, struct.pack("=II", flags, 0))
        + _packed(INT32, np.array(shape, np.int32).tobytes())
        + _packed(INT8, array.name.encode())
    )
    size = len(header) + len(parts) * (TAG_BYTES + part_bytes + len(padding))
    file.write(struct.pack("=II", MATRIX, size) + header)
    for part in parts:
        file.write(struct.pack("=II", _code(ELEMENT_TYPES, part_type), part_bytes))
        for block in array.blocks():
            file.write(np.moveaxis(part(block), 0, -1).tobytes(order="F"))
        file.write(padding)
