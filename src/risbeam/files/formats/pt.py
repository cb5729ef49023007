"""PyTorch's .pt: a pickle that refers to raw storages.

torch.load(weights_only=True) refuses NumPy arrays, and a whole file for one unrelated object. Its
memory grows with the samples, as mapped pages count too, and it verifies no checksum. So the pickle
is only described, and the storages are read where they lie.
"""

import io
import mmap
import pickle
import sys
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import torch

from risbeam.files.faults import GIB, FileFault, truncated
from risbeam.files.formats.archives import open_member, write_member
from risbeam.files.formats.extents import (
    Extent,
    SpooledArray,
    dense_strides,
    read_region,
    whole_file,
)
from risbeam.files.formats.inert_pickle import Recipe, describe_pickle
from risbeam.files.variables import (
    BARE,
    EMPTY,
    OBJECT,
    Cells,
    Node,
    Other,
    Region,
    RegionReader,
    Struct,
    Variable,
    declare,
)

LEGACY_MAGIC = torch.serialization.MAGIC_NUMBER.to_bytes(10, "little")
# NumPy arrays lie inside the pickle itself, which can only be read whole.
MAX_PICKLE_BYTES = GIB
STORAGE_TYPES = {
    "ComplexDoubleStorage": "c16",
    "ComplexFloatStorage": "c8",
    "DoubleStorage": "f8",
    "FloatStorage": "f4",
    "HalfStorage": "f2",
    "BFloat16Storage": "V2",
    "LongStorage": "i8",
    "IntStorage": "i4",
    "ShortStorage": "i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "b1",
}

# From a storage's key and the number of bytes needed to those bytes.
StorageOpener = Callable[[str, int], Extent]


def torch_folder(archive: zipfile.ZipFile) -> str | None:
    """The folder that torch.save puts everything in, or None if it did not write `archive`."""
    names = (name.partition("/") for name in archive.namelist())
    return next((folder for folder, _, rest in names if rest == "data.pkl"), None)


def list_variables(
    archive: zipfile.ZipFile, file: IO[bytes], resources: ExitStack
) -> dict[str, Node]:
    """The entries of the saved dictionary, or else the one saved value."""
    folder = torch_folder(archive)
    if (size := archive.getinfo(f"{folder}/data.pkl").file_size) > MAX_PICKLE_BYTES:
        raise FileFault(
            f"holds {size / GIB:.2f} GiB of data that is not tensors, over the limit of "
            f"{MAX_PICKLE_BYTES / GIB:g} GiB; save tensors, or a .npz"
        )
    order = "<"
    if f"{folder}/byteorder" in archive.namelist():
        with archive.open(f"{folder}/byteorder") as member:
            order = ">" if member.read(3) == b"big" else "<"
    contents = describe_pickle(io.BytesIO(archive.read(f"{folder}/data.pkl")), [])

    opened: dict[str, Extent] = {}

    # The tensors of a list are often views of one storage, whose checksum is worth one reading.
    def open_storage(key: str, needed: int) -> Extent:
        if key not in opened or opened[key].size < needed:
            opened[key] = open_member(archive, file, f"{folder}/data/{key}", needed, resources)
        return opened[key]

    return _variables(contents, order, open_storage)


def list_legacy_variables(file: IO[bytes]) -> dict[str, Node]:
    """Before PyTorch 1.6: five pickles, then each storage after its count of elements."""
    whole = whole_file(file)
    references: list[Any] = []
    # Unlike a file, a map does not allocate a damaged length before it finds the data missing.
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        _magic, _version, _system, contents, keys = (
            describe_pickle(cast(IO[bytes], mapped), references) for _ in range(5)
        )
        offset = mapped.tell()
    item_sizes = {one[2]: _storage_type(one).itemsize for one in references if one[0] == "storage"}
    storages = {}
    for key in keys:
        size = int.from_bytes(whole.read(offset, 8), "little") * item_sizes[key]
        storages[key] = Extent(file, offset + 8, size)
        offset += 8 + size
    if offset > whole.size:
        raise truncated()
    return _variables(contents, "<", lambda key, _: storages[key])


def write(path: Path, arrays: list[SpooledArray]) -> None:
    """The archive that torch.save would make of a dictionary of contiguous tensors."""
    description = io.BytesIO()
    _TensorPickler(description, protocol=2).dump({array.name: array for array in arrays})
    records: dict[str, bytes | str] = {
        "data.pkl": description.getvalue(),
        "byteorder": sys.byteorder,
        "version": "3\n",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, record in records.items():
            archive.writestr(zipfile.ZipInfo(f"archive/{name}"), record)
        for array in arrays:
            write_member(archive, f"archive/data/{array.name}", b"", array)


class _TensorPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, SpooledArray):
            return NotImplemented
        kind = next(name for name, code in STORAGE_TYPES.items() if np.dtype(code) == value.dtype)
        storage = ("storage", getattr(torch, kind), value.name, "cpu", value.size)
        strides = dense_strides(value.shape, fortran=False)
        arguments: tuple[Any, ...] = (storage, 0, value.shape, strides, False, OrderedDict())
        return torch._utils._rebuild_tensor_v2, arguments

    def persistent_id(self, value: Any) -> Any:
        return value if isinstance(value, tuple) and value[:1] == ("storage",) else None


