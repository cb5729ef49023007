"""Active and STAR surfaces and the objectives on power, against their definitions in NumPy."""

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from tests.running import FILE_DATA, TINY

CHANNELS = draw_channels(Scenario(8), 6, 0, "test")
G, Hr = (gains.numpy().astype(complex) for gains in CHANNELS.tensors)
NOISE, STAR = 10**-11.745, {"name": "star", "behind": [2]}
OWN_POWER = {"name": "active", "power_dbm": -20, "max_gain_db": None}
QUICK = {"starts": 4, "steps": 60}


def rates(rows, W, noise=NOISE):
    heard = abs(rows @ G @ W) ** 2
    signal = heard.diagonal(0, 1, 2)
    return np.log2(1 + signal / (noise + heard.sum(2) - signal))


def powers(solved):
    return (abs(solved.W) ** 2).sum((1, 2))


@pytest.mark.parametrize("method", ["random", "gradient"])
@pytest.mark.parametrize("shared", [False, True])
def test_an_active_design_has_the_rates_and_the_budget_of_the_definition(method, shared):
    surface = {"name": "active", "noise_dbm": -110, "max_gain_db": None, "group": [1, 2]}
    surface["power_dbm"] = None if shared else -20
    solved = risbeam.solve(
        CHANNELS, method, surface=surface, **QUICK if method == "gradient" else {}
    )
    r = solved.amplitude * np.exp(1j * solved.phase)
    noise = NOISE + 1e-11 * (abs(Hr * r[:, None]) ** 2).sum(2)
    assert solved.rates == pytest.approx(rates(Hr * r[:, None], solved.W, noise))
    sent = (abs(r) ** 2 * ((abs(G @ solved.W) ** 2).sum(2) + 1e-11)).sum(1)
    used = (sent + powers(solved)) / 10**0.5 if shared else sent / 0.01
    assert (used <= 1 + 1e-9).all() and used.mean() > 0.9 and (r[:, ::2] == r[:, 1::2]).all()


@pytest.mark.parametrize("mode", ["energy_splitting", "mode_switching"])
def test_a_star_design_has_the_rates_of_the_definition(mode):
    solved = risbeam.solve(
        CHANNELS, "gradient", surface=STAR | {"mode": mode}, power_dbm=30, **QUICK
    )
    back = solved.amplitude_through * np.exp(1j * solved.phase_through)
    sides = np.stack([solved.amplitude * np.exp(1j * solved.phase), back], 1)
    assert solved.rates == pytest.approx(rates(Hr * sides, solved.W))
    assert (abs(sides) ** 2).sum(1) == pytest.approx(1)
    assert (abs(sides).min(1).max() < 1e-9) == (mode == "mode_switching")
    assert solved.rates.min() > 1


@pytest.mark.slow
def test_the_limits_are_the_passive_surface():
    quiet = {"name": "active", "noise_dbm": -300, "power_dbm": 100, "max_gain_db": 0}
    passive, star, active = (
        risbeam.solve(CHANNELS, "gradient", bits=None, surface=each)
        for each in ("ideal", {"name": "star", "behind": []}, quiet)
    )
    assert star.wsr == pytest.approx(passive.wsr, rel=1e-6)
    assert active.wsr.mean() >= passive.wsr.mean() * (1 - 1e-4) and active.amplitude.max() <= 1


def test_the_least_power_for_one_user_and_for_a_cap_that_is_too_low():
    alone = {"G": G, "Hr": Hr[:, :1]}
    settings = {"objective": "min_power", "min_rates": [2.5]}
    solved = risbeam.solve(alone, "random", power_dbm=40, **settings)
    gain = (abs((Hr[:, :1] * np.exp(1j * solved.phase)[:, None]) @ G) ** 2).sum((1, 2))
    needed = (2**2.5 - 1) * NOISE / gain
    assert powers(solved) == pytest.approx(needed, rel=1e-6) and solved.feasible.all()
    cap = np.median(needed)
    capped = risbeam.solve(alone, "random", power_dbm=10 * np.log10(cap), **settings)
    assert (capped.feasible == (needed < cap)).all()
    assert powers(capped) == pytest.approx(np.minimum(needed, cap), rel=1e-6)


@pytest.mark.slow
def test_the_least_power_for_two_users_is_that_of_a_cone_program():
    cvxpy = pytest.importorskip("cvxpy")
    solved = risbeam.solve(
        CHANNELS, "random", objective="min_power", min_rates=[1, 2], power_dbm=50
    )
    H = (Hr[0] * np.exp(1j * solved.phase[0])) @ G[0] / NOISE**0.5
    W = cvxpy.Variable((4, 2), complex=True)
    rules = [
        cvxpy.norm(cvxpy.hstack([H[k] @ W[:, 1 - k], 1])) * sinr**0.5 <= cvxpy.real(H[k] @ W[:, k])
        for k, sinr in enumerate((1, 3))
    ]
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(W, "fro")), rules).solve() ** 2
    assert powers(solved)[0] == pytest.approx(least, rel=1e-3) and solved.feasible.all()


