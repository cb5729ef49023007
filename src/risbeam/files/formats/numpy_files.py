"""NumPy's .npy, and .npz: a zip archive with one .npy member for each variable."""

import re
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from risbeam.files.formats.nesting import Struct
from risbeam.files.options import SETTINGS
from risbeam.files.variables import EMPTY, Reader, Variable, declare, from_memory

# How the pickle of `Hd=None` ends: recognised by its bytes, and never loaded.
PICKLED_NONE = re.compile(rb"\](q.|\x94)?Nat(q.|\x94)?b\.\Z", re.DOTALL)


def struct_of(archive: zipfile.ZipFile) -> Struct:
    """Each member as its header describes it. The archive's comment may hold the settings."""
    names = (name for name in archive.namelist() if name.endswith(".npy"))
    members = {name.removesuffix(".npy"): partial(_declare, archive, name) for name in names}
    if archive.comment.startswith(SETTINGS.encode()):
        members[SETTINGS] = partial(
            from_memory, np.array(bytearray(archive.comment[len(SETTINGS) :]))
        )
    return Struct(members)


def _declare(archive: zipfile.ZipFile, name: str) -> Variable:
    def open_values() -> Reader:
        with archive.open(name) as member:
            return npy.read_array(member, allow_pickle=False).__getitem__

    with archive.open(name) as member:
        shape, _, dtype = _header(member)
        is_none = dtype.hasobject and shape == () and PICKLED_NONE.search(member.read(1024))
    return EMPTY if is_none else declare(shape, dtype, open_values)


def declare_npy(file: IO[bytes]) -> Variable:
    shape, fortran, dtype = _header(file)
    where: Any = file.tell(), shape, "F" if fortran else "C"
    return declare(shape, dtype, lambda: np.memmap(file, dtype, "r", *where).__getitem__)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first_version = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
