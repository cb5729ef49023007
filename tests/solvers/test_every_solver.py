"""What holds for all the solvers. `score` raises on a design that is not feasible."""

import math
import random

import pytest
import torch

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

OPTIMISERS = ["ao", "bcd", "exhaustive", "plain_ao", "plain_bcd", "search"]
ALL = ["random", "no_ris", "gradient", *OPTIMISERS]
QUICKLY = {"bcd": {"iterations": 20}, "gradient": {"steps": 20}}


def solution(name, channels, link):
    solver = make_solver(name, **QUICKLY.get(name, {}))
    return score(solver.solve(channels, link, 0), channels, link, draws=2)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("seed", range(16))
def test_random_problems_get_feasible_designs(name, seed):
    pick = random.Random(seed).choice
    users = pick([1, 2, 2, 3, 5])
    direct = pick([False, True]) or name == "no_ris"
    scenario = Scenario(pick([1, 2, 3]), pick([1, 2, 6]), users, direct=direct)
    link = Link(
        bits=pick([1, 2, 3, None]) or (1 if name == "exhaustive" else None),
        power_dbm=pick([-300, -40, 5, 30, 70, 300]),
        weights=(*(pick([0, 0.01, 1]) for _ in range(users - 1)), 2),
        eta=pick([0, 0, 0.6, 50]),
    )
    channels = draw_channels(scenario, 3, seed, "test").to(pick([torch.cfloat, torch.cdouble]))
    untouched = channels.map(torch.clone)
    power = solution(name, channels, link).W.abs().square().sum((1, 2))
    assert (power / link.power_mw).tolist() == pytest.approx([1] * 3)
    assert all(map(torch.equal, channels.tensors, untouched.tensors))


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("eta", [0, 0.6])
def test_dead_channels_do_not_disturb_the_rest(name, eta):
    channels = draw_channels(Scenario(elements=4, direct=True), 3, 0, "test")
    for gains in channels.tensors:
        gains[0] = 0
    channels.Hr[1, 0] = channels.Hd[1, 0] = 0
    rates = solution(name, channels, Link(eta=eta)).rates
    assert rates[0].tolist() == [0, 0]
    assert rates[1, 0] == 0 < rates[1, 1]
    assert rates[2].sum() > 0


@pytest.mark.parametrize("name", ["ao", "bcd", "plain_ao", "plain_bcd", "search"])
@pytest.mark.parametrize("power_dbm", [-100, 5, 60, 200])
def test_one_antenna_and_one_user_get_all_paths_in_phase(name, power_dbm):
    channels = draw_channels(Scenario(12, 1, 1), 5, 0, "test").to(torch.cdouble)
    link = Link(bits=None, power_dbm=power_dbm)
    amplitude = (channels.Hr[:, 0] * channels.G[..., 0]).abs().sum(-1)
    snr = amplitude**2 * 10 ** ((power_dbm - link.noise_dbm) / 10)
    reached = torch.expm1(solution(name, channels, link).wsr * math.log(2))
    torch.testing.assert_close(reached, snr, rtol=2e-3, atol=0)


@pytest.mark.parametrize(("name", "eta"), [("bcd", 0), ("search", 0), ("search", 0.3)])
def test_the_thread_count_changes_nothing(name, eta):
    channels = draw_channels(Scenario(elements=133), 63, 0, "test", Link(eta=eta).csi)
    threads, solutions = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            solutions.append(solution(name, channels, Link(eta=eta)))
            assert torch.get_num_threads() == count
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(solutions[0].level, solutions[1].level)
    assert torch.equal(solutions[0].W, solutions[1].W)


@pytest.mark.parametrize("name", ALL)
def test_views_and_gradients_are_accepted(name):
    plain = draw_channels(Scenario(elements=3, direct=True), 2, 0, "test").to(torch.cdouble)
    views = plain.map(lambda gains: gains.mT.conj().resolve_conj().contiguous().requires_grad_().mH)
    design = make_solver(name).solve(views, Link(), 0)
    expected = score(make_solver(name).solve(plain, Link(), 0), plain, Link()).wsr
    torch.testing.assert_close(score(design, plain, Link()).wsr, expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("solver", "elements", "users", "bits", "message"),
    [
        (make_solver("no_ris"), 4, 2, 2, "needs direct links"),
        (make_solver("two_beams"), 4, 3, 2, "system.users must be 2"),
        (make_solver("exhaustive"), 4, 2, None, "system.bits"),
        (make_solver("exhaustive"), 11, 2, 2, "up to 20, not 11 x 2"),
        (make_solver("exhaustive"), 10, 6, 2, "up to 18 with 6 users"),
        (make_solver("search", start="exhaustive"), 50, 2, 2, "up to 20"),
    ],
)
def test_check_and_solve_refuse_alike(solver, elements, users, bits, message):
    channels = Channels(torch.ones(1, elements, 4) + 0j, torch.ones(1, users, elements) + 0j)
    with pytest.raises(InputError, match=message):
        solver.supports.require(Shape(elements, 4, users), Link(bits=bits), "exhaustive")
    with pytest.raises(InputError, match=message):
        solver.solve(channels, Link(bits=bits), 0)
