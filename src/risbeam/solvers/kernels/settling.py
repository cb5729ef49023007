"""The powers and the best lane under any objective. `ties` is None for the plain sum rate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import WIDTH, any_lane, filled, log, real
from risbeam.solvers.kernels.ties import start_ties, step_ties, tied_value
from risbeam.solvers.kernels.uplink import Uplink, refresh, step_powers

FIRST_TIE_STEPS = 3


@inner
def start_powers(uplink: Uplink, weights: NDArray[Any], ties: Any, leak: NDArray[Any]) -> None:
    """For a new H and new powers."""
    refresh(uplink, leak)
    if ties is not None:
        start_ties(ties, uplink, weights)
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
def best_lane(uplink: Uplink, weights: NDArray[Any], ties: Any) -> tuple[int, float]:
    """The lane with the highest objective, and that value in nats."""
    rate = filled(uplink.power, 0.0)
    if ties is None:
        for k in range(uplink.users):
            rate -= weights[k] * log(real(uplink.B[min(k, uplink.views - 1), k, k]))
    else:
        rate = tied_value(ties, uplink, weights)
    winner, best = 0, -1.0
    for lane in range(WIDTH):
        if best < rate[lane] < np.inf:
            winner, best = lane, rate[lane]
    return winner, best
