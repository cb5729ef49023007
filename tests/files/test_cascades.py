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


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"cascade": CASCADE[:, :4]}, "N = M.*file.axes.cascade=LMKN"),
        ({"G": LINKS["G"], "Hr": LINKS["Hr"].real}, "is real.*file.axes.Hr=LCN"),
        ({"G": LINKS["G"][0], "Hr": np.ones((20, 6), complex)}, "20 users.*file.axes.Hr=LN"),
        (
            {"H": np.ones((6, 2, 5), complex), "G": np.ones((4, 6, 5), complex),
             "D": np.ones((4, 2, 5), complex)},
            "more users than antennas.*file.Hd=D file.axes.Hd=MKL",
        ),
    ],
)  # fmt: skip
def test_a_doubtful_reading_gets_the_key_that_settles_it(arrays, message):
    with pytest.warns(UserWarning, match=message):
        risbeam.solve(arrays, "random")
