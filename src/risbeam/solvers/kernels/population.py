"""The 16 lanes as a population: whom each one serves, and the best replacing the worst."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import WIDTH, filled, uniform, where
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes
from risbeam.solvers.kernels.uplink import TINY, Uplink

# A user with less of the power than this, against its weight, does not count as served.
SERVED_SHARE = 0.02


@inner
def choose_users(
    uplink: Uplink,
    shares: NDArray[Any],
    best_power: NDArray[Any],
    size: Any,
    follow: Any,
    loyalty: Any,
    counter: int,
) -> None:
    """Split the power by `shares` (K,) within a random set of users.

    A set has `size` users more than `follow` times as many as the best so far. That one's users get
    a head start of `loyalty` in the draw, so from 1 on they always come first.
    """
    users, draw, served = uplink.users, uplink.price, 0
    for k in range(users):
        in_best = int(best_power[k] > SERVED_SHARE * shares[k])
        served += in_best
        draw[k] = uniform(draw, counter + k) - loyalty * in_best + 9.0 * (shares[k] == 0)
    size, total = size + follow * served, filled(draw, TINY)
    for k in range(users):
        ahead = filled(draw, 0.0)
        for j in range(users):
            ahead += where(draw[j] < draw[k], filled(draw, 1.0), 0.0)
        uplink.power[k] = where(ahead < where(size > 1.0, size, 1.0), filled(draw, shares[k]), 0.0)
        total += uplink.power[k]
    for k in range(users):
        uplink.power[k] = uplink.power[k] / total


@inner
def choose_lead(uplink: Uplink, counter: int) -> Any:
    """One of each lane's served users, at random."""
    lead, lowest = filled(uplink.power, 0.0), filled(uplink.power, 2.0)
    for k in range(uplink.users):
        draw = where(uplink.power[k] > 0.0, uniform(uplink.power, counter + k), 3.0)
        lead, lowest = where(draw < lowest, k, lead), where(draw < lowest, draw, lowest)
    return lead


@inner
def cull(
    surface: SurfaceLanes, uplink: Uplink, values: Any, number: Any, elements: int, count: int
) -> None:
    """Turn the `count` lanes of lowest value into copies of the best. B must be refreshed.

    `number` holds each lane's own number.
    """
    order, known = np.zeros(WIDTH, np.int64), where(values > -1.0, values, -1.0)
    for lane in range(WIDTH):
        place = 0
        for other in range(WIDTH):
            place += known[other] > known[lane] or (known[other] == known[lane] and other < lane)
        order[place] = lane
    reflection, power, H = surface.reflection, uplink.power, uplink.H
    for index in range(count):
        source, offset = order[index % (WIDTH - count)], number - order[WIDTH - 1 - index]
        target = offset * offset < 0.5
        for n in range(elements):
            reflection[n] = where(target, reflection[n][source], reflection[n])
        for k in range(uplink.users):
            power[k] = where(target, power[k][source], power[k])
            for m in range(uplink.antennas):
                H[k, m] = where(target, H[k, m][source], H[k, m])
