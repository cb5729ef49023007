"""What no method's rates may depend on, for every built-in surface and objective."""

import numpy as np
import pytest
import torch

from risbeam import Channels, InputError, solve
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.solvers.registry import SOLVERS

SURFACES = ["ideal", "varactor", {"gain_db": [-1, -4, -2], "phase_deg": [0, 110, 230]}]
OBJECTIVES = ["wsr", "max_min", "min_rates"]
PROBLEMS = [(surface, objective) for surface in SURFACES for objective in OBJECTIVES]
# Each method meets every surface and every objective, and the two exact ones every pair.
CASES = [
    (method, *problem)
    for method in SOLVERS.built_in
    if method not in ("centre", "strongest_tap")  # They run the default method on one subcarrier.
    for problem in (PROBLEMS if method in ("search", "exhaustive") else PROBLEMS[::4])
]


def drawn(antennas=2, users=2, direct=False, samples=8):
    channels = draw_channels(Scenario(4, antennas, users, direct=direct), samples, 3, "test")
    return channels.to(torch.complex128)


def solved(channels, method, surface, objective, weights=(0.3, 0.7), floors=(0.4, 0.1), **more):
    settings = {"surface": surface, "objective": objective, "weights": weights, "power_dbm": 25}
    settings |= {"min_rates": floors} if objective == "min_rates" else {}
    # Enough starts that the best does not depend on their order.
    settings |= {"steps": 30, "starts": 24} if method == "gradient" else {}
    try:
        return solve(channels, method, **settings | more)
    except InputError as error:
        if f"objective={objective}" not in str(error):
            raise
        return solved(channels, method, surface, "wsr", weights, **more)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_only_the_snr_and_the_users_that_can_be_reached_matter(case):
    method = case[0]
    channels = drawn(direct=method == "no_ris")
    G, Hr, Hd = channels.G, channels.Hr, channels.Hd
    plain = solved(channels, *case)
    # Powers of two, so that no rounding sends a search another way.
    assert solved(Channels(G * 2**17, Hr / 2**17, Hd), *case).rates == pytest.approx(plain.rates)
    louder = solved(channels, *case, power_dbm=45, noise_dbm=-97.45)
    assert louder.wsr.mean() == pytest.approx(plain.wsr.mean(), rel=1e-3)
    if method == "two_beams":
        return  # It is defined for two users, and treats the first as the main one.
    flipped = Channels(G, Hr.flip(1), None if Hd is None else Hd.flip(1))
    swapped = solved(flipped, *case, (0.7, 0.3), (0.1, 0.4))
    assert swapped.rates.mean(0)[::-1] == pytest.approx(plain.rates.mean(0), rel=0.05, abs=0.02)

    def with_silent_user(gains):
        return None if gains is None else torch.cat([gains, 0 * gains[:, :1]], 1)

    three = Channels(G, with_silent_user(Hr), with_silent_user(Hd))
    more = solved(three, *case, (0.3, 0.7, 0.5), (0.4, 0.1, 0.2))
    assert more.rates.mean(0) == pytest.approx([*plain.rates.mean(0), 0], rel=0.05, abs=0.02)


@pytest.mark.parametrize(("antennas", "users"), [(1, 3), (2, 2), (2, 3)])
@pytest.mark.parametrize("problem", PROBLEMS, ids=str)
def test_search_lies_between_random_and_exhaustive(problem, antennas, users):
    channels, weights = drawn(antennas, users, samples=30), [1 / users] * users
    # Floors that the best surface meets on about half of the channels.
    lowest = solved(channels, "exhaustive", problem[0], "max_min", weights, power_dbm=10).rates.min(
        1
    )
    floors = [float(np.median(lowest))] * users
    best, search, random = (
        solved(channels, method, *problem, weights, floors, power_dbm=10)
        for method in ("exhaustive", "search", "random")
    )

    def value(solution):
        lowest = solution.rates.min(1)
        if problem[1] == "min_rates":
            return np.where(solution.feasible, solution.wsr, lowest)
        return solution.wsr if problem[1] == "wsr" else lowest

    assert (search.feasible == best.feasible).all()
    assert (value(search) <= value(best) * 1.001).all() and (
        value(search) >= value(random) * 0.999
    ).all()
    assert value(search).mean() >= 0.99 * value(best).mean()


def test_a_table_may_have_256_states():
    table = {"gain_db": [0] * 256, "phase_deg": list(np.arange(256) * 360 / 256)}
    channels = drawn()
    fine, continuous = solve(channels, surface=table), solve(channels, bits=None)
    assert fine.wsr.mean() == pytest.approx(continuous.wsr.mean(), rel=0.005)
    assert np.allclose(fine.phase, fine.level * (2 * np.pi / 256)) and fine.level.max() > 128