def _storage_type(storage: tuple[Any, ...]) -> np.dtype:
    """`storage` is a reference: ("storage", type, key, device, count of elements)."""
    return np.dtype(STORAGE_TYPES.get(storage[1].maker.rpartition(".")[2], "V1"))


def _variables(contents: Any, order: str, open_storage: StorageOpener) -> dict[str, Node]:
    top = _declare(contents, order, open_storage)
    if isinstance(top, Struct):
        return {name: member() for name, member in top.members.items()}
    return {BARE: top}


def _declare(value: Any, order: str, open_storage: StorageOpener) -> Node:
    inner = partial(_declare, order=order, open_storage=open_storage)
    if value is None:
        return EMPTY
    if isinstance(value, dict):
        named = {name: partial(inner, one) for name, one in value.items() if isinstance(name, str)}
        return Struct(named, "a dictionary")
    if isinstance(value, list | tuple):
        items = Cells((len(value),), lambda index: inner(value[index]), "first", "a list")
        return items if value else EMPTY
    if not isinstance(value, Recipe):
        return Other("text" if isinstance(value, str) else f"a {type(value).__name__}")
    if value.entries:  # a subclass of dict, such as defaultdict
        return inner(value.entries)
    if value.maker.startswith("torch._utils._rebuild_parameter"):
        return inner(value.arguments[0])
    # A tensor with attributes, such as nn.Buffer: (rebuilder, type, its arguments, attributes).
    if value.maker == "torch._tensor._rebuild_from_type_v2":
        return inner(value.arguments[0](*value.arguments[2]))
    if value.maker == "torch._utils._rebuild_tensor_v2":
        return _declare_tensor(value, order, open_storage)
    if value.maker.startswith("numpy.") and value.maker.endswith("multiarray._reconstruct"):
        if len(value.state) != 5:  # a subclass, such as a masked array
            return OBJECT
        _, shape, element, fortran, data = value.state
        return _declare_ndarray(data, element, shape, "F" if fortran else "C")
    if value.maker.startswith("numpy.") and value.maker.endswith("numeric._frombuffer"):
        return _declare_ndarray(*value.arguments)
    return OBJECT


def _declare_tensor(tensor: Recipe, order: str, open_storage: StorageOpener) -> Variable:
    storage, offset, shape, strides = tensor.arguments[:4]
    # x.conj() and x.conj().imag share x's storage and only set a flag.
    flags = tensor.arguments[6] if len(tensor.arguments) > 6 else {}
    dtype = np.dtype(order + _storage_type(storage).str[1:])
    if dtype.kind == "V":
        return Other("of a type such as bfloat16; save it in single or double precision")

    def open_values() -> RegionReader:
        last = offset + sum((n - 1) * step for n, step in zip(shape, strides, strict=True))
        extent = open_storage(storage[2], (last + 1) * dtype.itemsize)

        def read(region: Region) -> np.ndarray:
            values = read_region(extent.after(offset * dtype.itemsize), dtype, strides, region)
            values = values.conj() if flags.get("conj") else values
            return -values if flags.get("neg") else values

        return read

    return declare(tuple(map(int, shape)), dtype, open_values)


def _declare_ndarray(
    data: Any, element: Recipe, shape: Any, layout: str, permutation: Any = None
) -> Variable:
    """Protocol 5 may store a transposed array as it lies, with the `permutation` of its axes."""
    code, order = element.arguments[0], element.state[1]
    if code[0] not in "iufc":
        return OBJECT if code[0] == "O" else Other("an array of something else")
    dtype = np.dtype(code).newbyteorder(order)
    axes = tuple(permutation or range(len(shape)))

    def open_values() -> RegionReader:
        # Protocol 2 has no bytes, and spells them as a call that encodes text.
        raw = data.arguments[0] if isinstance(data, Recipe) else data
        raw = raw.encode("latin1") if isinstance(raw, str) else raw
        values = np.frombuffer(raw, dtype).reshape(shape, order="F" if layout == "F" else "C")
        return values.transpose(axes).__getitem__

    return declare(tuple(int(shape[axis]) for axis in axes), dtype, open_values)
