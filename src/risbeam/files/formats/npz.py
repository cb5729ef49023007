"""NumPy's .npy, and .npz: a zip archive with one .npy member for each variable."""

import io
import math
import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from risbeam.files.faults import cause_of, truncated
from risbeam.files.formats.archives import open_member, write_member
from risbeam.files.formats.extents import Extent, SpooledArray, dense_reader, whole_file
from risbeam.files.variables import EMPTY, Other, RegionReader, Variable, declare

MAX_HEADER_BYTES = 2**14
# How the pickle of `Hd=None` ends: recognised by its bytes, and never loaded.
PICKLED_NONE = re.compile(rb"\](q.|\x94)?Nat(q.|\x94)?b\.\Z", re.DOTALL)


def list_variables(
    archive: zipfile.ZipFile, file: IO[bytes], resources: ExitStack
) -> dict[str, Variable]:
    """Each member as its header describes it."""

    def declare_member(name: str) -> Variable:
        try:
            with archive.open(name) as member:
                start = member.read(MAX_HEADER_BYTES)
            return _declare(start, lambda size: open_member(archive, file, name, size, resources))
        # A member that cannot be parsed matters only if it turns out to be wanted.
        except Exception as error:
            return Other(cause_of(error))

    members = (name for name in archive.namelist() if name.endswith(".npy"))
    return {name.removesuffix(".npy"): declare_member(name) for name in members}


def declare_npy(file: IO[bytes]) -> Variable:
    whole = whole_file(file)

    def open_bytes(needed: int) -> Extent:
        if whole.size < needed:
            raise truncated()
        return whole

    return _declare(whole.read(0, min(whole.size, MAX_HEADER_BYTES)), open_bytes)


def write(path: Path, arrays: list[SpooledArray]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for array in arrays:
            header = io.BytesIO()
            fields = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
            npy.write_array_header_1_0(header, fields)
            write_member(archive, f"{array.name}.npy", header.getvalue(), array)


def _declare(first_bytes: bytes, open_bytes: Callable[[int], Extent]) -> Variable:
    start = io.BytesIO(first_bytes)
    first_version = npy.read_magic(start) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(start)
    header_bytes = start.tell()
    if dtype.hasobject and shape == () and PICKLED_NONE.search(start.read()):
        return EMPTY

    def open_values() -> RegionReader:
        extent = open_bytes(header_bytes + math.prod(shape) * dtype.itemsize).after(header_bytes)
        return dense_reader(extent, dtype, shape, fortran)

    return declare(shape, dtype, open_values)
