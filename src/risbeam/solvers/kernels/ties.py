"""max_min and min_rates in 16 lanes, as a sum rate whose weights follow the solution.

Where the powers are best for the objective, they are also stationary for a weighted sum rate: the
weights are the users' own plus a multiplier for each user that is *tied* to its floor. A move is
judged by those weights. A tied user's part is on 1 / SINR, the power that it will need to stay at
its floor, and so gains less than it loses.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inlined, inner
from risbeam.solvers.kernels.lanes import LaneArray, exp, filled, log, real, sqrt, where
from risbeam.solvers.kernels.uplink import TINY, Batch, Uplink, price_powers, refresh

NEWTON_STEPS = 2
LEAST_SHARE, MOST_WEIGHT = 1e-7, 1e4


class Ties(NamedTuple):
    """One thread's multipliers. `floors` (K,) are in nats; see `Objective.floors`."""

    floors: NDArray[Any]
    enough: bool
    equal: bool  # whether all floors are the same
    weight: Any  # (K,), own and multiplier together
    own: Any  # (K,), which is zero in lanes that fall short of the floors
    tied: Any  # (K,), the multiplier on 1 / SINR
    cost: Any  # (K,), the power for an SINR of 1
    sinr: Any  # (K,), what the floors ask for
    short: Any  # (1,), 1 in lanes that fall short


def new_ties(batch: Batch, floors: NDArray[Any], enough: bool) -> Ties:
    reals, equal = batch.weights.dtype, bool(np.ptp(floors) == 0)
    lanes = [LaneArray(reals, count) for count in (*[len(floors)] * 5, 1)]
    return Ties(floors.astype(reals), enough, equal, *lanes)


@inlined
def half_log_ratio(excess: Any, base: Any) -> Any:
    """log((base + excess) / base) / 2 = atanh(z), by two terms of its series."""
    z = excess / (2.0 * base + excess)
    return z * (1.0 + z * z * (1 / 3))


@inlined
def user_gain(weights: NDArray[Any], ties: Any, k: int, drop: Any, after: Any, mse: Any) -> Any:
    """About half the objective's rise when user k's `mse` shrinks by after / (after + drop)."""
    if ties is None:
        return weights[k] * half_log_ratio(drop, after)
    signal = _at_least(1.0 - mse, LEAST_SHARE)
    remaining = _at_least(after * signal + drop, after * signal * 0.01)
    saved = ties.tied[k] * mse * drop / (signal * remaining)
    return saved + ties.own[k] * half_log_ratio(drop, after) if ties.enough else saved


@inner
def start_ties(ties: Ties, uplink: Uplink, weights: NDArray[Any]) -> None:
    """Give some power to every user who is owed a rate, and guess the weights."""
    total = filled(uplink.power, 0.0)
    for k in range(uplink.users):
        uplink.power[k] = _at_least(uplink.power[k], 0.2 * (ties.floors[k] > 0) / uplink.users)
        total += uplink.power[k]
    for k in range(uplink.users):
        uplink.power[k] = uplink.power[k] / total
        ties.weight[k] = uplink.power[k] * 0.5 + weights[k] * 0.5


@inner
def step_ties(ties: Ties, uplink: Uplink, weights: NDArray[Any], leak: NDArray[Any]) -> Any:
    """`step_powers` under floors, with a step of the multipliers too."""
    users, power, price = uplink.users, uplink.power, uplink.price
    surplus = price_powers(uplink, ties.weight, leak)
    needed = filled(power, 0.0)
    for k in range(users):
        price[k] += surplus
        ties.cost[k] = (power[k] + TINY) * _mse(uplink, k) / _signal(uplink, k)
        ties.sinr[k] = np.expm1(min(ties.floors[k], 40.0))
        needed += ties.cost[k] * ties.sinr[k]
    short = needed > (0.999 if ties.enough else -1.0)
    ties.short[0] = where(short, filled(power, 1.0), 0.0)
    level = where(short, 1.0, _water_level(ties, uplink, weights))
    _share_the_floors(ties, uplink, short)

    total, weight = filled(power, TINY), filled(power, TINY)
    for k in range(users):
        own = where(short, 0.0, filled(power, weights[k]))
        wanted = _at_least(level * own * _signal(uplink, k) / price[k], ties.cost[k] * ties.sinr[k])
        if ties.floors[k] > 0:
            held = ties.cost[k] * (1.0 + ties.sinr[k]) * price[k] / level
            ties.weight[k] = _at_least(where(held < MOST_WEIGHT, held, MOST_WEIGHT), own)
        else:
            ties.weight[k] = own
        ties.own[k] = own
        # Three quarters of the way: where interference rules, full steps would only swap sides.
        price[k] = sqrt(wanted * sqrt(wanted * power[k])) + LEAST_SHARE * (ties.floors[k] > 0)
        total += price[k]
        weight += ties.weight[k]
    moved = filled(power, 0.0)
    for k in range(users):
        share = price[k] / total
        moved += (share - power[k]) * (share - power[k])
        power[k] = where(share > LEAST_SHARE * 0.01, share, 0.0)
        ties.weight[k] = where(short, ties.weight[k] / weight, ties.weight[k])
    refresh(uplink, leak)
    for k in range(users):
        signal = _signal(uplink, k)
        ties.tied[k] = (ties.weight[k] - ties.own[k]) * signal * signal * 0.5 / _mse(uplink, k)
    return moved


