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
    timed = np.column_stack([np.arange(T) / 10, 20 * np.log10(abs(received[:, 0, 0]))])
    for arrays, cause in (
        ({"level": level[:20], "received": received[:20]}, "at least 25 are needed"),
        ({"level": level[:60], "power": abs(received[:60, 0, 0])}, "at least 100 are needed"),
        ({"level": wired, "received": received}, "Add at least 1 in which the elements 3, 7 "),
        ({"level": level, "power": abs(received)}, "phases between 2 antennas"),
        (
            {"level": level * (np.arange(N) != 5), "received": received},
            "elements 5 .* never change",
        ),
        ({"level": level, "power_dbm": timed}, "column 1 only rises"),
        ({"level": level, "power": np.ones(T)}, "the same was received"),
        ({"level": level, "power_dbm": 1e9 * abs(received[:, 0, 0])}, "too large for dBm"),
        ({"level": level + 1, "received": received}, "from 0 to 1"),
        ({"level": level, "received": abs(received)}, "is real"),
        ({"level": level, "received": received[1:]}, "one entry for each pattern"),
    ):
        np.savez("log.npz", **arrays)
        with pytest.raises(risbeam.InputError, match=cause):
            run("estimate", "measurements=log.npz", *BOARD, "out=fit.npz")


def test_one_table_and_other_kinds_of_surface_are_refused_with_the_reason(run):
    Path("log.csv").write_text("e0,e1,power_dbm\n0,1,-70.5\n1,1,-64.2\n")
    for surface, cause in (("ideal", "as level.csv"), ("active", "not for surface=active")):
        with pytest.raises(risbeam.InputError, match=cause):
            run("estimate", "measurements=log.csv", f"surface={surface}", "out=fit.npz")


def test_a_strong_direct_link_does_not_hide_rows_that_are_out_of_step(run):
    _, level, received = measured(0, 1, 1)
    np.savez("log.npz", level=level, received=np.roll(received, 1) + 0.2)
    (result,) = run(
        "estimate", "measurements=log.npz", *BOARD, "++max_fit_error_db=3", "out=fit.npz"
    )
    assert result["held_out_error"] < 0.01
    assert result["varying_error"] == pytest.approx(1, abs=0.3)


def test_doubtful_logs_are_refused(risbeam):
    _, level, received = measured(0, 1, 1)
    for arrays, words, cause in (
        ({"level": level, "received": received + 0.2}, BOARD, None),
        ({"level": level, "received": np.roll(received, 1) + 0.2}, BOARD, "max_fit_error_db"),
        ({"level": level, "received": received}, (), "system.bits"),
        ({"level": level + 1, "received": received}, (), "never uses 0, 3"),
        ({"level": level, "power_dbm": abs(received) ** 2}, BOARD, "if it is linear"),
        ({"phase": 170 * level, "received": received}, ("system.bits=null",), "like degrees"),
    ):
        np.savez("log.npz", **arrays)
        code, _, err = risbeam("estimate", "measurements=log.npz", *words, "out=fit.npz")
        assert (code == 2 and cause in err) if cause else (code, err) == (0, "")
