"""Every container gives back the values that another program put in it."""

import argparse
import collections
import struct
import subprocess
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

from risbeam.errors import InputError
from risbeam.files.reading import open_channels
from tests.files.containers import (
    SAVERS,
    assert_same,
    load,
    random_links,
    sample_last,
    save,
    save_mat73,
    tensors,
)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("arrange", [dict, sample_last])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_values_precision_and_chunks(tmp_path, name, arrange, dtype):
    links = random_links(L=1100, dtype=dtype)
    path = save(tmp_path, name, arrange(links))
    assert_same(load(path), links)
    with closing(open_channels(path)) as file:
        assert (file.samples, *file.shape) == (1100, 5, 3, 2, True)
        for _ in range(2):
            assert [len(chunk) for chunk in file.chunks()] == [500, 500, 100]
        assert next(file.chunks()).G.numpy().dtype == dtype


def test_short_chunks_keep_their_length(tmp_path):
    links = random_links(L=300, N=64, M=16, K=16, dtype=np.complex64)
    path = save(tmp_path, "plain.npz", sample_last(links))
    assert_same(load(path), links)
    with closing(open_channels(path)) as file:
        assert [len(chunk) for chunk in file.chunks()] == [64, 64, 64, 64, 44]


@pytest.mark.parametrize("name", SAVERS)
def test_real_and_mixed_precision(tmp_path, name):
    links = random_links(direct=False)
    links = {"G": links["G"].real.astype(np.float32), "Hr": links["Hr"]}
    channels = load(save(tmp_path, name, links))
    assert_same(channels, links)
    assert channels.G.dtype == torch.complex128


def test_fingerprint_follows_the_channels_alone(tmp_path):
    def fingerprint(name, variables):
        with closing(open_channels(save(tmp_path, name, variables))) as file:
            return file.fingerprint()

    links = random_links()
    prints = {fingerprint(name, form(links)) for name in SAVERS for form in (dict, sample_last)}
    assert prints == {
        "af39aa57f44194af66b1d4d43d391d33c0093d9c9cb2aad48f00cf0b787b0e7a"
    }  # It is in the keys of stored jobs.
    links["Hd"][-1, -1, -1] += 1e-9
    assert fingerprint("plain.npz", links) not in prints
    ones = [{"G": np.ones((L, N, 1)), "Hr": np.ones((L, 1, N))} for L, N in ((4, 3), (3, 4))]
    assert fingerprint("plain.npz", ones[0]) != fingerprint("plain.npz", ones[1])


@pytest.mark.parametrize("protocol", [2, 4])
def test_tensor_views(tmp_path, protocol):
    big = tensors(random_links(L=20, N=10))
    views = {
        "G": big["G"][3:4, ::2].expand(7, 5, 3).conj(),
        "Hr": torch.nn.Parameter(big["Hr"].mT.contiguous().mT[2:16:2, :, 5:]),
        "Hd": big["Hd"][:7].conj().imag,
    }
    torch.save(collections.OrderedDict(views), tmp_path / "views.pt", pickle_protocol=protocol)
    assert_same(load(tmp_path / "views.pt"), {k: v.numpy(force=True) for k, v in views.items()})


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["plain.npz", "arrays.pt"])
def test_objects_are_never_unpickled(tmp_path, name):
    links = random_links()
    extras = {
        "wire": Tripwire(tmp_path / "tripped"),
        "args": argparse.Namespace(rate=np.float64(1), device=torch.device("cpu"), seen={1}),
        "counts": collections.defaultdict(list, a=[1]),
        "queue": collections.deque([1, 2]),
        "g": "a note",
    }
    assert_same(load(save(tmp_path, name, extras | links)), links)
    with pytest.raises(InputError, match=r"variable wire: .* never unpickled"):
        load(tmp_path / name, G="wire")
    assert not (tmp_path / "tripped").exists()


@pytest.mark.parametrize("name", ["v6.mat", "v7.mat"])
def test_unrelated_matlab_variables(tmp_path, name):
    links = random_links()
    extras = {
        "note": "text",
        "setup": {"f": 28.0},
        "cells": np.array([1, "a"], dtype=object),
        "mask": np.array([True]),
        "graph": scipy.sparse.eye(3, format="csc"),
    }
    assert_same(load(save(tmp_path, name, extras | sample_last(links))), links)
    with pytest.raises(InputError, match=r"variable cells: .* a cell array"):
        load(tmp_path / name, G="cells")


def test_unrelated_v73_variables(tmp_path):
    links = random_links(direct=False)
    path = save(tmp_path, "v73.mat", sample_last(links))
    with h5py.File(path, "a") as file:
        file.create_group("setup")
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/G")
        file.create_dataset("cells", (1, 1), h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
        file.create_dataset("g", (4, 1), "u2").attrs["MATLAB_class"] = b"char"
        file.create_dataset("Hd", (2,), "u8").attrs["MATLAB_empty"] = 1
    assert_same(load(path), links)


@pytest.mark.parametrize(
    ("name", "nothing"), [("plain.npz", None), ("arrays.pt", None), ("v7.mat", np.empty((0, 0)))]
)
def test_an_empty_hd_means_no_direct_links(tmp_path, name, nothing):
    links = random_links(direct=False)
    assert_same(load(save(tmp_path, name, links | {"Hd": nothing})), links)


def test_big_endian_doubles_stored_as_bytes(tmp_path):
    def matrix(name, rows, columns, values):
        body = struct.pack(">4I", 6, 8, 6, 0) + struct.pack(">4I", 5, 8, rows, columns)
        body += struct.pack(">HH4s", len(name), 1, name) + struct.pack(">HH4s", 2, 2, bytes(values))
        return struct.pack(">II", 14, len(body)) + body

    path = tmp_path / "old.mat"
    header = b"MATLAB 5.0".ljust(124) + b"\x01\x00MI"
    path.write_bytes(header + matrix(b"G", 2, 1, [3, 200]) + matrix(b"Hr", 1, 2, [5, 6]))
    assert scipy.io.loadmat(path)["G"].tolist() == [[3], [200]]
    assert_same(load(path), {"G": np.array([[[3], [200]]]), "Hr": np.array([[[5, 6]]])})


@pytest.mark.parametrize("name", ["v73.mat", "groups.h5", "arrays"])
def test_mapped_and_sliced_formats_are_not_loaded_whole(tmp_path, name):
    links = {"G": np.ones((20_000, 16, 4), "c8"), "Hr": np.ones((20_000, 2, 16), "c8")}
    path = save(tmp_path, name, links)
    tracemalloc.start()
    try:
        open_channels(path).close()
        assert tracemalloc.get_traced_memory()[1] < links["G"].nbytes / 2
    finally:
        tracemalloc.stop()


def test_options_import_nothing_heavy():
    code = "import sys, risbeam.files.options; assert not {'torch', 'h5py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_struct_of_cells_in_a_v73_file(tmp_path):
    links, path = random_links(direct=False), tmp_path / "cells.mat"
    save_mat73(path, {f"#refs#/{n}{i}": one for n in links for i, one in enumerate(links[n])})
    with h5py.File(path, "r+") as file:
        group = file.create_group("s")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, samples in links.items():
            items = [[file[f"#refs#/{name}{i}"].ref] for i in range(len(samples))]
            cell = group.create_dataset(name, data=items, dtype=h5py.ref_dtype)
            cell.attrs["MATLAB_class"] = np.bytes_("cell")
    assert_same(load(path), links)
