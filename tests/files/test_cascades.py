import numpy as np
import pytest
import scipy.io

import risbeam
from tests.solvers.brute_force import cascade_of, rayleigh

LINKS = rayleigh(5, 6, 4, 2, direct=True, gain=1e-6)
CASCADE = cascade_of(LINKS)


def test_a_cascade_in_any_order_of_axes(tmp_path):
    np.savez(tmp_path / "plain.npz", cascade=CASCADE, Hd=LINKS["Hd"])
    last = {"cascade": np.moveaxis(CASCADE, 0, -1), "Hd": np.moveaxis(LINKS["Hd"], 0, -1)}
    scipy.io.savemat(tmp_path / "plain.mat", last)
    np.savez(tmp_path / "own.npz", A=CASCADE.transpose(0, 3, 1, 2).conj(), Hd=LINKS["Hd"])
    own = {"cascade": "A", "axes": {"cascade": "LMNK"}, "conjugate": ["cascade"]}
    for name, keys in (("plain.npz", {}), ("plain.mat", {}), ("own.npz", own)):
        channels = risbeam.load_channels(tmp_path / name, **keys)
        assert np.array_equal(channels.cascade, CASCADE) and np.array_equal(
            channels.Hd, LINKS["Hd"]
        )
        assert "H = Hd + sum_n r[n] " in str(channels)
    with pytest.raises(risbeam.InputError, match=r"file\.cascade=NAME"):
        risbeam.load_channels(tmp_path / "own.npz")


def test_both_links_come_before_a_cascade_beside_them(tmp_path):
    np.savez(tmp_path / "both.npz", **LINKS, cascade=0 * CASCADE)
    assert np.array_equal(risbeam.load_channels(tmp_path / "both.npz").G, LINKS["G"])
