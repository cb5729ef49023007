"""max_min and min_rates in 16 lanes, as a sum rate with Lagrange multipliers in its weights.

A *floor* is a user's minimum rate. Where the powers are best for the objective, they are also
stationary for a weighted sum rate: each user's own weight, plus a multiplier if its floor is an
active constraint. A move is judged by those weights. The multiplier applies to 1 / SINR, the power
that the user needs to stay at its floor, so a rise in that SINR gains less than a fall loses.
"""

from typing import Any, NamedTuple

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inlined, inner
from risbeam.solvers.kernels.lanes import LaneArray, exp, filled, log, sqrt, where
from risbeam.solvers.kernels.uplink import TINY, Batch, Uplink, price_powers, refresh, user_mse

NEWTON_STEPS = 2
MIN_SHARE, MAX_WEIGHT = 1e-7, 1e4


class Multipliers(NamedTuple):
    """One thread's multipliers. `floors` (K,) are in nats; see `Objective.floors`."""

    floors: Array
    enough: bool  # true for min_rates, false for max_min
    equal: bool  # whether all floors are the same
    weight: Any  # (K,), own and multiplier together
    own: Any  # (K,), the user's own weight, or zero in lanes that miss the floors
    active: Any  # (K,), an active constraint's multiplier on 1 / SINR
    cost: Any  # (K,), the power for an SINR of 1
    sinr: Any  # (K,), what the floors ask for
    missed: Any  # (1,), 1 in lanes that miss the floors, and always for max_min


def new_multipliers(batch: Batch, floors: Array, enough: bool) -> Multipliers:
    reals, equal = batch.weights.dtype, bool(np.ptp(floors) == 0)
    lanes = [LaneArray(reals, count) for count in (*[len(floors)] * 5, 1)]
    return Multipliers(floors.astype(reals), enough, equal, *lanes)


@inlined
def half_log_ratio(excess: Any, base: Any) -> Any:
    """log((base + excess) / base) / 2 = atanh(z), by two terms of its series."""
    z = excess / (2.0 * base + excess)
    return z * (1.0 + z * z * (1 / 3))


@inlined
def user_gain(weights: Array, multipliers: Any, k: int, drop: Any, after: Any, mse: Any) -> Any:
    """About half the objective's rise when user k's `mse` shrinks by after / (after + drop)."""
    if multipliers is None:
        return weights[k] * half_log_ratio(drop, after)
    signal = _at_least(1.0 - mse, MIN_SHARE)
    remaining = _at_least(after * signal + drop, after * signal * 0.01)
    saved = multipliers.active[k] * mse * drop / (signal * remaining)
    if not multipliers.enough:
        return saved
    return saved + multipliers.own[k] * half_log_ratio(drop, after)


@inner
def start_multipliers(multipliers: Multipliers, uplink: Uplink, weights: Array) -> None:
    """Give some power to every user who has a floor, and guess the weights."""
    total = filled(uplink.power, 0.0)
    for k in range(uplink.users):
        least = 0.2 / uplink.users if multipliers.floors[k] > 0 else 0.0
        uplink.power[k] = _at_least(uplink.power[k], least)
        total += uplink.power[k]
    for k in range(uplink.users):
        uplink.power[k] = uplink.power[k] / total
        multipliers.weight[k] = uplink.power[k] * 0.5 + weights[k] * 0.5


