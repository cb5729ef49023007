"""PyTorch's .pt: a pickle, and in a zip archive beside it the raw storages of its tensors."""

import pickle
import warnings
import zipfile
from functools import cache
from typing import IO, Any

import numpy as np
import torch

from risbeam.files.faults import GIB, MAX_FILE_BYTES, FileFault, check_bytes
from risbeam.files.variables import OBJECT

LEGACY_MAGIC = torch.serialization.MAGIC_NUMBER.to_bytes(10, "little")
# NumPy arrays lie inside the pickle, where they take several times their size to load.
MAX_PICKLE_BYTES = GIB
STORAGES = {"ComplexDouble": "c16", "ComplexFloat": "c8", "Double": "f8", "Float": "f4"}
STORAGES |= {"Half": "f2", "Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1"}


def load(file: IO[bytes], archive: zipfile.ZipFile | None = None, folder: str = "") -> Any:
    """What was saved. Files from before PyTorch 1.6 are no `archive`."""
    if archive:
        check_bytes(sum(one.file_size for one in archive.infolist()), MAX_FILE_BYTES, "unpacked")
        size = archive.getinfo(f"{folder}/data.pkl").file_size
        check_bytes(size, MAX_PICKLE_BYTES, "of data that is not tensors")
        # PyTorch verifies no checksum, and can be told to write none.
        if archive.infolist()[0].CRC and (member := archive.testzip()):
            raise FileFault(f"damaged: {member} fails its checksum")
    try:
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            return torch.load(file, "cpu", weights_only=True)
    except pickle.UnpicklingError:
        if archive is None:
            raise FileFault(
                "is damaged, or holds more than tensors in PyTorch's old format"
            ) from None
        return _ArrayUnpickler(archive, folder).load()


class _Unknown(dict[Any, Any]):
    """Stands for any class or function, and so for what it would make. It keeps only items."""

    def __init__(self, *_: Any) -> None:
        super().__init__()

    append = extend = add = __call__ = __setstate__ = lambda self, *_: self
    __hash__ = object.__hash__  # type: ignore[assignment]


class _ArrayUnpickler(pickle.Unpickler):
    """For what `weights_only` refuses: NumPy arrays, newer protocols, and unrelated objects.

    Nothing that the file names is imported. The names below are part of the format.
    """

    def __init__(self, archive: zipfile.ZipFile, folder: str) -> None:
        super().__init__(archive.open(f"{folder}/data.pkl"))
        self._bytes = cache(lambda key: bytearray(archive.read(f"{folder}/data/{key}")))

    def persistent_load(self, storage: Any) -> Any:
        _, dtype, key, *_ = storage
        return np.frombuffer(self._bytes(key), dtype) if dtype in STORAGES.values() else None

    def find_class(self, module: str, name: str) -> Any:
        # Fresh functions and classes, as a pickle can set the attributes of what it is given.
        makers: dict[str, Any] = {
            "_reconstruct": lambda *_: np.empty(0),
            "_frombuffer": lambda *arguments: _array(*arguments),
            "scalar": lambda dtype, data: np.frombuffer(data, dtype)[0],
            "dtype": lambda kind, *_: np.dtype(kind, copy=True),
            "encode": lambda text, _: text.encode("latin1"),
            "_rebuild_tensor_v2": lambda *arguments: _tensor(*arguments),
            "_rebuild_parameter": lambda tensor, *_: tensor,
            "_rebuild_from_type_v2": lambda make, _, arguments, state: make(*arguments),
        }
        known = makers.get(name) or STORAGES.get(name.removesuffix("Storage"))
        if known and module.partition(".")[0] in ("numpy", "torch", "_codecs"):
            return known
        return type("Python object, which is never unpickled", (_Unknown,), {})


def _array(data: Any, dtype: np.dtype, shape: Any, order: Any, axes: Any = None) -> np.ndarray:
    values = np.frombuffer(data, dtype)
    return values.reshape(shape).transpose(axes) if axes else values.reshape(shape, order=order)


def _tensor(storage: Any, offset: int, size: Any, stride: Any, *rest: Any) -> Any:
    if storage is None:
        return OBJECT
    tensor = torch.from_numpy(storage).as_strided(size, stride, offset)
    flags = rest[2] if len(rest) > 2 else {}
    tensor = -tensor if flags.get("neg") else tensor
    return tensor.conj() if flags.get("conj") else tensor
