"""The powers and the best lane under any objective. `ties` is None for the plain sum rate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.exact_powers import Goal, best_powers
from risbeam.solvers.kernels.lanes import WIDTH, any_lane, filled, log, real
from risbeam.solvers.kernels.rate_boundary import new_boundary
from risbeam.solvers.kernels.ties import start_ties, step_ties, tied_value
from risbeam.solvers.kernels.uplink import Uplink, refresh, step_powers

FIRST_TIE_STEPS = 3
MOST_LANES_CHECKED = 8
# Values within this share of one another count as one solution.
SAME_VALUE = 1e-4


@inner
def start_powers(uplink: Uplink, weights: NDArray[Any], ties: Any, leak: NDArray[Any]) -> None:
    """For a new H and new powers."""
    if ties is not None:
        start_ties(ties, uplink, weights)
    refresh(uplink, leak)
    if ties is not None:
        for _ in range(FIRST_TIE_STEPS):
            step_ties(ties, uplink, weights, leak)


@inner
def settle_powers(
    uplink: Uplink, weights: NDArray[Any], ties: Any, leak: NDArray[Any], limits: tuple[int, float]
) -> None:
    """Step the powers; `limits` is the most steps, and the move below which all lanes stop."""
    steps, tolerance = limits
    for _ in range(steps):
        if ties is None:
            moved = step_powers(uplink, weights, leak)
        else:
            step_ties(ties, uplink, weights, leak)
            moved = step_ties(ties, uplink, weights, leak)
        if not any_lane(moved > tolerance * tolerance):
            break


@inner
def best_lane(
    uplink: Uplink, weights: NDArray[Any], ties: Any, leak: NDArray[Any], to_beat: float
) -> tuple[int, float]:
    """The lane with the highest objective, and that value in nats. It may be below `to_beat`."""
    if ties is not None:
        return _best_by_exact_powers(uplink, weights, ties, leak, to_beat)
    return _highest_below(lane_values(uplink, weights, ties), np.inf)


@inner
def lane_values(uplink: Uplink, weights: NDArray[Any], ties: Any) -> Any:
    """Each lane's objective in nats; under floors, an estimate."""
    if ties is not None:
        return tied_value(ties, uplink, weights)
    rate = filled(uplink.power, 0.0)
    for k in range(uplink.users):
        rate -= weights[k] * log(real(uplink.B[min(k, uplink.views - 1), k, k]))
    return rate


@inner
def _best_by_exact_powers(
    uplink: Uplink, weights: NDArray[Any], ties: Any, leak: NDArray[Any], to_beat: float
) -> tuple[int, float]:
    """Where interference rules, the lanes' powers settle slowly, and their values can flatter."""
    users, antennas, estimates = uplink.users, uplink.antennas, tied_value(ties, uplink, weights)
    goal = Goal(weights.astype(np.float64), ties.enough, uplink.views > 1)
    floors, exact_leak = ties.floors.astype(np.float64), leak.astype(np.float64)
    edge, rows = new_boundary(users, antennas), np.zeros((7, users))
    H, powers = np.zeros((users, antennas), np.complex128), rows[6]
    winner, best, estimate = 0, -1.0, np.inf
    for _ in range(MOST_LANES_CHECKED):
        lane, estimate = _highest_below(estimates, estimate * (1 - SAME_VALUE))
        if estimate < max(best, to_beat) * (1 + SAME_VALUE):
            break
        for k in range(users):
            powers[k] = uplink.power[k][lane]
            for m in range(antennas):
                H[k, m] = uplink.H[k, m][lane]
        value = best_powers(goal, H, exact_leak, floors, powers, edge, rows)
        if value > best:
            winner, best = lane, value
    return winner, best


@inner
def _highest_below(values: Any, ceiling: float) -> tuple[int, float]:
    winner, best = 0, -1.0
    for lane in range(WIDTH):
        if best < values[lane] < ceiling:
            winner, best = lane, values[lane]
    return winner, best
