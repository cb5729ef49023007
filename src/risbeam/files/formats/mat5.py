"""MATLAB's v5 format, which `save -v6` and `save -v7` write."""

import io
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import varmats_from_mat

from risbeam.files.faults import FileFault
from risbeam.files.formats.nesting import Cells, Node, node_of
from risbeam.files.variables import Numeric, Other, declare

OTHER_CLASSES = {"char": "text", "sparse": "a sparse matrix", "logical": "logical"}
HEADER_BYTES, MATRIX, COMPRESSED = 128, 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
SPARSE_CLASS, OPAQUE_CLASS, COMPLEX_FLAG = 5, 17, 0x800


def list_variables(file: IO[bytes]) -> dict[str, Callable[[], Node]]:
    """Each is a file of its own, as SciPy cannot list a file that holds a string or a table."""
    parts = varmats_from_mat(file)
    if parts:
        # SciPy takes a file that stops inside a variable for one that ends with it.
        last = parts[-1][1].getbuffer()
        size = int.from_bytes(last[132:136], "little" if last[126:128] == b"IM" else "big")
        if len(last) < 136 + size:
            raise FileFault(f"variable {parts[-1][0]}: truncated: the file ends inside it")
    named = ((name, part) for name, part in parts if name not in ("", "None"))
    return {name: cache(partial(_declare, name, part)) for name, part in named}


def _declare(name: str, part: io.BytesIO) -> Node:
    ((_, shape, kind),) = whosmat(part)

    @cache
    def load() -> Any:
        with part:
            return np.asfortranarray(loadmat(_checked(part.getvalue()))[name])

    if kind in ("cell", "struct"):
        size = part.seek(0, io.SEEK_END)
        return Cells(shape, lambda i: node_of(load().ravel("F")[i], "last"), stored_bytes=size)
    if kind not in ("double", "single") and "int" not in kind:
        return Other(OTHER_CLASSES.get(kind, "a MATLAB object"))
    array = declare(shape, np.dtype(kind), lambda: load().__getitem__, "last")
    return replace(array, may_be_complex=True) if isinstance(array, Numeric) else array


def _checked(data: bytes) -> io.BytesIO:
    """One variable, unpacked. SciPy trusts its tags, and crashes on damaged ones."""
    order = "<" if data[126:128] == b"IM" else ">"
    tag = struct.Struct(f"{order}II").unpack_from
    if tag(data, HEADER_BYTES)[0] == COMPRESSED:
        stream = zlib.decompressobj()
        data = data[:HEADER_BYTES] + stream.decompress(data[HEADER_BYTES + 8 :], 2**32)
        if not stream.eof:
            raise FileFault("damaged or truncated: its compressed data does not end")
    at, numbers_due = HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = tag(data, at)
        at += 8
        if kind != MATRIX or numbers_due:
            if kind & 0xFFFF not in DATA_TYPES:
                raise FileFault("damaged: an element has an unknown type")
            # A small element holds its size and its data in its tag.
            at, numbers_due = at + (0 if kind >> 16 else size + -size % 8), max(0, numbers_due - 1)
        elif size:
            flags, at = tag(data, at + 8)[0], at + 16
            if 4 <= (group := flags & 0xFF) <= 15:  # Text or numbers: the shape, name and parts.
                numbers_due = 3 + 2 * (group == SPARSE_CLASS) + bool(flags & COMPLEX_FLAG)
            if group not in (SPARSE_CLASS, OPAQUE_CLASS):
                shape = struct.unpack_from(f"{order}{tag(data, at)[1] // 4}I", data, at + 8)
                if math.prod(shape) > len(data):
                    raise FileFault("damaged: an array is larger than its variable")
    return io.BytesIO(data)
