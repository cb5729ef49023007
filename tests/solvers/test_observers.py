"""Secrecy and sensing, against values that NumPy and SciPy give."""

import numpy as np
import pytest
import scipy.linalg

import risbeam as package
from tests.running import EXAMPLES

UNIT = {"power_dbm": 0, "noise_dbm": 0}
QUICKLY = {"method": "gradient", "steps": 60, "starts": 2}


def rayleigh(L=3, N=6, M=3, rows=3, seed=0, S=None):
    random, batch = np.random.default_rng(seed), (L, S) if S else (L,)
    shapes = {"G": (N, M), "Hr": (rows, N), "Hd": (rows, M)}
    return {k: random.normal(size=(*batch, *v, 2)) @ [0.5, 0.5j] for k, v in shapes.items()}


def effective(gains, phase):
    turns = np.exp(1j * phase).reshape(len(phase), *[1] * (gains["G"].ndim - 2), -1)
    return (gains["Hr"] * turns) @ gains["G"] + gains["Hd"]


def received(gains, phase, W):
    """(L, [S], rows, K)."""
    return abs(effective(gains, phase) @ W) ** 2


def rates_of_streams(power):
    return np.log2(1 + power / (1 + power.sum(-1, keepdims=True) - power))


@pytest.mark.parametrize("S", [None, 3])
def test_a_given_design_is_scored_by_the_definitions(S, result_of, tmp_path):
    gains, random = rayleigh(L=12, rows=4, S=S), np.random.default_rng(1)
    W = random.normal(size=(*gains["G"].shape[:-2], 3, 2, 2)) @ [1, 1j]
    W /= np.sqrt((abs(W) ** 2).reshape(12, -1).sum(1)).reshape(-1, *[1] * (W.ndim - 1))
    phase = random.uniform(0, 6, (12, 6))
    np.savez(tmp_path / "site.npz", **gains, **UNIT)
    np.savez(tmp_path / "given.npz", phase=phase, W=W)
    power = received(gains, phase, W)
    rates, snr = rates_of_streams(power), power[..., 2:, :].sum(-1)
    rates, snr = (rates.mean(1), snr.mean(1)) if S else (rates, snr)
    own, floor = rates[:, [0, 1], [0, 1]], np.median(10 * np.log10(snr.min(1)))
    words = "evaluate channels=site.npz solution=given.npz system.bits=null system.observers=2"

    secrecy = result_of(*words.split(), "objective=secrecy", "system.weights=[1,3]")["metrics"]
    lead = own - rates[:, 2:].max(1)
    assert (lead < 0).any() and (lead > 0).any()
    assert secrecy["test/objective"] == pytest.approx((lead.clip(0) @ [1, 3]).mean(), rel=1e-4)

    sensing = result_of(*words.split(), "objective=sensing", f"sensing.min_snr_db={floor}")
    met = 10 * np.log10(snr.min(1)) >= floor
    assert sensing["metrics"]["test/sensing_share"] == 0.5
    assert sensing["metrics"]["test/objective"] == pytest.approx((own.mean(1) * met).mean(), 1e-4)


def test_one_users_secrecy_rate_is_the_generalised_eigenvalue():
    """Khisti and Wornell, IEEE Trans. Inf. Theory 56(7), 2010."""
    gains = rayleigh(rows=2)
    found = package.solve(gains, "random", objective="secrecy", observers=1, **UNIT)
    rates = rates_of_streams(received(gains, found.phase, found.W))[..., 0]
    for H, (own, overheard) in zip(effective(gains, found.phase), rates, strict=True):
        user, observer = (np.eye(3) + np.outer(row.conj(), row) for row in H)
        best = np.log2(scipy.linalg.eigh(user, observer, eigvals_only=True)[-1])
        assert own - overheard == pytest.approx(best, rel=2e-3)


def test_one_users_rate_under_sensing_is_that_of_the_beam_between_user_and_target():
    gains, floor = rayleigh(L=8, rows=2), 10**0.5
    keys = {"objective": "sensing", "sensing": {"min_snr_db": 5}, "observers": 1, **UNIT}
    found = package.solve(gains, "random", **keys)
    user, target = effective(gains, found.phase).swapaxes(0, 1)
    to_user, to_target = (np.linalg.norm(each, axis=1) for each in (user, target))
    apart = np.arccos(abs((user * target.conj()).sum(1)) / to_user / to_target)
    allowed = np.arccos((floor**0.5 / to_target).clip(max=1))
    best = np.log2(1 + (to_user * np.cos((apart - allowed).clip(0))) ** 2)
    assert list(found.feasible) == list(to_target**2 > floor)
    assert found.feasible.any() and not found.feasible.all()
    assert found.wsr[found.feasible] == pytest.approx(best[found.feasible], rel=0.01)
    # The nearest design gives the target all that it can get.
    snr = received(gains, found.phase, found.W)[:, 1, 0]
    assert snr[~found.feasible] == pytest.approx(to_target[~found.feasible] ** 2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("margin_db", [-0.3, 0.1])
def test_sensing_is_met_just_when_some_setting_allows_it(margin_db):
    gains = rayleigh(L=1, N=5, seed=2)
    settings = np.pi * ((np.arange(32)[:, None] >> np.arange(5)) & 1)
    most = 10 * np.log10((abs(effective(gains, settings)[:, 2]) ** 2).sum(-1).max())
    floor = {"min_snr_db": most + margin_db}
    found = package.solve(gains, objective="sensing", sensing=floor, observers=1, bits=1, **UNIT)
    snr = 10 * np.log10(received(gains, found.phase, found.W)[0, 2].sum())
    assert found.feasible[0] == (margin_db < 0)
    assert snr >= most + min(margin_db, -0.02)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["secrecy", "sensing"])
@pytest.mark.parametrize(
    "keys",
    [
        {"eta": 0.1},
        {"user_antennas": 2},
        {"subcarriers": 2},
        {"surface": {"name": "connected", "block": 3}},
        {"surface": {"name": "varactor", "group": [1, 2]}, "bits": None},
    ],
    ids=str,
)
def test_they_combine_with_the_other_parts(objective, keys):
    gains = rayleigh(S=keys.get("subcarriers"))
    keys = {"objective": objective, "observers": 1, **UNIT, **keys}
    keys |= {"sensing": {"min_snr_db": 2}} if objective == "sensing" else {}
    found, baseline = (
        package.solve(gains, **QUICKLY, **keys),
        package.solve(gains, "random", **keys),
    )
    assert found.feasible.all() and found.W.shape[-1] == 2
    assert found.wsr.mean() > baseline.wsr.mean()


@pytest.mark.parametrize("objective", ["secrecy", "sensing"])
def test_they_need_observers(objective, risbeam, tmp_path):
    finished = risbeam("evaluate", f"objective={objective}")
    assert finished.code == 2 and "system.observers" in finished.err
    assert not (tmp_path / "mlruns").exists()


@pytest.mark.slow
def test_the_example_trades_rate_for_information(result_of):
    plugin = EXAMPLES / "radar_information.py"
    words = f"evaluate plugins=[{plugin}] objective=radar_information metrics=[information]".split()
    words += ["system=geometric", "system.observers=2", "system.elements=10", "system.power_dbm=45"]
    words += ["data.test_samples=2", "method=gradient", "method.steps=40"]
    users, targets = (
        result_of(*words, f"+radar_information.share={share}")["metrics"] for share in (0.1, 0.9)
    )
    assert users["test/wsr"] > targets["test/wsr"]
    assert users["test/information"] < targets["test/information"]
    assert len(plugin.read_text().splitlines()) <= 30