@inner
def step_multipliers(multipliers: Multipliers, uplink: Uplink, weights: Array, leak: Array) -> Any:
    """`step_powers` under floors, with a step of the multipliers too."""
    users, power, price = uplink.users, uplink.power, uplink.price
    power_price = price_powers(uplink, multipliers.weight, leak)
    floors, cost, sinr = multipliers.floors, multipliers.cost, multipliers.sinr
    needed = filled(power, 0.0)
    for k in range(users):
        price[k] += power_price
        cost[k] = (power[k] + TINY) * user_mse(uplink, k) / _signal(uplink, k)
        sinr[k] = np.expm1(min(floors[k], 40.0))
        needed += cost[k] * sinr[k]
    missed = needed > (0.999 if multipliers.enough else -1.0)
    multipliers.missed[0] = where(missed, filled(power, 1.0), 0.0)
    level = where(missed, 1.0, _water_level(multipliers, uplink, weights))
    _common_fraction(multipliers, uplink, missed)

    total, weight = filled(power, TINY), filled(power, TINY)
    for k in range(users):
        own = where(missed, 0.0, filled(power, weights[k]))
        wanted = _at_least(level * own * _signal(uplink, k) / price[k], cost[k] * sinr[k])
        if floors[k] > 0:
            binding = cost[k] * (1.0 + sinr[k]) * price[k] / level
            multipliers.weight[k] = _at_least(where(binding < MAX_WEIGHT, binding, MAX_WEIGHT), own)
        else:
            multipliers.weight[k] = own
        multipliers.own[k] = own
        # Three quarters of the way: under strong interference, full steps would oscillate.
        price[k] = sqrt(wanted * sqrt(wanted * power[k])) + MIN_SHARE * (floors[k] > 0)
        total += price[k]
        weight += multipliers.weight[k]
    moved = filled(power, 0.0)
    for k in range(users):
        share = price[k] / total
        moved += (share - power[k]) * (share - power[k])
        power[k] = where(share > MIN_SHARE * 0.01, share, 0.0)
        multipliers.weight[k] = where(missed, multipliers.weight[k] / weight, multipliers.weight[k])
    refresh(uplink, leak)
    for k in range(users):
        signal, multiplier = _signal(uplink, k), multipliers.weight[k] - multipliers.own[k]
        multipliers.active[k] = multiplier * signal * signal * 0.5 / user_mse(uplink, k)
    return moved


@inner
def estimated_value(multipliers: Multipliers, uplink: Uplink, weights: Array) -> Any:
    """Each lane's `Objective.value` in nats, corrected to first order for inexact powers."""
    rate = floor = above = filled(uplink.power, TINY)
    floor_wsr = 1e-9
    for k in range(uplink.users):
        own = 0.0 - log(user_mse(uplink, k))
        rate += multipliers.weight[k] * own
        floor += multipliers.weight[k] * multipliers.floors[k]
        above += multipliers.weight[k] * (own - multipliers.floors[k])
        floor_wsr += weights[k] * multipliers.floors[k]
    fraction = rate / floor
    if not multipliers.enough:
        return fraction
    reached = floor_wsr * where(fraction < 1.0, fraction, 1.0)
    return where(multipliers.missed[0] > 0.5, reached, floor_wsr + above)


@inner
def _water_level(multipliers: Multipliers, uplink: Uplink, weights: Array) -> Any:
    """The factor on the users' demands for power that spends what the active floors leave."""
    level = filled(uplink.power, 1e20)
    for _ in range(uplink.users if multipliers.enough else 0):
        left, demanded = filled(uplink.power, 1.0), filled(uplink.power, 1e-20)
        for k in range(uplink.users):
            demand = weights[k] * _signal(uplink, k) / uplink.price[k]
            need = multipliers.cost[k] * multipliers.sinr[k]
            left -= where(level * demand > need, 0.0, need)
            demanded += where(level * demand > need, demand, 0.0)
        level = _at_least(left, 1e-3) / demanded
    return level


@inner
def _common_fraction(multipliers: Multipliers, uplink: Uplink, missed: Any) -> None:
    """In `missed` lanes, ask for the SINRs of the common fraction that takes all the power."""
    users, floors, zero = uplink.users, multipliers.floors, filled(uplink.power, 0.0)
    if multipliers.equal:
        total = zero
        for k in range(users):
            total += multipliers.cost[k]
        for k in range(users):
            multipliers.sinr[k] = where(missed, 1.0 / total, multipliers.sinr[k])
        return
    # No fraction is larger than the weakest user's alone, and Newton comes down from there.
    fraction = zero + 1e20
    for k in range(users):
        if floors[k] > 0:
            alone = log(1.0 + 1.0 / multipliers.cost[k]) / floors[k]
            fraction = where(alone < fraction, alone, fraction)
    for step in range(NEWTON_STEPS + 1):
        excess, slope = zero - 1.0, zero + TINY
        for k in range(users):
            growth = exp(fraction * floors[k])
            excess += multipliers.cost[k] * (growth - 1.0)
            slope += multipliers.cost[k] * growth * floors[k]
            if step == NEWTON_STEPS:
                sinr = _at_least(growth - 1.0, 0.0)
                multipliers.sinr[k] = where(missed, sinr, multipliers.sinr[k])
        fraction -= excess / slope


@inlined
def _signal(uplink: Uplink, k: int) -> Any:
    """SINR / (1 + SINR)."""
    return _at_least(1.0 - user_mse(uplink, k), MIN_SHARE)


@inlined
def _at_least(values: Any, least: Any) -> Any:
    return where(values > least, values, least)
