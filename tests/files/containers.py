"""Channel files as other programs write them."""

import h5py
import numpy as np
import scipy.io
import torch

from risbeam.files.options import ReadOptions
from risbeam.files.reading import open_channels
from risbeam.physics.channels import gather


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


def save(folder, name, variables):
    SAVERS[name](folder / name, variables)
    return folder / name


def load(path, **options):
    with open_channels(path, ReadOptions(**options)) as file:
        return gather(file.chunks(), file.samples)


def assert_same(channels, links):
    for gains, expected in zip(channels.links, links.values(), strict=True):
        assert gains.shape == expected.shape
        np.testing.assert_array_equal(gains.numpy(), expected)
