"""The solvers on subcarriers, users with several antennas, and observers."""

import itertools
import math
import random

import numpy as np
import pytest
import torch

import risbeam
from risbeam.errors import InputError
from risbeam.physics.channels import Shape
from risbeam.physics.scoring import score
from risbeam.solvers.registry import best_solver, make_solver

QUICKLY = {"gradient": {"steps": 10, "starts": 2}}


def rayleigh(L, S, N, M, rows, seed=0):
    generator, batch = torch.Generator().manual_seed(seed), (L, S) if S else (L,)
    G, Hr, Hd = (
        torch.randn(*batch, *shape, generator=generator, dtype=torch.cdouble)
        for shape in ((N, M), (rows, N), (rows, M))
    )
    return risbeam.Channels(G, Hr / math.sqrt(N), Hd / 2)


def link_for(channels, **keys):
    usual = {"bits": None, "power_dbm": 10, "noise_dbm": 0, "subcarriers": channels.shared}
    return risbeam.Link(**usual | keys)


def solution(name, channels, link, **options):
    solver = make_solver(name, **options)
    solver.supports.require(channels.shape, link, name)
    return score(solver.solve(channels, link, 0), channels, link, draws=8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random", "no_ris", "gradient", "search"])
@pytest.mark.parametrize("seed", range(10))
def test_random_problems_get_feasible_designs(name, seed):
    pick = random.Random(seed).choice
    users, antennas, observers = pick([1, 2, 3]), pick([1, 2]), pick([0, 0, 1])
    subcarriers = pick([None, 1, 3] if antennas > 1 else [1, 3])
    channels = rayleigh(2, subcarriers, 4, pick([1, 3]), users * antennas + observers, seed)
    channels = pick([channels, channels.as_cascade()]).to(pick([torch.cfloat, torch.cdouble]))
    link = link_for(
        channels,
        bits=pick([1, 2, None]),
        power_dbm=pick([-200, -20, 10, 60, 200]),
        eta=pick([0, 0, 0.3]),
        surface={"name": pick(["ideal", "varactor"]), "group": pick([[1, 1], [1, 2]])},
        objective=pick(["wsr", "max_min"]),
        user_antennas=antennas,
        observers=observers,
    )
    found = solution(name, channels, link, **QUICKLY.get(name, {}))
    power = found.W.abs().square().flatten(1).sum(1) / link.power_mw
    assert found.rates.shape == (2, users)
    assert found.rates.isfinite().all()
    assert (power <= 1 + 1e-9).all()
    assert link.power_dbm != 10 or (power > 0.9).all()


def capacity(channels, reflection, power):
    """(L,), of one user: water-filling over all singular modes, with the level by bisection."""
    G, Hr, Hd = (gains.numpy() for gains in channels.tensors)
    gains = np.linalg.svd(Hd + Hr * reflection @ G, compute_uv=False).reshape(len(G), -1) ** 2
    low, high = np.zeros((len(G), 1)), power + 1 / gains.max(1, keepdims=True)
    for _ in range(50):
        level = (low + high) / 2
        spills = np.maximum(level - 1 / gains, 0).sum(1, keepdims=True) > power
        low, high = np.where(spills, low, level), np.where(spills, level, high)
    return np.log2(np.maximum(level * gains, 1)).sum(1) / (channels.shared or 1)


LOSSY = {"name": "table", "gain_db": [-0.5, -3, -1.5], "phase_deg": [10, 100, 215]}


@pytest.mark.parametrize(
    ("subcarriers", "antennas", "power_dbm", "keys"),
    [
        (4, 1, 15, {"bits": 1}),
        (4, 1, -10, {"bits": 1}),
        (None, 2, 10, {"bits": 1}),
        (3, 2, 10, {"surface": LOSSY}),
    ],
)
def test_the_default_method_nears_the_best_of_all_settings(subcarriers, antennas, power_dbm, keys):
    channels = rayleigh(4, subcarriers, 5, antennas, antennas)
    link = link_for(channels, power_dbm=power_dbm, user_antennas=antennas, **keys)
    settings = itertools.product(link.response.by_level.reflection, repeat=5)
    best = np.max([capacity(channels, np.array(each), link.power_mw) for each in settings], 0)
    found = solution(best_solver(channels.shape, link), channels, link)
    # Settings are ranked while their powers still move, so a near tie can go the wrong way.
    np.testing.assert_allclose(found.wsr, best, rtol=2e-3)


def test_the_default_method_knows_each_subcarriers_response():
    channels, phase = rayleigh(4, 2, 6, 2, 1), np.array([[-80.0, 200.0], [0.0, 90.0]])
    spectrum = [[2.9, -1, -3, *phase[0]], [3.0, 0, 0, *phase[1]], [3.1, 0, 0, *phase[1]]]
    table = {"name": "table", "gain_db": [0, 0], "phase_deg": [0, 90], "spectrum": spectrum}
    link = link_for(channels, surface=table | {"frequency_ghz": 3.0, "bandwidth_mhz": 200.0})
    states = 10 ** (np.array([[-1, -3], [0, 0]]) / 20) * np.exp(1j * np.radians(phase))
    settings = (states[:, None, list(each)] for each in itertools.product([0, 1], repeat=6))
    best = np.max([capacity(channels, each, link.power_mw) for each in settings], 0)
    np.testing.assert_allclose(solution("search", channels, link).wsr, best, rtol=1e-6)


@pytest.mark.slow
def test_a_users_objective_works_on_the_mean_rates():
    risbeam.register_objective("second_user", lambda outcome: outcome.rates[..., 1])
    channels = rayleigh(2, 3, 6, 2, 2)
    link, alone = link_for(channels, objective="second_user"), link_for(channels, weights=(0, 1))
    found = solution(best_solver(channels.shape, link), channels, link)
    np.testing.assert_allclose(
        found.rates[:, 1], solution("search", channels, alone).wsr, rtol=0.01
    )


def test_equal_subcarriers_are_one_channel_at_a_share_of_the_power():
    one = rayleigh(3, None, 8, 3, 2)
    wide = one.map(lambda gains: gains[:, None].expand(-1, 10, -1, -1))
    narrow = solution("search", one, link_for(one, power_dbm=10)).wsr
    found = solution("search", wide, link_for(wide, power_dbm=20)).wsr
    np.testing.assert_allclose(found, narrow, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("antennas", "keys"),
    [
        (2, {"power_dbm": 40}),
        (4, {"bits": 2, "user_antennas": 2, "objective": "max_min"}),
        (4, {"objective": "max_min"}),
        (4, {"surface": {"name": "varactor", "group": [1, 2]}}),
    ],
)
def test_search_keeps_up_with_gradient(antennas, keys):
    channels = rayleigh(3, 3, 12, antennas, 4)
    link = link_for(channels, **keys)
    ours, theirs = (solution(name, channels, link).rates for name in ("search", "gradient"))
    if link.objective.name == "max_min":
        np.testing.assert_allclose(ours.amin(1), ours.amax(1), rtol=1e-3)
        theirs = theirs.amin(1)
    assert ours.mean() > 0.99 * theirs.mean()


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["min_rates", "min_power"])
def test_minimum_rates_are_met_by_the_means(objective):
    channels = rayleigh(3, 4, 8, 3, 2)
    link = link_for(channels, power_dbm=15, objective={"name": objective, "min_rates": [4.5, 0.5]})
    found = solution(best_solver(channels.shape, link), channels, link)
    assert found.feasible.all()
    assert found.rates[:, 0].min() < 4.51


