"""The uplink powers that are best for one channel under max_min or min_rates.

The largest common fraction of the floors is found exactly. Above the floors the sum rate is not
concave, so it is climbed along the rate region's boundary, from each set of users that may gain.
"""

import math
from typing import NamedTuple

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inlined, inner, kernel
from risbeam.solvers.kernels.rate_boundary import (
    Boundary,
    mmse_beams,
    new_boundary,
    scale_to_boundary,
    unit_sinr_power,
)

MAX_BALANCING_STEPS, MAX_CLIMBING_STEPS = 100, 100
BALANCED, CLIMBED = 1e-11, 1e-5
MAX_USERS_FOR_ALL_SETS = 4


class Goal(NamedTuple):
    """`weights` (K,) count only if meeting the floors is `enough`, as under min_rates."""

    weights: Array
    enough: bool
    leaky: bool  # whether the channel has an estimation error


@kernel
def exact_powers(
    goal: Goal, H: Array, leak: Array, floors: Array, powers: Array, first: int, stop: int
) -> None:
    """`best_powers` for samples of H and `leak` (L, K, M), and `floors` and `powers` (L, K)."""
    boundary, rows = new_boundary(H.shape[1], H.shape[2]), np.zeros((6, H.shape[1]))
    for i in range(first, stop):
        best_powers(goal, H[i], leak[i], floors[i], powers[i], boundary, rows)


@inlined
def ranked(wsr: float, fraction: float, floor_wsr: float, enough: bool) -> float:
    """`Objective.value`, where `floor_wsr` is the WSR of the floors."""
    if not enough:
        return fraction
    return wsr + 1e-9 if fraction >= 1 else fraction * (floor_wsr + 1e-9)


@inner
def best_powers(
    goal: Goal, H: Array, leak: Array, floors: Array, powers: Array, boundary: Boundary, rows: Array
) -> float:
    """Fill `powers`, and return their value in nats. If any are given, it climbs from those alone.

    `rows` (6, K) is scratch.
    """
    users, weights = len(floors), goal.weights
    surplus, feasible = rows[0], rows[1]
    given, floor_wsr, taken = False, 0.0, 0.0
    for k in range(users):
        given |= powers[k] > 0
        floor_wsr += weights[k] * floors[k]
    for k in range(users):
        boundary.power[k] = powers[k] if given else 1 / users
    mmse_beams(boundary, H, leak, goal.leaky)
    for k in range(users):
        surplus[k] = max(
            math.log1p(boundary.power[k] / unit_sinr_power(boundary, k)) - floors[k], 0.0
        )
        taken += surplus[k]

    fraction = _balance(goal, H, leak, floors, boundary, rows[2])
    for k in range(users):
        powers[k] = feasible[k] = boundary.power[k]
    if not goal.enough or fraction < 1:
        return ranked(0.0, fraction, floor_wsr, goal.enough)

    best, few = -1.0, users <= MAX_USERS_FOR_ALL_SETS
    from_given = given and taken > 0
    sets = (1 << users) - 1 if few else users + 1
    for start in range(1 if from_given else sets):
        for k in range(users):
            boundary.power[k] = feasible[k]
            if not from_given:
                surplus[k] = (start + 1) >> k & 1 if few else start in (k, users)
        wsr = floor_wsr + _climb(goal, H, leak, floors, boundary, rows)
        if wsr > best:
            best = wsr
            for k in range(users):
                powers[k] = boundary.power[k]
    return ranked(best, fraction, floor_wsr, goal.enough)


@inner
def _balance(
    goal: Goal, H: Array, leak: Array, floors: Array, boundary: Boundary, nothing: Array
) -> float:
    """The largest fraction of the floors, or any of 1 or more if that is enough."""
    fraction = 0.0
    for k in range(len(floors)):
        nothing[k] = 0.0
    for _ in range(MAX_BALANCING_STEPS):
        before, fraction = fraction, scale_to_boundary(boundary, nothing, floors, fraction or 1.0)
        if fraction <= before * (1 + BALANCED) or (goal.enough and fraction >= 1):
            break
        mmse_beams(boundary, H, leak, goal.leaky)
    return fraction


@inner
def _climb(
    goal: Goal, H: Array, leak: Array, floors: Array, boundary: Boundary, rows: Array
) -> float:
    """From powers that meet the floors and the direction `rows[0]`; returns the WSR above them."""
    tried, surplus, normal, kept, slope = rows[0], rows[2], rows[3], rows[4], rows[5]
    best, length = -1.0, 1.0
    for _ in range(MAX_CLIMBING_STEPS):
        t = 0.0
        for _ in range(MAX_BALANCING_STEPS):
            mmse_beams(boundary, H, leak, goal.leaky)
            before, t = t, scale_to_boundary(boundary, floors, tried, t or 1.0)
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
                surplus[k], normal[k], kept[k] = t * tried[k], boundary.normal[k], boundary.power[k]
            boundary.power[k] = kept[k]
            slope[k] = length * math.log(max(goal.weights[k] / normal[k], 1e-30))
        if _step_along_boundary(surplus, normal, slope, tried) < CLIMBED:
            break
    return best


@inner
def _step_along_boundary(surplus: Array, normal: Array, slope: Array, moved: Array) -> float:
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
