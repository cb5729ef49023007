"""The optimum for small N, by trying every setting of the surface."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from risbeam.errors import InputError
from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder
from risbeam.physics.response import level_phase
from risbeam.solvers.kernels.compiled import bind, kernel
from risbeam.solvers.kernels.lanes import WIDTH, real_lanes
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.threads import Blocks, share_samples, threads_for_kernels
from risbeam.solvers.kernels.uplink import (
    Batch,
    Uplink,
    as_batch,
    best_lane,
    kernel_states,
    new_uplink,
    refresh,
    settle_powers,
)
from risbeam.solvers.parts.expected_rate import best_answer, best_precoder, fit_precoder, leakage
from risbeam.solvers.parts.problem import pose

# The limit on N b, so at most 2^20 settings of the surface.
MAX_TOTAL_BITS = 20
# Every set of users is a start for the powers. The sets of this many fit in the lanes at once, and
# each further user doubles the work, as one more bit does.
FREE_USERS = 4
# A few power steps come close to a setting's rate; only those near the best get the rest.
SCREENING, CONVERGING = (3, 1e-3), (100, 1e-5)
CONTENDER_SHARE = 0.95


@dataclass(frozen=True)
class Exhaustive:
    """Every setting of the surface, each with the best W from every set of users."""

    def check(self, elements: int, antennas: int, users: int, direct: bool, link: Link) -> None:
        if link.levels is None:
            raise InputError("method=exhaustive needs discrete phases, but system.bits is null")
        further_users = max(users - FREE_USERS, 0)
        groups, bits = link.surface.group_count(elements), math.log2(link.levels)
        if groups * bits + further_users > MAX_TOTAL_BITS:
            crowd = f" with {users} users" if further_users else ""
            fewer = "the table's states" if link.surface.name == "table" else "system.bits"
            raise InputError(
                f"method=exhaustive takes N x b up to {max(MAX_TOTAL_BITS - further_users, 0)}"
                f"{crowd}, not {groups}{' groups' * link.surface.grouped} x {bits:.3g}: "
                f"lower system.elements or {fewer}, or use method=search"
            )

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        direct = channels.Hd is not None
        self.check(channels.elements, channels.antennas, channels.users, direct, link)
        problem = pose(channels, link)
        batch, levels = as_batch(problem), link.levels
        assert levels is not None
        starts = real_lanes(_power_starts(channels.users), batch.weights.dtype)
        groups = problem.channels.elements
        grid = kernel_states(problem.response)
        # Without direct links a common turn of ideal elements changes nothing, so the last stays.
        count = levels ** (groups - (problem.response.ideal and not direct))
        settings = np.zeros(len(channels), np.int64)
        powers = np.zeros((len(channels), channels.users))

        def work(blocks: Blocks) -> None:
            best_setting = bind(
                _best_setting, batch, new_uplink(batch), starts, grid, count, powers
            )
            for first, stop in blocks:
                # One sample a call, so that an interrupt is heard.
                for sample in range(first, stop):
                    settings[sample] = best_setting(sample)

        share_samples(work, len(channels))
        digits = settings[:, None] // levels ** np.arange(groups) % levels
        control = level_phase(torch.from_numpy(digits), levels)
        problem, H = problem.at(control), problem.channel(control)
        W = downlink_precoder(H, torch.from_numpy(powers), leakage(problem))
        precoders = fit_precoder(problem, H, W, seed), best_precoder(problem, control, seed)
        return problem.design(*best_answer(problem, [(control, W) for W in precoders], seed))


def _power_starts(users: int) -> NDArray[Any]:
    """(groups, K, WIDTH): each set of users with equal powers, then uneven shares among all."""
    sets = (np.arange(1, 2**users) >> np.arange(users)[:, None]) & 1
    uneven = np.random.default_rng(0).exponential(size=(users, -sets.shape[1] % WIDTH))
    powers = np.hstack([sets, uneven])
    return (powers / powers.sum(0)).reshape(users, -1, WIDTH).swapaxes(0, 1)


@kernel
def _best_setting(
    batch: Batch,
    uplink: Uplink,
    starts: Any,
    grid: NDArray[Any],
    count: int,
    powers: NDArray[Any],
    sample: int,
) -> int:
    """The best of `count` settings, as a number whose digits are levels; fills `powers[sample]`."""
    G, Hr, leak, weights = batch.G[sample], batch.Hr[sample], batch.leakage[sample], batch.weights
    H = batch.Hd[sample].astype(np.complex128)
    reflection = np.zeros(len(G), np.complex128)
    best, best_rate = 0, -1.0
    for setting in range(count):
        digits = setting
        for n in range(len(G)):
            level = digits % len(grid)
            change = grid[level] - reflection[n]
            reflection[n] = grid[level]
            digits //= len(grid)
            for k in range(uplink.users):
                for m in range(uplink.antennas):
                    H[k, m] += change * Hr[k, n] * entry(G, n, k, m)
            # Only a digit that rolls over to zero carries into the next.
            if level:
                break
        for k in range(uplink.users):
            for m in range(uplink.antennas):
                uplink.H[k, m] = H[k, m]
        for group in range(-(-(1 << uplink.users) // WIDTH)):
            for k in range(uplink.users):
                uplink.power[k] = starts[group, k]
            refresh(uplink, leak)
            settle_powers(uplink, weights, leak, SCREENING)
            if best_lane(uplink, weights)[1] < CONTENDER_SHARE * best_rate:
                continue
            settle_powers(uplink, weights, leak, CONVERGING)
            lane, rate = best_lane(uplink, weights)
            if rate > best_rate:
                best, best_rate = setting, rate
                for k in range(uplink.users):
                    powers[sample, k] = uplink.power[k][lane]
    return best
