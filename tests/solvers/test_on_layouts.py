"""The solvers on subcarriers, users with several antennas, and observers."""

import math
import random

import pytest
import torch

import risbeam
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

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
@pytest.mark.parametrize("name", ["random", "no_ris", "gradient"])
@pytest.mark.parametrize("seed", range(10))
def test_random_problems_get_feasible_designs(name, seed):
    pick = random.Random(seed).choice
    users, antennas, observers = pick([1, 2, 3]), pick([1, 2]), pick([0, 0, 1])
    channels = rayleigh(2, pick([None, 1, 3]), 4, pick([1, 3]), users * antennas + observers, seed)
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
