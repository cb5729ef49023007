"""MATLAB's v7.3 format: HDF5 with the axes reversed and complex numbers as (real, imag) pairs."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.files.variables import EMPTY, Other, Region, Variable, declare, join_parts

CHUNK_CACHE_BYTES = 2**20
INTEGER_CLASSES = (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
NUMERIC_CLASSES = {"double", "single", *INTEGER_CLASSES}
OTHER_CLASSES = {"cell": "a cell array", "char": "text", "string": "text", "logical": "logical"}


def list_variables(path: Path, resources: ExitStack) -> dict[str, Variable]:
    import h5py

    # Many clusters' file systems have no locks.
    opened = h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES, locking="best-effort")
    file = resources.enter_context(opened)
    variables: dict[str, Variable] = {}
    for name in file:
        if name.startswith("#"):  # the insides of cells and objects
            continue
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            variables[name] = Other("a link, which is not followed")
        elif isinstance(item := file[name], h5py.Dataset):
            variables[name] = _declare(item)
        else:
            variables[name] = Other(
                "a sparse matrix" if "MATLAB_sparse" in item.attrs else "a struct"
            )
    return variables


def _declare(dataset: Any) -> Variable:
    matlab_class = dataset.attrs.get("MATLAB_class", "double")
    if isinstance(matlab_class, bytes):
        matlab_class = matlab_class.decode(errors="replace")
    if dataset.attrs.get("MATLAB_empty") or dataset.shape is None:
        return EMPTY
    if matlab_class not in NUMERIC_CLASSES or dataset.dtype.hasobject:
        return Other(OTHER_CLASSES.get(matlab_class, "a MATLAB object"))
    if dataset.external or dataset.is_virtual:
        return Other("kept in another file, which is not followed")
    paired = set(dataset.dtype.names or ()) == {"real", "imag"}

    def read(region: Region) -> np.ndarray:
        values = dataset[region[::-1]].T
        return join_parts(values["real"], values["imag"]) if paired else values

    dtype = dataset.dtype["real"] if paired else dataset.dtype
    return declare(dataset.shape[::-1], dtype, lambda: read)
