"""Names, shapes, and what is said about them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

from risbeam.errors import InputError
from risbeam.files.in_memory import read_given
from risbeam.files.options import DEFAULT_OPTIONS, ReadOptions
from tests.files.containers import (
    assert_same,
    each,
    load,
    random_links,
    sample_last,
    save,
    swap_bytes,
    tensors,
)

SHARED = Path(__file__).resolve().parents[3] / "shared" / "channels"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no reference channels")


def channels_from_arrays(arrays, **options):
    return read_given(arrays, ReadOptions(**options) if options else DEFAULT_OPTIONS)[0]


def described(path, **options):
    return repr(load(path, **options))


def test_names_in_any_case_or_mapped():
    links = random_links()
    G, Hr, Hd = links.values()
    assert_same(channels_from_arrays({"g": G, "h_r": Hr, "H_D": Hd, "H": Hd}), links)
    options = {"G": "bs_ris", "Hr": "G", "Hd": "Direct"}
    assert_same(channels_from_arrays({"bs_ris": G, "G": Hr, "direct": Hd}, **options), links)


def test_two_matches_are_ambiguous_until_one_is_named():
    links = random_links()
    variables = links | {"h_r": 2 * links["Hr"]}
    with pytest.raises(InputError, match=r"ambiguous: Hr .* and h_r .*file\.Hr=NAME"):
        channels_from_arrays(variables)
    assert_same(channels_from_arrays(variables, Hr="Hr"), links)


def test_tensors_are_copied():
    links = random_links()
    given = each(tensors(links), torch.Tensor.requires_grad_)
    channels_from_arrays(given).G.zero_()
    assert_same(channels_from_arrays(given), links)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (np.conj, {"conjugate": "Hr"}),
        (swap_bytes, {}),
        (np.matrix_transpose, {"axes": {"Hr": "LNK"}}),
    ],
)
def test_arrays_out_of_order_never_take_the_shortcut(change, options):
    links = random_links()
    given = links | {"Hr": change(links["Hr"])}
    assert_same(channels_from_arrays(given, **options), links)


def test_the_shortcut_refuses_nan():
    links = random_links()
    links["Hr"][3, 0, 0] = np.nan
    with pytest.raises(InputError, match="variable Hr: holds NaN in sample 3"):
        channels_from_arrays(links)


@pytest.mark.parametrize("name", ["plain.npz", "v7.mat", "v73.mat", "tensors.pt"])
def test_one_sample_and_one_fixed_g(tmp_path, name):
    one = random_links(L=1)
    assert_same(load(save(tmp_path, name, each(one, lambda gains: gains[0]))), one)
    links = random_links(L=600)
    expected = links | {"G": np.repeat(one["G"], 600, 0)}
    for arrange in (dict, sample_last):
        for G in (one["G"][0], arrange(one)["G"]):
            path = save(tmp_path, name, arrange(links) | {"G": G})
            assert_same(load(path), expected)
    assert "G is one fixed matrix" in described(path)


@pytest.mark.parametrize("sizes", [{"M": 1}, {"N": 1}])
def test_dropped_trailing_axis(tmp_path, sizes):
    links = random_links(**sizes)
    dropped = each(links, lambda gains: gains[..., 0] if gains.shape[-1] == 1 else gains)
    assert_same(load(save(tmp_path, "v7.mat", dropped)), links)


@pytest.mark.parametrize(("name", "other"), [("plain.npz", "last"), ("v6.mat", "first")])
def test_two_readings_follow_the_habit(tmp_path, name, other):
    links = random_links(4, 4, 4, 4)
    path = save(tmp_path, name, links)
    readings = {"first": links, "last": each(links, lambda gains: gains.transpose(2, 0, 1))}
    assert_same(load(path, sample_axis=other), readings.pop(other))
    assert_same(load(path), *readings.values())
    assert f"file.sample_axis={other}" in described(path)


@pytest.mark.parametrize("sizes", [{}, {"M": 2}, {"M": 1, "K": 1}])
@pytest.mark.parametrize("direct", [True, False])
def test_simris(tmp_path, sizes, direct):
    links = random_links(direct=direct, **sizes)
    path = save(tmp_path, "v7.mat", dict(zip("HGD", sample_last(links).values(), strict=False)))
    keys = {} if direct else {"layout": "simris"}
    assert_same(load(path, **keys), links)
    assert f"K = 1, R = {sizes.get('K', 2)};" in described(path, **keys)
    with pytest.raises(InputError, match=r"Hr .* is missing"):
        load(path, layout="standard")


@pytest.mark.parametrize("antennas", [2, 3])
def test_h_for_the_users_is_not_taken_for_simris(antennas):
    links = random_links(M=antennas, direct=False)
    variables = {"G": links["G"], "H": links["Hr"]}
    with pytest.raises(InputError, match=r"file\.Hr=H"):
        channels_from_arrays(variables)
    assert_same(channels_from_arrays(variables, Hr="H"), links)


def test_snr(tmp_path):
    # 4 antennas, each with 25 * 1e-6 * 4e-8 reflected and 1.5e-12 direct: 1e-11, or -110 dB.
    links = {
        "G": np.full((3, 25, 4), 1e-3j),
        "Hr": np.full((3, 2, 25), 2e-4j),
        "Hd": np.full((3, 2, 4), 1.5e-12**0.5 + 0j),
    }
    text = described(save(tmp_path, "plain.npz", links | {"power_dbm": 10, "noise_dbm": -120}))
    assert "L = 3, N = 25, M = 4, K = 2" in text
    assert "SNR 20.0 dB" in text


@needs_shared
@pytest.mark.parametrize("elements", [8, 50, 100])
def test_default_reference(elements):
    path = SHARED / f"default_n{elements}.npz"
    with np.load(path) as stored:
        assert_same(load(path), {name: stored[name] for name in ("G", "Hr")})


@needs_shared
def test_published_reference():
    path = SHARED / "guo2020_fig4.mat"
    stored = scipy.io.loadmat(path)
    assert_same(load(path), {name: stored[name].transpose(2, 0, 1) for name in ("G", "Hr", "Hd")})