@pytest.mark.slow
def test_a_user_without_a_channel_does_not_spoil_max_min():
    channels = rayleigh(2, 3, 4, 2, 5)
    channels.Hr[0, :, :2] = channels.Hd[0, :, :2] = 0
    link = link_for(channels, objective="max_min", user_antennas=2, observers=1)
    rates = solution("search", channels, link).rates
    assert rates[0, 0] == 0
    assert rates[0, 1] > rates[1, 1] > 0


def test_observers_do_not_change_the_sum_rate():
    channels = rayleigh(2, None, 6, 2, 3)
    users = channels.for_users(torch.arange(3) < 2)
    watched = solution("search", channels, link_for(channels, observers=1))
    np.testing.assert_allclose(watched.rates, solution("search", users, link_for(users)).rates)


@pytest.mark.slow
def test_a_start_is_never_made_worse():
    channels = rayleigh(4, 4, 8, 2, 2)
    link = link_for(channels, bits=2)
    strong = make_solver("search", effort=3).solve(channels, link, 1)
    polished = score(make_solver("search").polish(strong, channels, link, 0), channels, link)
    assert (polished.wsr >= score(strong, channels, link).wsr).all()


@pytest.mark.slow
def test_the_number_of_threads_does_not_change_the_answer(monkeypatch):
    monkeypatch.setattr("risbeam.solvers.search.swarm.BLOCK_ENTRIES", 64)
    channels, before, phases = rayleigh(3, 4, 4, 4, 2), torch.get_num_threads(), []
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            phases.append(solution("search", channels, link_for(channels)).phase)
    finally:
        torch.set_num_threads(before)
    assert torch.equal(*phases)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["centre", "strongest_tap"])
