"""Channel files as other programs write them."""

import h5py
import numpy as np
import scipy.io
import torch

from risbeam import load_channels


def random_links(L=7, N=5, M=3, K=2, direct=True, dtype=np.complex128):
    rng = np.random.default_rng(0)
    shapes = {"G": (L, N, M), "Hr": (L, K, N)} | ({"Hd": (L, K, M)} if direct else {})
    return {
        name: (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(dtype)
        for name, shape in shapes.items()
    }


def sample_last(links):
    return {name: np.ascontiguousarray(np.moveaxis(v, 0, -1)) for name, v in links.items()}


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored, part = values.T, values.real.dtype
            if np.iscomplexobj(values):
                stored = np.empty(values.T.shape, [("real", part), ("imag", part)])
                stored["real"], stored["imag"] = values.T.real, values.T.imag
            dataset = file.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("single" if part == "f4" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def tensors(variables):
    return {name: torch.tensor(values) for name, values in variables.items()}


def each(variables, change):
    return {name: change(values) for name, values in variables.items()}


def swap_bytes(values):
    return values.astype(values.dtype.newbyteorder())


SAVERS = {
    "plain.npz": lambda path, v: np.savez(path, **v),
    "compressed.npz": lambda path, v: np.savez_compressed(path, **v),
    "fortran.npz": lambda path, v: np.savez_compressed(path, **each(v, np.asfortranarray)),
    "swapped.npz": lambda path, v: np.savez(path, **each(v, swap_bytes)),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, v: scipy.io.savemat(path, v, do_compression=True),
    "v73.mat": save_mat73,
    "tensors.pt": lambda path, v: torch.save(tensors(v), path),
    "arrays.pt": lambda path, v: torch.save(v, path),
    "legacy.pt": lambda path, v: torch.save(tensors(v), path, _use_new_zipfile_serialization=False),
}


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.create_group("run/train").update(variables)


def save_octave(path, variables):
    with path.open("w") as file:
        for name, values in variables.items():
            file.write(f"# name: {name}\n# type: complex matrix\n# ndims: {values.ndim}\n")
            file.write(f" {' '.join(map(str, values.shape))}\n")
            file.writelines(f" ({z.real:.17g},{z.imag:.17g})\n" for z in values.ravel("F"))


def save_parts(path, variables):
    path.mkdir()
    for name, values in variables.items():
        np.save(path / f"{name}_re", values.real)
        torch.save(torch.tensor(values.imag), path / f"{name}_im.pt")


def save_arrays(path, variables):
    path.mkdir()
    for name, values in variables.items():
        np.save(path / name, values)


def cells(values):
    return np.fromiter(np.moveaxis(values, -1, 0), object, values.shape[-1])


def save_struct_array(path, variables):
    """Needs last axes of one length."""
    items = list(zip(*map(cells, variables.values()), strict=True))
    scipy.io.savemat(path, {"s": np.array(items, [(name, object) for name in variables])})


NESTED_SAVERS = {
    "groups.h5": save_hdf5,
    "octave.mat": save_octave,
    "arrays": save_arrays,
    "parts": save_parts,
    "struct.mat": lambda path, v: scipy.io.savemat(path, {"a": {"b": v}}, do_compression=True),
    "cells.mat": lambda path, v: scipy.io.savemat(path, each(v, cells)),
    "lists.pt": lambda path, v: torch.save({"a": each(tensors(v), list)}, path),
    "protocol5.pt": lambda path, v: torch.save(v, path, pickle_protocol=5),
}


def save(folder, name, variables):
    (SAVERS | NESTED_SAVERS)[name](folder / name, variables)
    return folder / name


load = load_channels


def assert_same(channels, links):
    for gains, expected in zip(channels.tensors, links.values(), strict=True):
        assert gains.shape == expected.shape
        np.testing.assert_array_equal(gains.numpy(), expected)
