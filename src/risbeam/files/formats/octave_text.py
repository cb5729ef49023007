"""Octave's default format, which neither SciPy nor h5py reads.

Each value is a record: `# name:` and `# type:`, more `# key: value` lines for its size, and then
its numbers. A struct or a cell array is followed by the records of its members.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from risbeam.files.faults import MAX_CELLS, MAX_DEPTH, FileFault, too_deep, truncated
from risbeam.files.variables import EMPTY, Cells, Node, Other, RegionReader, Struct, declare

RECORD = re.compile(rb"^[#%] name: ([^\r\n]*)\r?\n[#%] type: (?:global )?([^\r\n]*)\r?\n", re.M)
SIZES = re.compile(rb"[#%] ndims: \d+\s+([\d ]+)\r?\n|[#%] rows: (\d+)\s+[#%] columns: (\d+)\r?\n")
LENGTH = re.compile(rb"^[#%] length: (\d+)\r?\n", re.M)
NUMERIC_TYPE = re.compile(r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)")
PUNCTUATION = bytes.maketrans(b"(),", b"   ")


@dataclass(frozen=True, slots=True)
class _Record:
    """`start` and `end` are the offsets of what follows the name and the type."""

    name: str
    kind: str
    start: int
    end: int


def is_numeric_type(kind: str) -> bool:
    return NUMERIC_TYPE.fullmatch(kind) is not None


def list_variables(text: bytes) -> dict[str, Node]:
    """Each record at the top. Its numbers are parsed only when it is opened."""
    if not text.endswith(b"\n"):
        raise FileFault("truncated: its last line does not end")
    records = _records(text)
    return {record.name: _declare(text, record, records, 0) for record in records}


def _records(text: bytes) -> Iterator[_Record]:
    found, count = RECORD.search(text), 0
    while found:
        if (count := count + 1) > MAX_CELLS:
            raise FileFault(f"over the limit of {MAX_CELLS:,} cells in one file")
        name, kind = (part.decode(errors="replace") for part in found.groups())
        following = RECORD.search(text, found.end())
        end = following.start() if following else len(text)
        if not text[found.end() : min(end, found.end() + 64)].strip():
            raise truncated(name)
        yield _Record(name, kind, found.end(), end)
        found = following


def _declare(text: bytes, record: _Record, records: Iterator[_Record], depth: int) -> Node:
    """The value of `record`, taking the records of its members from `records`."""
    if depth > 2 * MAX_DEPTH:  # Octave wraps each field of a struct array in a cell array
        raise too_deep()

    def members(count: int) -> Iterator[tuple[str, Node]]:
        for _ in range(count):
            if (member := next(records, None)) is None:
                raise truncated(record.name)
            yield member.name, _declare(text, member, records, depth + 1)

    if record.kind == "null_matrix":
        return EMPTY
    if record.kind.endswith("string"):
        return Other("text")
    if is_numeric_type(record.kind):
        return _declare_numbers(text, record)
    if record.kind == "cell":
        shape, _, _ = _sizes(text, record)
        return Cells(shape, [node for _, node in members(math.prod(shape))].__getitem__)
    # Objects and function handles have members too, which must not pass for variables.
    length = LENGTH.search(text, record.start, record.end)
    fields = dict(members(int(length[1]) if length else 0))
    if record.kind in ("struct", "scalar struct"):
        return Struct({name: partial(fields.__getitem__, name) for name in fields})
    return Other(f"of Octave's type {record.kind}")


def _sizes(text: bytes, record: _Record) -> tuple[tuple[int, ...], bool, int]:
    """The shape, whether the values are in MATLAB's order or by rows, and where they start."""
    found = SIZES.match(text, record.start, record.end)
    if found is None:
        raise FileFault(f"variable {record.name}: damaged or truncated: its size is missing")
    lengths = found[1].split() if found[1] else found.groups()[1:]
    return tuple(map(int, lengths)), bool(found[1]), found.end()


def _declare_numbers(text: bytes, record: _Record) -> Node:
    scalar = record.kind.endswith("scalar")
    shape, fortran, start = ((1, 1), True, record.start) if scalar else _sizes(text, record)
    part = np.dtype("f4" if "float" in record.kind else "f8")
    dtype = np.result_type(part, np.complex64) if "complex" in record.kind else part

    def open_values() -> RegionReader:
        digits = text[start : record.end].partition(b"#")[0].translate(PUNCTUATION)
        numbers = np.fromstring(re.sub(rb"NA\b", b"NaN", digits), part, sep=" ")
        if digits.isspace() or numbers.nbytes != math.prod(shape) * dtype.itemsize:
            raise FileFault(f"damaged or truncated: its numbers do not make the shape {shape}")
        return numbers.view(dtype).reshape(shape, order="F" if fortran else "C").__getitem__

    return declare(shape, dtype, open_values, "last")
