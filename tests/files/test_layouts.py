"""Any layout gives back the clean channels, and a guess names the key that settles it."""

import collections

import h5py
import numpy as np
import pytest
import torch

import risbeam
from risbeam.errors import InputError
from tests.files.containers import (
    NESTED_SAVERS,
    SAVERS,
    assert_same,
    each,
    load,
    random_links,
    sample_last,
    save,
    save_struct_array,
    tensors,
)

ORDERS = {"G": "LNM", "Hr": "LKN", "Hd": "LKM"}


@pytest.mark.parametrize("name", SAVERS | NESTED_SAVERS)
@pytest.mark.parametrize("seed", range(3))
def test_any_order_conjugation_and_container(tmp_path, name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    links = random_links(*rng.integers(2, 5, 4))
    conjugate = [link for link in links if rng.random() < 0.5]
    stored, axes = {}, {}
    for link, gains in links.items():
        order = rng.permutation(3)
        stored[link] = (gains.conj() if link in conjugate else gains).transpose(order)
        axes[link] = "".join(ORDERS[link][axis] for axis in order)
    assert_same(load(save(tmp_path, name, stored), axes=axes, conjugate=conjugate), links)


def test_repeated_samples_parts_and_surplus_axes(tmp_path):
    links = random_links(L=1100)
    grid = each(links, lambda gains: gains.reshape(11, 100, 1, *gains.shape[1:]))
    stored = each(grid, lambda gains: np.stack([gains.real, gains.imag]))
    axes = each(ORDERS, lambda letters: "CL" + letters)
    assert_same(load(save(tmp_path, "plain.npz", stored), axes=axes), links)


def test_struct_array(tmp_path):
    save_struct_array(tmp_path / "a.mat", sample_last(random_links()))
    assert_same(load(tmp_path / "a.mat"), random_links())


def test_groups_are_not_mixed_nor_other_files_followed(tmp_path):
    links = random_links(direct=False)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("train").update(links)
        file.create_group("test").update(random_links())
        file.create_dataset("far", (7, 5, 3), "f8", external=[("absent.bin", 0, 840)])
        file["test/loop"] = file["test"]
    assert_same(load(tmp_path / "a.h5", G="train/G"), links)
    for options, cause in (({}, "ambiguous"), ({"G": "far"}, "not followed")):
        with pytest.raises(InputError, match=cause):
            load(tmp_path / "a.h5", **options)


def test_torch_variants(tmp_path):
    links = random_links(direct=False)
    held = collections.defaultdict(list, each(tensors(links), torch.nn.Buffer))
    held.update(Hd=[], net=torch.nn.Linear(1, 1))
    torch.save(held, tmp_path / "a.pt")
    assert_same(load(tmp_path / "a.pt"), links)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5+2i,-3\n0.25-1i,4i\n", "ascii"),
        (",0,1\n0,(1.5+2j),(-3+0j)\n1,(0.25-1j),4j\n", "utf-8-sig"),
        ("Kanal\r\na;b\r\n1,5+2i;-3\r\n0,25-1i;4i\r\n", "utf-16"),
        ("Größe\n1.5 + 2i -3\n0.25 - 1i 4i\n", "cp1252"),
        ("n\ta\tb\nfirst\t1.5+2i\t-3\nsecond\t0.25-1i\t4i\n", "ascii"),
        ("re1,im1,re2,im2\n1.5,2,-3,0\n0.25,-1,0,4\n", "ascii"),
    ],
)
def test_csv(tmp_path, text, encoding):
    (tmp_path / "G.csv").write_bytes(text.encode(encoding))
    np.savetxt(tmp_path / "Hr.csv", [[0.5j, 2]])
    expected = {"G": np.array([[[1.5 + 2j, -3], [0.25 - 1j, 4j]]]), "Hr": np.array([[[0.5j, 2]]])}
    assert_same(load(tmp_path), expected)


def test_the_python_interface_takes_the_keys(tmp_path):
    links = random_links(direct=False)
    path = save(tmp_path, "plain.npz", {"a": links["G"], "Hr": links["Hr"].conj().mT})
    with pytest.raises(InputError, match=r"file\.axes\.Hr=LNK \(L = 7, N = 5"):
        load(path, G="a")
    keys = {"G": "a", "axes": {"Hr": "LNK"}, "conjugate": ["Hr"]}
    assert "H = Hr^H diag(r) a" in repr(risbeam.load_channels(path, **keys))
    clean = risbeam.solve(links, "random", noise_dbm=0)
    np.testing.assert_array_equal(risbeam.solve(path, "random", noise_dbm=0, **keys).wsr, clean.wsr)
