"""MATLAB's v5 format, which `save -v6` and `save -v7` write."""

import io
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
            return np.asfortranarray(loadmat(part)[name])

    if kind in ("cell", "struct"):
        size = part.seek(0, io.SEEK_END)
        return Cells(shape, lambda i: node_of(load().ravel("F")[i], "last"), stored_bytes=size)
    if kind not in ("double", "single") and "int" not in kind:
        return Other(OTHER_CLASSES.get(kind, "a MATLAB object"))
    array = declare(shape, np.dtype(kind), lambda: load().__getitem__, "last")
    return replace(array, may_be_complex=True) if isinstance(array, Numeric) else array
