"""Octave's default format, which no library reads.

Each value is a record: `# name:` and `# type:`, more `# key: value` lines for its size, and then
its numbers. A struct or a cell array is followed by the records of its members.
"""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from risbeam.files.faults import FileFault
from risbeam.files.formats.nesting import MAX_CELLS, MAX_DEPTH, Cells, Node, Struct
from risbeam.files.variables import EMPTY, Other, Reader, declare

RECORD = re.compile(rb"^[#%] name: ([^\r\n]*)\r?\n[#%] type: (?:global )?([^\r\n]*)\r?\n", re.M)
SIZES = re.compile(rb"[#%] ndims: \d+\s+([\d ]+)\r?\n|[#%] rows: (\d+)\s+[#%] columns: (\d+)\r?\n")
LENGTH = re.compile(rb"^[#%] length: (\d+)\r?\n", re.M)
NUMERIC_TYPE = re.compile(r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)")
PUNCTUATION = bytes.maketrans(b"(),", b"   ")
# A name, a type, and all that follows them.
Records = Iterator[tuple[bytes, bytes, bytes]]


def struct_of(text: bytes) -> Struct:
    """Each record at the top. Its numbers are parsed only when it is opened."""
    if text.count(b" name: ") > MAX_CELLS:
        raise FileFault(f"over the limit of {MAX_CELLS:,} cells in one file")
    pieces = RECORD.split(text)
    if not text.endswith(b"\n") or not pieces[-1].strip():
        raise FileFault("truncated: its last variable does not end")
    records = zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
    return _struct(dict(_declare(*record, records, 0) for record in records))


def _struct(fields: dict[str, Node]) -> Struct:
    return Struct({name: partial(fields.__getitem__, name) for name in fields})


def _declare(
    name: bytes, kind: bytes, body: bytes, records: Records, depth: int
) -> tuple[str, Node]:
    """The name and value of a record, taking those of its members from `records`."""
    title, type_name = name.decode(errors="replace"), kind.decode(errors="replace")
    if depth > 2 * MAX_DEPTH:  # Octave wraps each field of a struct array in a cell array.
        raise FileFault(f"nested over the limit of {MAX_DEPTH} levels")

    def members(count: int) -> list[tuple[str, Node]]:
        return [_declare(*next(records), records, depth + 1) for _ in range(count)]

    if type_name.endswith("string") or type_name == "null_matrix":
        return title, EMPTY if type_name == "null_matrix" else Other("text")
    if NUMERIC_TYPE.fullmatch(type_name):
        return title, _numbers(type_name, body)
    if type_name == "cell":
        shape = _sizes(body)[0]
        return title, Cells(shape, [node for _, node in members(math.prod(shape))].__getitem__)
    # Objects and function handles have members too, which must not pass for variables.
    fields = _struct(dict(members(int(length[1]) if (length := LENGTH.search(body)) else 0)))
    return title, fields if type_name.endswith("struct") else Other(f"of Octave's type {type_name}")


def _sizes(body: bytes) -> tuple[tuple[int, ...], bool, int]:
    """The shape, whether the values are in MATLAB's order or by rows, and where they start."""
    if (found := SIZES.match(body)) is None:
        raise FileFault("damaged or truncated: the size of a variable is missing")
    lengths = found[1].split() if found[1] else found.groups()[1:]
    return tuple(map(int, lengths)), bool(found[1]), found.end()


def _numbers(kind: str, body: bytes) -> Node:
    shape, fortran, start = ((1, 1), True, 0) if kind.endswith("scalar") else _sizes(body)
    part = np.dtype("f4" if "float" in kind else "f8")
    dtype = np.result_type(part, np.complex64) if "complex" in kind else part

    def open_values() -> Reader:
        digits = body[start:].partition(b"#")[0].translate(PUNCTUATION)
        numbers = np.fromstring(re.sub(rb"NA\b", b"NaN", digits), part, sep=" ")
        if digits.isspace() or numbers.nbytes != math.prod(shape) * dtype.itemsize:
            raise FileFault(f"damaged or truncated: its numbers do not make the shape {shape}")
        return numbers.view(dtype).reshape(shape, order="F" if fortran else "C").__getitem__

    return declare(shape, dtype, open_values, "last")