def test_a_baseline_lines_the_elements_up_in_its_one_channel(name):
    channels = rayleigh(3, 8, 6, 1, 1)
    G, Hr, Hd = (gains.numpy() for gains in channels.tensors)
    paths, chosen = np.concatenate([Hd[:, :, 0], Hr[:, :, 0] * G[..., 0]], -1), 4
    if name == "strongest_tap":
        paths = np.fft.ifft(paths, axis=1)
        chosen = abs(paths).sum(-1).argmax(1)
    paths = paths[np.arange(3), chosen]
    reflection = np.exp(1j * np.angle(paths[:, :1] / paths[:, 1:]))
    expected = capacity(channels, reflection[:, None, None], 10)
    found = solution(name, channels, link_for(channels))
    np.testing.assert_allclose(found.wsr, expected, rtol=0.01)


class Zeros:
    def __init__(self, **declared):
        vars(self).update(declared)

    def solve(self, channels, link, seed):
        return risbeam.Design(np.zeros((len(channels), channels.elements)))


def test_a_users_solver_declares_its_layouts_and_gets_the_best_precoder():
    channels = rayleigh(2, 4, 3, 2, 2)
    link = link_for(channels, user_antennas=2)
    risbeam.register_solver("zeros", lambda: Zeros(layouts=["subcarriers"]))
    with pytest.raises(InputError, match="user_antennas=2"):
        solution("zeros", channels, link)
    risbeam.register_solver("zeros", lambda: Zeros(layouts="any"))
    np.testing.assert_allclose(solution("zeros", channels, link).wsr, capacity(channels, 1, 10))


@pytest.mark.parametrize(
    ("name", "shape", "keys", "named"),
    [
        ("ao", Shape(4, 2, 2, shared=3), {}, "system.subcarriers=3"),
        ("centre", Shape(4, 2, 2), {}, "system.subcarriers"),
        ("gradient", Shape(4, 2, 2, shared=3), {"surface": "active"}, "surface=active"),
        ("search", Shape(10_000, 64, 4, shared=64), {}, "limit"),
        ("strongest_tap", Shape(10_000, 64, 4, shared=64), {}, "limit"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(name, shape, keys, named):
    link = risbeam.Link(subcarriers=shape.shared, **keys)
    with pytest.raises(InputError, match=named):
        make_solver(name).supports.require(shape, link, name)