@inner
def tied_value(ties: Ties, uplink: Uplink, weights: NDArray[Any]) -> Any:
    """Each lane's `Objective.value` in nats, corrected to first order for unsettled powers."""
    rate = floor = above = filled(uplink.power, TINY)
    worth = 1e-9 if ties.enough else 1.0
    for k in range(uplink.users):
        own = 0.0 - log(_mse(uplink, k))
        rate += ties.weight[k] * own
        floor += ties.weight[k] * ties.floors[k]
        above += ties.weight[k] * (own - ties.floors[k])
        worth += weights[k] * ties.floors[k] * ties.enough
    fraction = rate / floor
    if not ties.enough:
        return fraction
    missed = worth * where(fraction < 1.0, fraction, 1.0)
    return where(ties.short[0] > 0.5, missed, worth + above)


@inner
def _water_level(ties: Ties, uplink: Uplink, weights: NDArray[Any]) -> Any:
    """The factor on the free users' wishes that spends the power which the tied ones leave."""
    level = filled(uplink.power, 1e20)
    for _ in range(uplink.users * ties.enough):
        left, wished = filled(uplink.power, 1.0), filled(uplink.power, 1e-20)
        for k in range(uplink.users):
            wish = weights[k] * _signal(uplink, k) / uplink.price[k]
            need = ties.cost[k] * ties.sinr[k]
            left -= where(level * wish > need, 0.0, need)
            wished += where(level * wish > need, wish, 0.0)
        level = _at_least(left, 1e-3) / wished
    return level


@inner
def _share_the_floors(ties: Ties, uplink: Uplink, short: Any) -> None:
    """In `short` lanes, ask for the SINRs of the common fraction that takes all the power."""
    users, floors, zero = uplink.users, ties.floors, filled(uplink.power, 0.0)
    if ties.equal:
        total = zero
        for k in range(users):
            total += ties.cost[k]
        for k in range(users):
            ties.sinr[k] = where(short, 1.0 / total, ties.sinr[k])
        return
    # No fraction is larger than the weakest user's alone, and Newton comes down from there.
    fraction = zero + 1e20
    for k in range(users):
        if floors[k] > 0:
            alone = log(1.0 + 1.0 / ties.cost[k]) / floors[k]
            fraction = where(alone < fraction, alone, fraction)
    for step in range(NEWTON_STEPS + 1):
        excess, slope = zero - 1.0, zero + TINY
        for k in range(users):
            growth = exp(fraction * floors[k])
            excess += ties.cost[k] * (growth - 1.0)
            slope += ties.cost[k] * growth * floors[k]
            if step == NEWTON_STEPS:
                ties.sinr[k] = where(short, _at_least(growth - 1.0, 0.0), ties.sinr[k])
        fraction -= excess / slope


@inlined
def _mse(uplink: Uplink, k: int) -> Any:
    return real(uplink.B[min(k, uplink.views - 1), k, k])


@inlined
def _signal(uplink: Uplink, k: int) -> Any:
    """SINR / (1 + SINR)."""
    return _at_least(1.0 - _mse(uplink, k), LEAST_SHARE)


@inlined
def _at_least(values: Any, least: Any) -> Any:
    return where(values > least, values, least)
