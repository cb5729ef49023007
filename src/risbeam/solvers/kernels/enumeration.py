"""The compiled bodies of `exhaustive`. A setting is a number whose digits are the levels."""

import math
from typing import Any

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inner, kernel
from risbeam.solvers.kernels.exact_powers import Goal, best_powers, ranked
from risbeam.solvers.kernels.lanes import WIDTH
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.power_control import best_lane, iterate_powers
from risbeam.solvers.kernels.rate_boundary import new_boundary
from risbeam.solvers.kernels.uplink import Batch, Uplink, refresh

# A few power steps come close to a setting's rate; only those near the best get the rest.
SCREENING, CONVERGING = (3, 1e-3), (100, 1e-5)
CONTENDER_SHARE = 0.95


def power_starts(users: int) -> Array:
    """(groups, K, WIDTH): each set of users with equal powers, then uneven shares among all."""
    sets = (np.arange(1, 2**users) >> np.arange(users)[:, None]) & 1
    uneven = np.random.default_rng(0).exponential(size=(users, -sets.shape[1] % WIDTH))
    powers = np.hstack([sets, uneven])
    return (powers / powers.sum(0)).reshape(users, -1, WIDTH).swapaxes(0, 1)


@kernel
def best_for_sum_rate(
    batch: Batch, uplink: Uplink, starts: Any, grid: Array, count: int, powers: Array, sample: int
) -> int:
    """The best of `count` settings; fills `powers[sample]`."""
    G, Hr, leak, weights = batch.G[sample], batch.Hr[sample], batch.leakage[sample], batch.weights
    H = batch.Hd[sample].astype(np.complex128)
    reflection = np.zeros(len(G), np.complex128)
    best, best_rate = 0, -1.0
    for setting in range(count):
        _advance(H, reflection, G, Hr, grid, setting)
        for k in range(uplink.users):
            for m in range(uplink.antennas):
                uplink.H[k, m] = H[k, m]
        for group in range(-(-(1 << uplink.users) // WIDTH)):
            for k in range(uplink.users):
                uplink.power[k] = starts[group, k]
            refresh(uplink, leak)
            iterate_powers(uplink, weights, None, leak, SCREENING)
            if best_lane(uplink, weights, None, leak, best_rate)[1] < CONTENDER_SHARE * best_rate:
                continue
            iterate_powers(uplink, weights, None, leak, CONVERGING)
            lane, rate = best_lane(uplink, weights, None, leak, best_rate)
            if rate > best_rate:
                best, best_rate = setting, rate
                for k in range(uplink.users):
                    powers[sample, k] = uplink.power[k][lane]
    return best


@kernel
def best_under_floors(
    batch: Batch, goal: Goal, floors: Array, grid: Array, count: int, sample: int
) -> int:
    """The best of `count` settings, each with its exact powers."""
    G, Hr, leak = batch.G[sample], batch.Hr[sample], batch.leakage[sample].astype(np.float64)
    H = batch.Hd[sample].astype(np.complex128)
    reflection, rows = np.zeros(len(G), np.complex128), np.zeros((7, len(H)))
    boundary, powers, best, best_value = new_boundary(H.shape[0], H.shape[1]), rows[6], 0, 0.0
    for setting in range(count):
        _advance(H, reflection, G, Hr, grid, setting)
        if _could_beat(best_value, H, goal, floors, powers):
            powers[:] = 0.0
            value = best_powers(goal, H, leak, floors, powers, boundary, rows)
            if value > best_value:
                best, best_value = setting, value
    return best


@inner
def _could_beat(value: float, H: Array, goal: Goal, floors: Array, gain: Array) -> bool:
    """Whether H would beat `value` if the users did not interfere; `gain` (K,) is scratch."""
    floor_wsr = spare = wsr = 0.0
    for k in range(len(H)):
        floor_wsr += goal.weights[k] * floors[k]
        gain[k] = 1e-300
        for m in range(H.shape[1]):
            gain[k] += H[k, m].real ** 2 + H[k, m].imag ** 2
    fraction = min(value / (floor_wsr + 1e-9), 1.0) if goal.enough else value
    for k in range(len(H)):
        spare -= math.expm1(fraction * floors[k]) / gain[k]
    spare += 1
    if spare < 0 or fraction < 1 or not goal.enough:
        return spare >= 0
    for k in range(len(H)):
        wsr += goal.weights[k] * math.log(math.exp(floors[k]) + spare * gain[k])
    return bool(ranked(wsr, 1.0, floor_wsr, goal.enough) > value)


@inner
def _advance(H: Array, reflection: Array, G: Array, Hr: Array, grid: Array, setting: int) -> None:
    """From the setting before, or from no reflection at all."""
    for n in range(len(G)):
        level = setting % len(grid)
        change = grid[level] - reflection[n]
        reflection[n] = grid[level]
        setting //= len(grid)
        for k in range(H.shape[0]):
            for m in range(H.shape[1]):
                H[k, m] += change * Hr[k, n] * entry(G, n, k, m)
        # Only a digit that rolls over to zero carries into the next.
        if level:
            break
