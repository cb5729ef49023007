from pathlib import Path

import numpy as np
import pytest
import scipy.io

import risbeam

N, T, BOARD = 24, 400, ("surface=table", "surface.gain_db=[-1,-3]", "surface.phase_deg=[0,170]")
STATES = 10 ** (np.array([-1, -3]) / 20) * np.exp(1j * np.radians([0, 170]))
SETTINGS = {
    "surface": {"gain_db": [-1, -3], "phase_deg": [0, 170]},
    "power_dbm": 0,
    "noise_dbm": -50,
}


def measured(seed, users, antennas, count=T):
    """A true channel, and a log of it at 25 dB."""
    chance = np.random.default_rng(seed)

    def normal(*shape):
        return chance.normal(size=(*shape, 2)).view(complex)[..., 0]

    cascade, Hd = 1e-3 * normal(N, users, antennas), 2e-3 * normal(users, antennas)
    level = chance.integers(2, size=(count, N))
    clean = Hd + np.einsum("tn,nkm->tkm", STATES[level], cascade)
    noise = np.sqrt(np.mean(abs(clean) ** 2) / 10**2.5 / 2) * normal(*clean.shape)
    return (cascade, Hd), level, clean + noise


def share_of_true_rate(truth, path):
    arrays = {"cascade": truth[0][None], "Hd": truth[1][None]}
    best, found = risbeam.solve(arrays, **SETTINGS), risbeam.solve(path, **SETTINGS)
    H = truth[1] + np.einsum("n,nkm->km", STATES[found.level[0]], truth[0])
    heard = abs(H @ found.W[0]) ** 2 / 1e-5
    signal = heard.diagonal()
    return np.log2(1 + signal / (1 + heard.sum(1) - signal)).mean() / best.wsr[0]


@pytest.mark.parametrize("seed", range(3))
def test_complex_samples_give_98_percent_of_the_true_design(run, seed):
    truth, level, received = measured(seed, 2, 4)
    np.savez("log.npz", level=level, received=received)
    (result,) = run("estimate", "measurements=log.npz", *BOARD, "out=fit.npz")
    assert share_of_true_rate(truth, "fit.npz") > 0.98
    assert result["held_out_error"] == pytest.approx(10**-2.5, rel=0.3)


@pytest.mark.parametrize("seed", range(5))
def test_powers_alone_give_95_percent(run, seed):
    truth, level, received = measured(seed, 1, 1)
    Path("log").mkdir()
    np.savetxt("log/level.csv", level, "%d", ",")
    np.savetxt("log/power_dbm.csv", 20 * np.log10(abs(received.ravel())))
    (result,) = run("estimate", "measurements=log", *BOARD, "out=fit.npz")
    assert share_of_true_rate(truth, "fit.npz") > 0.95 and result["held_out_error"] < 0.01


def test_matlabs_order_of_axes_gives_the_same_fit(run):
    _, level, received = measured(0, 2, 3)
    np.savez("log.npz", level=level, received=received)
    scipy.io.savemat("log.mat", {"level": level.T * 1.0, "received": np.moveaxis(received, 0, -1)})
    for kind in ("npz", "mat"):
        run("estimate", f"measurements=log.{kind}", *BOARD, f"out={kind}.npz")
    assert np.load("mat.npz")["cascade"] == pytest.approx(np.load("npz.npz")["cascade"])


def test_logs_that_cannot_settle_the_channel_are_refused(run):
    _, level, received = measured(0, 1, 2)
    wired = level.copy()
    wired[:, 7] = wired[:, 3]
    for arrays, cause in (
        ({"level": level[:20], "received": received[:20]}, "at least 25 are needed"),
        ({"level": level[:60], "power": abs(received[:60, 0, 0])}, "at least 100 are needed"),
        ({"level": wired, "received": received}, "Add at least 1 in which the elements 3, 7 "),
        ({"level": level, "power": abs(received)}, "phases between 2 antennas"),
        ({"level": level + 1, "received": received}, "from 0 to 1"),
        ({"level": level, "received": abs(received)}, "is real"),
        ({"level": level, "received": received[1:]}, "one entry for each pattern"),
    ):
        np.savez("log.npz", **arrays)
        with pytest.raises(risbeam.InputError, match=cause):
            run("estimate", "measurements=log.npz", *BOARD, "out=fit.npz")
