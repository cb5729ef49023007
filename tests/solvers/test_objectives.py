import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import risbeam
from tests.solvers.brute_force import UNIT, channel_of, rates_of, rayleigh, two_user_rates

pytestmark = pytest.mark.filterwarnings("ignore:the given arrays")


def least_power(H, rates):
    """The second-order cone program of Wiesel, Eldar and Shamai, solved in the downlink."""
    users, antennas = H.shape
    root = np.sqrt(2.0**rates - 1)

    def margins(x):
        received = H @ x.view(complex).reshape(antennas, users)
        others = (abs(received) ** 2 * (1 - np.eye(users))).sum(1)
        return received.diagonal().real - root * np.sqrt(1 + others)

    start = np.ascontiguousarray(np.linalg.pinv(H) * root).ravel().view(float)
    limits = {"type": "ineq", "fun": lambda x: margins(np.ascontiguousarray(x))}
    options = {"ftol": 1e-12, "maxiter": 500}
    found = minimize(
        lambda x: x @ x, start, jac=lambda x: 2 * x, constraints=limits, options=options
    )
    assert margins(found.x).min() > -1e-6
    return found.fun


@pytest.mark.parametrize(("users", "antennas"), [(3, 3), (4, 5), (4, 4)])
def test_w_agrees_with_a_convex_solution(users, antennas):
    links = rayleigh(3, 6, antennas, users, direct=True)
    uneven = np.linspace(0.5, 1.5, users)
    fair, above, short = (
        risbeam.solve(links, "random", **UNIT, **objective)
        for objective in (
            {"objective": "max_min"},
            {"objective": "min_rates", "min_rates": 0.5 * uneven},
            {"objective": "min_rates", "min_rates": 9 * uneven},
        )
    )
    assert (
        np.ptp(fair.rates, axis=1).max() < 1e-7
        and np.ptp(short.rates / uneven, axis=1).max() < 1e-7
    )
    assert above.feasible.all() and not short.feasible.any()
    for i, H in enumerate(channel_of(links, fair)):
        # No less power reaches these rates, so none of them could be higher.
        for found in (fair, above, short):
            assert least_power(H, found.rates[i]) == pytest.approx(1, abs=1e-4)
        # Nor does moving rate between users raise the sum above the floors.
        for loser, winner in zip(range(users), np.roll(range(users), 1), strict=True):
            traded = above.rates[i] + 0.02 * (np.eye(users)[winner] - np.eye(users)[loser])
            assert (traded < 0.5 * uneven).any() or least_power(H, traded) > 1 - 1e-5


@pytest.mark.parametrize("direct", [False, True])
def test_exhaustive_finds_both_optima(direct):
    links, weights = rayleigh(5, 5, 2, 2, direct, gain=0.7), np.array([0.7, 0.3])
    rates = two_user_rates(links, [1, -1])
    settings = {"bits": 1, "weights": weights, **UNIT}
    fair = risbeam.solve(links, "exhaustive", objective="max_min", **settings)
    assert fair.rates.min(1) == pytest.approx(rates.min(-1).max((1, 2)), abs=2e-3)
    floored = risbeam.solve(
        links, "exhaustive", objective="min_rates", min_rates=[0.2, 1], **settings
    )
    best = np.where((rates >= [0.2, 1]).all(-1), rates @ weights, 0).max((1, 2))
    assert floored.wsr == pytest.approx(best, abs=2e-3)


@pytest.mark.parametrize("users", [3, 4])
@pytest.mark.parametrize("floor", [None, 0.6])
def test_search_is_within_a_percent_of_exhaustive(users, floor):
    links = rayleigh(10, 8, 4, users, gain=0.6)
    aim = (
        {"objective": "min_rates", "min_rates": [floor] * users}
        if floor
        else {"objective": "max_min"}
    )
    found, best = (risbeam.solve(links, m, bits=1, **aim, **UNIT) for m in ("search", "exhaustive"))
    value = [(one.wsr if floor else one.rates.min(1)).mean() for one in (found, best)]
    assert 0.99 < value[0] / value[1] < 1.0001 and found.feasible.all()


@given(
    seed=st.integers(0, 999),
    floors=st.lists(st.sampled_from([0, 0.3, 1, 2.5, 40]), min_size=1, max_size=5),
    antennas=st.integers(1, 4),
    method=st.sampled_from(["search", "ao", "random", "no_ris"]),
    surface=st.sampled_from(["ideal", "varactor"]),
)
def test_feasible_says_exactly_where_the_floors_are_met(seed, floors, antennas, method, surface):
    links = rayleigh(4, 6, antennas, len(floors), direct=True, seed=seed)
    settings = {"surface": surface, "min_rates": floors, **UNIT}
    found = risbeam.solve(links, method, objective="min_rates", **settings)
    H = links["Hd"] if method == "no_ris" else channel_of(links, found)
    assert (found.feasible == (rates_of(H, found.W) >= floors).all(1)).all()
    owed = np.array(floors) > 0
    if not found.feasible.all():
        fractions = found.rates[~found.feasible][:, owed] / np.array(floors)[owed]
        assert np.ptp(fractions, axis=1).max() < 1e-6


def test_weights_play_no_part_in_max_min_and_a_dead_user_breaks_nothing():
    links = rayleigh(4, 8, 3, 2)
    even, uneven = (
        risbeam.solve(links, objective="max_min", weights=q, **UNIT) for q in (None, [1, 0])
    )
    assert (even.rates == uneven.rates).all()
    links["Hr"][0, 1] = 0
    found = risbeam.solve(links, objective="max_min", **UNIT)
    assert found.rates[0, 1] == 0 and found.rates[1:].min() > 1


def test_with_errors_the_objective_is_on_expected_rates():
    links, settings = rayleigh(40, 16, 4, 2, gain=0.5), {"eta": 0.1, **UNIT}
    fair = risbeam.solve(links, objective="max_min", **settings).rates
    plain = risbeam.solve(links, weights=[0.9, 0.1], **settings)
    assert abs(fair[:, 0] - fair[:, 1]).mean() < 0.05 * fair.mean()
    floor = 0.8 * fair.min()
    assert (plain.rates.min(1) < floor).mean() > 0.5
    floors = {"objective": "min_rates", "min_rates": [floor] * 2, "weights": [0.9, 0.1]}
    floored = risbeam.solve(links, **floors, **settings)
    assert floored.feasible.mean() > 0.9 and np.median(floored.rates[:, 1]) < 1.15 * floor


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "min_rates"}, "needs qos.min_rates"),
        ({"objective": "min_rates", "min_rates": [1, -1]}, "qos.min_rates"),
        ({"objective": "min_rates", "min_rates": [1]}, "each of the 2 users"),
        ({"objective": "fair"}, "objective must be one of"),
        ({"objective": "max_min", "method": "bcd"}, "bcd .* objective=max_min"),
        ({"objective": "max_min", "start": "bcd"}, "method.start=bcd .* objective=max_min"),
    ],
)
def test_what_cannot_be_asked_is_refused(settings, message):
    with pytest.raises(risbeam.InputError, match=message):
        risbeam.solve(rayleigh(1, 6, 4, 2), **UNIT, **settings)
