"""The main loop of `search`: rounds of threshold accepting, each from 16 starts at once.

A round draws its starts, and then alternates a pass over the elements with power control. Now and
then the worst lanes become copies of the best. The best lane may then replace the incumbent.
"""

from typing import Any, NamedTuple

import numpy as np

from risbeam.solvers.kernels.cascade_pass import cascade_pass
from risbeam.solvers.kernels.compiled import Array, inner, kernel
from risbeam.solvers.kernels.element_pass import element_pass
from risbeam.solvers.kernels.lanes import WIDTH, add_product, filled, uniform, where
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.power_control import (
    best_lane,
    iterate_powers,
    lane_values,
    start_powers,
)
from risbeam.solvers.kernels.starting_points import (
    align_surface,
    choose_lead,
    choose_users,
    draw_beams,
)
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes
from risbeam.solvers.kernels.two_user_pass import two_user_pass, two_user_turns
from risbeam.solvers.kernels.uplink import Batch, Uplink, refresh, served_users

# How many power steps to take at most, and the move below which to stop.
AFTER_PASS = (1, 1e-2)
AFTER_ROUND = (4, 3e-3)
AT_END = (30, 1e-4)


class Schedule(NamedTuple):
    """What the lanes do in each round. Fields typed Any are lanes."""

    passes: Array  # (rounds,)
    threshold: Array  # (rounds, passes), the loss accepted, in units of the mean change
    replaced: Array  # (rounds, passes), how many lanes `replace_worst` then replaces
    beam_steps: Array  # (rounds,), see `draw_beams`
    shares: Array  # (K,), and the next three: see `choose_users`
    size: Any  # (rounds,)
    relative: Any  # (rounds,)
    bias: Any  # (rounds,)
    keep: Any  # (rounds,), the chance that an element starts as in the incumbent
    inherit: Any  # (rounds,), the share of the starting powers that comes from the incumbent
    lane_index: Any  # (1,), 0 to 15


class Incumbents(NamedTuple):
    """Each sample's best solution so far, and the Gram matrices that shape its starts."""

    antenna_gram: Array  # (L, M, M)
    user_gram: Array  # (L, K, K)
    reflection: Array  # (L, N)
    power: Array  # (L, K)


@kernel
def run_rounds(
    schedule: Schedule,
    surface: SurfaceLanes,
    uplink: Uplink,
    beams: Any,
    multipliers: Any,
    batch: Batch,
    incumbents: Incumbents,
    seed: int,
    first: int,
    stop: int,
) -> None:
    """Search samples `first` to `stop`, and leave the best of each in `incumbents`."""
    weights, users, rounds = batch.weights, uplink.users, len(schedule.passes)
    beam_draws = 2 * (users + 1) * uplink.antennas
    draws = beam_draws + 2 * users + batch.G.shape[1] + schedule.threshold.shape[1]
    for sample in range(first, stop):
        G, Hr, Hd, leak = batch.G[sample], batch.Hr[sample], batch.Hd[sample], batch.leakage[sample]
        antenna_gram, user_gram = incumbents.antenna_gram[sample], incumbents.user_gram[sample]
        best, best_power, best_rate = incumbents.reflection[sample], incumbents.power[sample], -1.0
        mean_change = filled(uplink.power, 0.0)
        for r in range(rounds):
            counter = seed + (sample * rounds + r) * draws
            size, relative, bias = schedule.size[r], schedule.relative[r], schedule.bias[r]
            choose_users(uplink, schedule.shares, best_power, size, relative, bias, counter)
            lead, beam_steps = choose_lead(uplink, counter + users), schedule.beam_steps[r]
            counter += 2 * users
            draw_beams(beams, surface, uplink, antenna_gram, user_gram, lead, beam_steps, counter)
            align_surface(surface, uplink, G, Hr)
            counter += beam_draws
            for n in range(len(G)):
                kept = schedule.keep[r] > uniform(beams, counter + n)
                surface.reflection[n] = where(kept, best[n], surface.reflection[n])
            for k in range(users):
                uplink.power[k] += schedule.inherit[r] * (best_power[k] - uplink.power[k])
            reflect(surface, uplink, G, Hr, Hd)
            start_powers(uplink, weights, multipliers, leak)

            for index in range(schedule.passes[r]):
                # Unequal, so that copies of one lane part ways.
                jitter = 0.75 + 0.5 * uniform(beams, counter + len(G) + index)
                threshold = mean_change * jitter * schedule.threshold[r, index]
                mean_change = run_pass(surface, uplink, G, Hr, weights, multipliers, threshold)
                refresh(uplink, leak)
                iterate_powers(uplink, weights, multipliers, leak, AFTER_PASS)
                count = schedule.replaced[r, index]
                if count:
                    values = lane_values(uplink, weights, multipliers)
                    replace_worst(surface, uplink, values, schedule.lane_index[0], len(G), count)
                    start_powers(uplink, weights, multipliers, leak)
            limits = AT_END if r == rounds - 1 else AFTER_ROUND
            iterate_powers(uplink, weights, multipliers, leak, limits)

            lane, rate = best_lane(uplink, weights, multipliers, leak, best_rate)
            if rate > best_rate:
                best_rate = rate
                for n in range(len(best)):
                    best[n] = surface.reflection[n][lane]
                for k in range(users):
                    best_power[k] = uplink.power[k][lane]


