"""Power control, and each lane's value. `multipliers` is None for the plain sum rate."""

from typing import Any

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inner
from risbeam.solvers.kernels.exact_powers import Goal, best_powers
from risbeam.solvers.kernels.lanes import WIDTH, any_lane, filled, log
from risbeam.solvers.kernels.multipliers import estimated_value, start_multipliers, step_multipliers
from risbeam.solvers.kernels.rate_boundary import new_boundary
from risbeam.solvers.kernels.uplink import Uplink, refresh, step_powers, user_mse

FIRST_MULTIPLIER_STEPS = 3
MAX_LANES_CHECKED = 8
# Values within this share of one another count as one solution.
SAME_VALUE = 1e-4


@inner
def start_powers(uplink: Uplink, weights: Array, multipliers: Any, leak: Array) -> None:
    """Bring B and the multipliers up to date after H and the powers were replaced."""
    if multipliers is not None:
        start_multipliers(multipliers, uplink, weights)
    refresh(uplink, leak)
    if multipliers is not None:
        for _ in range(FIRST_MULTIPLIER_STEPS):
            step_multipliers(multipliers, uplink, weights, leak)


@inner
def iterate_powers(
    uplink: Uplink, weights: Array, multipliers: Any, leak: Array, limits: tuple[int, float]
) -> None:
    """Step the powers; `limits` is the most steps, and the move below which all lanes stop."""
    steps, tolerance = limits
    for _ in range(steps):
        if multipliers is None:
            moved = step_powers(uplink, weights, leak)
        else:
            step_multipliers(multipliers, uplink, weights, leak)
            moved = step_multipliers(multipliers, uplink, weights, leak)
        if not any_lane(moved > tolerance * tolerance):
            break


@inner
def best_lane(
    uplink: Uplink, weights: Array, multipliers: Any, leak: Array, to_beat: float
) -> tuple[int, float]:
    """The lane with the highest objective, and that value in nats. It may be below `to_beat`."""
    if multipliers is not None:
        return _best_by_exact_powers(uplink, weights, multipliers, leak, to_beat)
    return _highest_below(lane_values(uplink, weights, multipliers), np.inf)


@inner
def lane_values(uplink: Uplink, weights: Array, multipliers: Any) -> Any:
    """Each lane's objective in nats; under floors, an estimate."""
    if multipliers is not None:
        return estimated_value(multipliers, uplink, weights)
    rate = filled(uplink.power, 0.0)
    for k in range(uplink.users):
        rate -= weights[k] * log(user_mse(uplink, k))
    return rate


@inner
def _best_by_exact_powers(
    uplink: Uplink, weights: Array, multipliers: Any, leak: Array, to_beat: float
) -> tuple[int, float]:
    """Under strong interference the powers converge slowly, and the estimates can be too high."""
    users, antennas = uplink.users, uplink.antennas
    estimates = estimated_value(multipliers, uplink, weights)
    goal = Goal(weights.astype(np.float64), multipliers.enough, uplink.receivers > 1)
    floors, exact_leak = multipliers.floors.astype(np.float64), leak.astype(np.float64)
    boundary, rows = new_boundary(users, antennas), np.zeros((7, users))
    H, powers = np.zeros((users, antennas), np.complex128), rows[6]
    winner, best, estimate = 0, -1.0, np.inf
    for _ in range(MAX_LANES_CHECKED):
        lane, estimate = _highest_below(estimates, estimate * (1 - SAME_VALUE))
        if estimate < max(best, to_beat) * (1 + SAME_VALUE):
            break
        for k in range(users):
            powers[k] = uplink.power[k][lane]
            for m in range(antennas):
                H[k, m] = uplink.H[k, m][lane]
        value = best_powers(goal, H, exact_leak, floors, powers, boundary, rows)
        if value > best:
            winner, best = lane, value
    return winner, best


@inner
def _highest_below(values: Any, ceiling: float) -> tuple[int, float]:
    """The lane of the highest value below `ceiling`, and that value."""
    winner, best = 0, -1.0
    for lane in range(WIDTH):
        if best < values[lane] < ceiling:
            winner, best = lane, values[lane]
    return winner, best
