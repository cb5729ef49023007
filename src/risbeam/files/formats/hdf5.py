"""HDF5 as h5py, MATLAB (-v7.3) and Octave (-hdf5) write it. The latter two reverse the axes."""

from functools import cache, partial
from typing import Any

import h5py
import numpy as np

from risbeam.files.faults import check_bytes
from risbeam.files.formats.nesting import Cells, Node, Struct
from risbeam.files.formats.octave_text import NUMERIC_TYPE
from risbeam.files.variables import EMPTY, Other, declare

OTHER_CLASSES = {"char": "text", "string": "text", "logical": "logical"}


def struct_of(group: Any, matlab: bool) -> Struct:
    # MATLAB keeps the insides of cells and objects under names such as #refs#.
    names = (name for name in group if not name.startswith("#"))
    return Struct({name: partial(_member, group, name, matlab) for name in names})


def _member(group: Any, name: str, matlab: bool) -> Node:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return Other("a link, which is not followed")
    return _declare(group[name], matlab)


def _declare(item: Any, matlab: bool) -> Node:
    attributes = item.attrs
    if attributes.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in attributes:
        return EMPTY
    if "MATLAB_sparse" in attributes:
        return Other("a sparse matrix")
    if isinstance(item, h5py.Group):
        return _of_octave(item) if "OCTAVE_NEW_FORMAT" in attributes else struct_of(item, matlab)
    if item.external or item.is_virtual:
        return Other("kept in another file, which is not followed")
    if item.shape is None:
        return EMPTY
    shape, usual_end = (item.shape[::-1], "last") if matlab else (item.shape, "first")
    # Open datasets take kilobytes each, and there may be a million cells.
    file, reference = item.file, item.ref
    # A cell array, or one field of a struct array.
    if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        references = cache(lambda: np.ravel(file[reference][()]))
        return Cells(shape, lambda index: _declare(file[references()[index]], matlab), usual_end)
    usual = "string" if item.dtype.hasobject else "double"
    kind = np.asarray(attributes.get("MATLAB_class", usual), str).item()
    if kind not in ("double", "single") and "int" not in kind:
        return Other(OTHER_CLASSES.get(kind, "a MATLAB object"))

    def read(region: tuple[slice, ...]) -> np.ndarray:
        return file[reference][region[::-1]].T if matlab else file[reference][region]

    return declare(shape, item.dtype, lambda: read, usual_end)


def _of_octave(group: Any) -> Node:
    """Octave wraps each value in a group, beside the name of its type."""
    kind, value = _label(group, "type").astype(str).item(), _member(group, "value", matlab=True)
    if kind in ("struct", "scalar struct", "cell") and not isinstance(value, Struct):
        return EMPTY
    if kind == "cell":
        # The cells are _0, _1 and so on, padded with zeros to one width.
        assert isinstance(value, Struct)
        items = [look for name, look in sorted(value.members.items()) if name != "dims"]
        return Cells(tuple(_label(group["value"], "dims").tolist())[::-1], lambda i: items[i]())
    readable = kind.endswith("struct") or NUMERIC_TYPE.fullmatch(kind) or value == EMPTY
    return value if readable else Other(f"of Octave's type {kind}")


def _label(group: Any, name: str) -> np.ndarray:
    assert isinstance(group.get(name, getlink=True), h5py.HardLink) and not group[name].external
    check_bytes(group[name].nbytes, 2**20, f"in its {name}")
    return np.asarray(group[name][()])