@inner
def run_pass(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: Array,
    Hr: Array,
    weights: Array,
    multipliers: Any,
    threshold: Any,
) -> Any:
    """`element_pass`, in the fastest form that suits the problem. B must then be refreshed."""
    served = served_users(uplink)
    two = uplink.receivers == 1 and uplink.users > 1 and len(served) <= 2
    # A lone user gets a partner with no power.
    i = served[0]
    j = served[1] if len(served) > 1 else (i + 1) % uplink.users
    if G.ndim == 2:
        if not two:
            return element_pass(surface, uplink, G, Hr, weights, multipliers, threshold)
        if surface.ideal:
            return two_user_turns(surface, uplink, G, Hr, weights, multipliers, threshold, i, j)
    elif not two:
        return cascade_pass(surface, uplink, G, Hr, weights, multipliers, threshold)
    return two_user_pass(surface, uplink, G, Hr, weights, multipliers, threshold, i, j)


@inner
def reflect(surface: SurfaceLanes, uplink: Uplink, G: Array, Hr: Array, Hd: Array) -> None:
    """H = Hd + Hr diag(reflection) G."""
    H = uplink.H
    for k in range(uplink.users):
        for m in range(uplink.antennas):
            H[k, m] = Hd[k, m]
    for n in range(len(G)):
        for k in range(uplink.users):
            path = surface.reflection[n] * Hr[k, n]
            for m in range(uplink.antennas):
                H[k, m] = add_product(H[k, m], path, entry(G, n, k, m))


@inner
def replace_worst(
    surface: SurfaceLanes, uplink: Uplink, values: Any, lane_index: Any, elements: int, count: int
) -> None:
    """Turn the `count` lanes of lowest value into copies of the best. B must be refreshed."""
    order, known = np.zeros(WIDTH, np.int64), where(values > -1.0, values, -1.0)
    for lane in range(WIDTH):
        place = 0
        for other in range(WIDTH):
            place += known[other] > known[lane] or (known[other] == known[lane] and other < lane)
        order[place] = lane
    reflection, power, H = surface.reflection, uplink.power, uplink.H
    for index in range(count):
        source, offset = order[index % (WIDTH - count)], lane_index - order[WIDTH - 1 - index]
        target = offset * offset < 0.5
        for n in range(elements):
            reflection[n] = where(target, reflection[n][source], reflection[n])
        for k in range(uplink.users):
            power[k] = where(target, power[k][source], power[k])
            for m in range(uplink.antennas):
                H[k, m] = where(target, H[k, m][source], H[k, m])
