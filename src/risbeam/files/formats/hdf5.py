"""HDF5 as h5py, MATLAB (-v7.3) and Octave (-hdf5) write it. The latter two reverse the axes."""

from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.files.formats.octave_text import is_numeric_type
from risbeam.files.variables import EMPTY, Cells, Node, Other, Packed, Region, Struct, declare

CHUNK_CACHE_BYTES = 2**20
# By default HDF5 keeps the headers of up to tens of thousands of cells, at several kB each.
METADATA_CACHE_BYTES = 2**17
INTEGER_CLASSES = (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
NUMERIC_CLASSES = {"double", "single", *INTEGER_CLASSES}
OTHER_CLASSES = {"char": "text", "string": "text", "logical": "logical"}
MAX_TYPE_NAME_BYTES = 256
MAX_AXES = 32


def list_variables(path: Path, matlab: bool, resources: ExitStack) -> dict[str, Node]:
    """What is at the top of the file. `matlab` reverses the axes."""
    import h5py

    # Many clusters' file systems have no locks.
    opened = h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES, locking="best-effort")
    file = resources.enter_context(opened)
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.min_size = config.initial_size = config.max_size = METADATA_CACHE_BYTES
    file.id.set_mdc_config(config)
    return {name: member() for name, member in _struct(file, matlab).members.items()}


def _struct(group: Any, matlab: bool) -> Struct:
    # MATLAB keeps the insides of cells and objects under names such as #refs#.
    names = (name for name in group if not name.startswith("#"))
    members = {name: partial(_member, group, name, matlab) for name in names}
    return Struct(members, "a struct" if matlab else "a group")


def _child(group: Any, name: str) -> Any:
    """The member `name`, or an Other if reaching its data could lead into another file."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return Other("a link, which is not followed")
    return _kept_here(group[name])


def _kept_here(item: Any) -> Any:
    import h5py

    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        return Other("kept in another file, which is not followed")
    return item


def _member(group: Any, name: str, matlab: bool) -> Node:
    return _declare(_child(group, name), matlab)


def _declare(item: Any, matlab: bool) -> Node:
    import h5py

    if isinstance(item, Other):
        return item
    if isinstance(item, h5py.Dataset):
        return _declare_dataset(item, matlab)
    if not isinstance(item, h5py.Group):
        return Other("a data type")
    if "MATLAB_sparse" in item.attrs:
        return Other("a sparse matrix")
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return _declare_octave(item)
    return Packed(partial(_struct, item, matlab), 0, "a struct" if matlab else "a group")


def _declare_dataset(dataset: Any, matlab: bool) -> Node:
    import h5py

    attributes = dataset.attrs
    if (
        dataset.shape is None
        or attributes.get("MATLAB_empty")
        or "OCTAVE_EMPTY_MATRIX" in attributes
    ):
        return EMPTY
    shape, usual_end = (dataset.shape[::-1], "last") if matlab else (dataset.shape, "first")
    # A cell array, or one field of a struct array.
    if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
        references, file = cache(lambda: np.ravel(dataset[()])), dataset.file
        return Cells(
            shape, lambda i: _declare(_kept_here(file[references()[i]]), matlab), usual_end
        )
    matlab_class = _text(attributes.get("MATLAB_class", "double"))
    if matlab_class not in NUMERIC_CLASSES:
        return Other(OTHER_CLASSES.get(matlab_class, "a MATLAB object"))
    if dataset.dtype.hasobject:
        return Other("text, or of varying length")

    def read(region: Region) -> np.ndarray:
        return dataset[region[::-1]].T if matlab else dataset[region]

    return declare(shape, dataset.dtype, lambda: read, usual_end)


def _declare_octave(group: Any) -> Node:
    """Octave wraps each value in a group, beside the name of its type."""
    label, value = _child(group, "type"), _child(group, "value")
    for part in (label, value):
        if isinstance(part, Other):
            return part
    kind = _text(label[()]) if label.nbytes <= MAX_TYPE_NAME_BYTES else "unknown"
    hollow = kind.endswith(("struct", "cell")) and not hasattr(value, "keys")
    if hollow or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return EMPTY
    if kind in ("struct", "scalar struct"):
        return _struct(value, matlab=True)
    if kind == "cell":
        dimensions = _child(value, "dims")
        if isinstance(dimensions, Other) or dimensions.size > MAX_AXES:
            return Other("a damaged cell array")
        shape = tuple(dimensions[()].tolist())[::-1]
        # The cells are _0, _1 and so on, padded with zeros to one width.
        width = len(next(name for name in value if name != "dims")) - 1
        return Cells(shape, lambda index: _member(value, f"_{index:0{width}}", True))
    if is_numeric_type(kind):
        return _declare(value, matlab=True)
    return Other(f"of Octave's type {kind}")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