def test_energy_efficiency_is_the_sum_rate_per_watt_at_the_best_power(run):
    words = *FILE_DATA, "system.users=1", "objective=energy_efficiency", "system.power_dbm=30"
    words += "energy.element_mw=2", "energy.amplifier_efficiency=0.5", "method=random"
    run("channels", *words[:6], "out=channels.npz")
    (result,) = run("solve", "channels=channels.npz", *words, "out=solved.npz")
    solved = np.load("solved.npz")
    snr_per_mw = (2 ** solved["rates"][:, 0] - 1) / (abs(solved["W"]) ** 2).sum((1, 2))
    grid = np.geomspace(0.01, 1000, 3000)[:, None]
    best = (np.log2(1 + grid * snr_per_mw) / (grid / 0.5 + 50 + 6 * 2) * 1000).max(0).mean()
    assert result["metrics"]["test/objective"] == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize(
    ("words", "name", "cause"),
    [
        (
            "surface=active surface.power_dbm=-20 surface.max_gain_db=null",
            "amplitude",
            "power_dbm=-20",
        ),
        ("surface=active", "W", "too much power"),
        ("surface=star surface.behind=[1]", "amplitude_through", "is over 1"),
    ],
)
@pytest.mark.slow
def test_a_solution_scores_as_it_was_solved_and_is_refused_over_a_budget(run, words, name, cause):
    run("channels", *FILE_DATA, "out=channels.mat")
    words = "channels=channels.mat", *words.split()
    (solved,) = run("solve", *words, "method=random", "out=solved.npz")
    (scored,) = run("evaluate", *words, "solution=solved.npz")
    assert scored["metrics"] == pytest.approx(solved["metrics"])
    arrays = dict(np.load("solved.npz"))
    np.savez("no_w.npz", **{key: value for key, value in arrays.items() if key != "W"})
    (refitted,) = run("evaluate", *words, "solution=no_w.npz")
    assert refitted["metrics"]["test/wsr"] == pytest.approx(solved["metrics"]["test/wsr"], rel=0.02)
    arrays[name][17] = 2 * arrays[name][17] + (name != "W")
    np.savez("over.npz", **arrays)
    with pytest.raises(risbeam.InputError, match=f"sample 17 .*{cause}"):
        run("evaluate", *words, "solution=over.npz")


@pytest.mark.parametrize(
    "problem",
    [
        "model=idqnn_plus surface=active csi.eta=0.1 objective=energy_efficiency",
        "model=dqnn_plus surface=star surface.behind=[2] surface.group=[1,2]",
        "model=idqnn_plus objective=min_power qos.min_rates=[0.2,0.2] system.power_dbm=30",
    ],
)
@pytest.mark.slow
def test_the_presets_train_and_beat_random_phases(run, problem):
    small = *TINY, "data.validation_samples=4", "budget.max_epochs=1"
    (trained,) = run("train", *small, *problem.split())
    (random,) = run("evaluate", *TINY[:4], "method=random", *problem.split()[1:])
    name = "test/objective" if "objective" in problem else "test/wsr"
    assert trained["metrics"][name] > random["metrics"][name]
    assert run("rerun", f"runs:/{trained['run_id']}") == [trained]
    (tested,) = run("evaluate", *TINY[1:4], f"checkpoint={trained['checkpoint']}")
    assert tested["metrics"][name] == pytest.approx(trained["metrics"][name])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate surface=active method=search", "method=search .* surface=active"),
        ("train surface=star surface.behind=[1] model=unfolded", "model=unfolded .* surface=star"),
        ("train objective=energy_efficiency model=idqnn", "model=idqnn .* full power"),
        ("evaluate objective=energy_efficiency method=bcd", "use method=gradient"),
        ("evaluate objective=min_power method=gradient", "needs qos.min_rates"),
        ("evaluate surface=star surface.behind=[3] method=random", "users from 1 to 2"),
        ("evaluate surface=active csi=pilots method=random", "perfect or imperfect"),
        ("evaluate surface=active design_for=ideal method=random", "design_for|surface=active"),
    ],
)
def test_the_rest_is_refused_by_name(run, line, cause):
    with pytest.raises(risbeam.InputError, match=cause):
        run(*line.split())


@pytest.mark.slow
def test_a_cap_that_never_binds_hardly_changes_an_active_design():
    def efficiency(cap):
        keys = {"surface": OWN_POWER, "objective": "energy_efficiency", "power_dbm": cap}
        solved = risbeam.solve(CHANNELS, "random", **keys)
        incident = (abs(G @ solved.W) ** 2).sum(2) + NOISE
        sent = powers(solved) + (solved.amplitude**2 * incident).sum(1)
        return (solved.rates.sum(1) / (sent / 0.8 + 50)).mean()

    assert efficiency(45) == pytest.approx(efficiency(20), rel=0.01)


def test_the_likely_power_counts_every_element():
    def share(**energy):
        link = Link(power_dbm=30, objective={"name": "energy_efficiency", **energy})
        return link.objective.likely_share(torch.tensor([[1e3, 1e2]]), link, 100)

    assert share(static_mw=1, element_mw=1) == share(static_mw=101) != share(static_mw=1)


@pytest.mark.slow
def test_no_surface_pays_for_no_elements(run):
    words = "objective=energy_efficiency", "method=no_ris", "system.direct=true", *TINY
    free, charged = run("evaluate", *words, "energy.element_mw=0,10")
    assert charged["metrics"]["test/objective"] == free["metrics"]["test/objective"]


@pytest.mark.parametrize("surface", [{"name": "active"}, STAR])
def test_a_solution_with_amplitudes_is_not_scored_as_passive(run, surface):
    solved = risbeam.solve(CHANNELS, "random", surface=surface)
    names = "phase", "W", "amplitude", "phase_through", "amplitude_through"
    np.savez("s.npz", **{k: v for k in names if (v := getattr(solved, k)) is not None})
    np.savez("c.npz", G=G, Hr=Hr)
    with pytest.raises(risbeam.InputError, match="surface"):
        run("evaluate", "channels=c.npz", "solution=s.npz")
