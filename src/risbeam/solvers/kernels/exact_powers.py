"""The uplink powers that are best for one channel under max_min or min_rates.

The largest common fraction of the floors is found exactly. Above the floors the sum rate is not
concave, so it is climbed along the edge of the rates, from each set of users that may gain.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inlined, inner, kernel
from risbeam.solvers.kernels.rate_boundary import (
    Boundary,
    aim_beams,
    disturbance,
    new_boundary,
    reach,
)

MAX_BALANCING_STEPS, MAX_CLIMBING_STEPS = 100, 100
BALANCED, CLIMBED = 1e-11, 1e-5
MAX_USERS_FOR_ALL_SETS = 4


class Goal(NamedTuple):
    """`weights` (K,) count only if meeting the floors is `enough`, as under min_rates."""

    weights: NDArray[Any]
    enough: bool
    leaky: bool


@kernel
def exact_powers(
    goal: Goal,
    H: NDArray[Any],
    leak: NDArray[Any],
    floors: NDArray[Any],
    powers: NDArray[Any],
    first: int,
    stop: int,
) -> None:
    """`best_powers` for samples of H and `leak` (L, K, M), and `floors` and `powers` (L, K)."""
    edge, rows = new_boundary(H.shape[1], H.shape[2]), np.zeros((6, H.shape[1]))
    for i in range(first, stop):
        best_powers(goal, H[i], leak[i], floors[i], powers[i], edge, rows)


@inlined
def ranked(wsr: float, fraction: float, worth: float, enough: bool) -> float:
    """`Objective.value`, where `worth` is the WSR of the floors."""
    if not enough:
        return fraction
    return wsr + 1e-9 if fraction >= 1 else fraction * (worth + 1e-9)


@inner
def best_powers(
    goal: Goal,
    H: NDArray[Any],
    leak: NDArray[Any],
    floors: NDArray[Any],
    powers: NDArray[Any],
    edge: Boundary,
    rows: NDArray[Any],
) -> float:
    """Fill `powers`, and return their value in nats. If any are given, it climbs from those alone.

    `rows` (6, K) is scratch.
    """
    users, weights = len(floors), goal.weights
    surplus, feasible = rows[0], rows[1]
    given, worth, taken = False, 0.0, 0.0
    for k in range(users):
        given |= powers[k] > 0
        worth += weights[k] * floors[k]
    for k in range(users):
        edge.power[k] = powers[k] if given else 1 / users
    aim_beams(edge, H, leak, goal.leaky)
    for k in range(users):
        surplus[k] = max(math.log1p(edge.power[k] / disturbance(edge, k)) - floors[k], 0.0)
        taken += surplus[k]

    fraction = _balance(goal, H, leak, floors, edge, rows[2])
    for k in range(users):
        powers[k] = feasible[k] = edge.power[k]
    if not goal.enough or fraction < 1:
        return ranked(0.0, fraction, worth, goal.enough)

    best, few = -1.0, users <= MAX_USERS_FOR_ALL_SETS
    from_given = given and taken > 0
    for start in range(1 if from_given else (1 << users) - 1 if few else users + 1):
        for k in range(users):
            edge.power[k] = feasible[k]
            if not from_given:
                surplus[k] = (start + 1) >> k & 1 if few else start in (k, users)
        wsr = worth + _climb(goal, H, leak, floors, edge, rows)
        if wsr > best:
            best = wsr
            for k in range(users):
                powers[k] = edge.power[k]
    return ranked(best, fraction, worth, goal.enough)


@inner
def _balance(
    goal: Goal,
    H: NDArray[Any],
    leak: NDArray[Any],
    floors: NDArray[Any],
    edge: Boundary,
    nothing: NDArray[Any],
) -> float:
    """The largest fraction of the floors, or any of 1 or more if that is enough."""
    fraction = 0.0
    for k in range(len(floors)):
        nothing[k] = 0.0
    for _ in range(MAX_BALANCING_STEPS):
        before, fraction = fraction, reach(edge, nothing, floors, fraction or 1.0)
        if fraction <= before * (1 + BALANCED) or (goal.enough and fraction >= 1):
            break
        aim_beams(edge, H, leak, goal.leaky)
    return fraction


@inner
def _climb(
    goal: Goal,
    H: NDArray[Any],
    leak: NDArray[Any],
    floors: NDArray[Any],
    edge: Boundary,
    rows: NDArray[Any],
) -> float:
    """From powers that meet the floors and the direction `rows[0]`; returns the WSR above them."""
    tried, surplus, normal, kept, slope = rows[0], rows[2], rows[3], rows[4], rows[5]
    best, length = -1.0, 1.0
    for _ in range(MAX_CLIMBING_STEPS):
        t = 0.0
        for _ in range(MAX_BALANCING_STEPS):
            aim_beams(edge, H, leak, goal.leaky)
            before, t = t, reach(edge, floors, tried, t or 1.0)
            # Closely enough to judge the step; the next goes on from here.
            if t <= before * (1 + 1e-4):
                break
        wsr = 0.0
        for k in range(len(floors)):
            wsr += goal.weights[k] * t * tried[k]
        gained, best = wsr > best, max(wsr, best)
        length = min(1.5 * length, 100.0) if gained else length / 4
        for k in range(len(floors)):
            if gained:
                surplus[k], normal[k], kept[k] = t * tried[k], edge.normal[k], edge.power[k]
            edge.power[k] = kept[k]
            slope[k] = length * math.log(max(goal.weights[k] / normal[k], 1e-30))
        if _step_along_edge(surplus, normal, slope, tried) < CLIMBED:
            break
    return best


@inner
def _step_along_edge(
    surplus: NDArray[Any], normal: NDArray[Any], slope: NDArray[Any], moved: NDArray[Any]
) -> float:
    """moved = max(0, surplus + slope - level), at no cost in power; returns the largest change."""
    users, level = len(surplus), -math.inf
    for _ in range(users):
        excess = cost = 0.0
        for k in range(users):
            above = surplus[k] + slope[k] > level
            excess += normal[k] * (slope[k] if above else -surplus[k])
            cost += normal[k] * above
        level = excess / cost if cost > 0 else level
    largest = total = 0.0
    for k in range(users):
        moved[k] = max(surplus[k] + slope[k] - level, 0.0)
        largest, total = max(largest, abs(moved[k] - surplus[k])), total + moved[k]
    return largest if total > 0 else 0.0
