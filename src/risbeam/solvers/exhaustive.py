"""The optimum for small N, by trying every setting of the surface."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import RATE_OBJECTIVES, Design, Supports
from risbeam.physics.link import Link
from risbeam.physics.objectives import FLOOR_MARGIN
from risbeam.physics.precoders import downlink_precoder
from risbeam.physics.response import level_phase
from risbeam.solvers.kernels.compiled import bind
from risbeam.solvers.kernels.enumeration import best_for_sum_rate, best_under_floors, power_starts
from risbeam.solvers.kernels.exact_powers import Goal
from risbeam.solvers.kernels.lanes import real_lanes
from risbeam.solvers.kernels.threads import Blocks, share_samples, threads_for_kernels
from risbeam.solvers.kernels.uplink import as_batch, kernel_states, new_uplink
from risbeam.solvers.parts.expected_rate import best_answer, fit_precoder, leakage
from risbeam.solvers.parts.precoding import best_precoder
from risbeam.solvers.parts.problem import make_problem
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users

# The limit on N b, so at most 2^20 settings of the surface.
MAX_TOTAL_BITS = 20
# Every set of users is a start for the powers. The sets of this many fit in the lanes at once, and
# each further user doubles the work, as one more bit does.
FREE_USERS = 4


def _require_small(shape: Shape, link: Link) -> None:
    if link.levels is None:
        raise InputError("method=exhaustive needs discrete phases, but system.bits is null")
    further_users = max(shape.users - FREE_USERS, 0)
    groups, bits = link.surface.group_count(shape.elements), math.log2(link.levels)
    if groups * bits + further_users > MAX_TOTAL_BITS:
        crowd = f" with {shape.users} users" if further_users else ""
        counted = f"{groups} groups" if link.surface.grouped else groups
        fewer = "the table's states" if link.surface.own_states else "system.bits"
        raise InputError(
            f"method=exhaustive takes N x b up to {max(MAX_TOTAL_BITS - further_users, 0)}"
            f"{crowd}, not {counted} x {bits:.3g}: "
            f"lower system.elements or {fewer}, or use method=search"
        )


@dataclass(frozen=True)
class Exhaustive:
    """Every setting of the surface, each with the best W from every set of users."""

    supports = Supports(RATE_OBJECTIVES, limits=_require_small)

    @leaving_out_unreachable_users
    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        direct = channels.Hd is not None
        _require_small(channels.shape, link)
        problem = make_problem(channels, link)
        batch, levels = as_batch(problem), link.levels
        assert levels is not None
        starts = real_lanes(power_starts(channels.users), batch.weights.dtype)
        groups = problem.channels.elements
        grid = kernel_states(problem.response)
        # Without direct links a common turn of ideal elements changes nothing, so the last stays.
        count = levels ** (groups - (problem.response.ideal and not direct))
        settings = np.zeros(len(channels), np.int64)
        powers = np.zeros((len(channels), channels.users))

        def work(blocks: Blocks) -> None:
            if problem.floors is None:
                state = new_uplink(batch), starts
                best_setting = bind(best_for_sum_rate, batch, *state, grid, count, powers)
            else:
                leaky = problem.variance is not None
                goal = Goal(problem.weights.numpy(), problem.floors_are_enough, leaky)
                floors = problem.floors.numpy() * FLOOR_MARGIN
                best_setting = bind(best_under_floors, batch, goal, floors, grid, count)
            for first, stop in blocks:
                # One sample a call, so that an interrupt is heard.
                for sample in range(first, stop):
                    settings[sample] = best_setting(sample)

        share_samples(work, len(channels))
        digits = settings[:, None] // levels ** np.arange(groups) % levels
        control = level_phase(torch.from_numpy(digits), levels)
        if problem.floors is not None:
            return problem.design(control, best_precoder(problem, control, seed))
        problem, H = problem.at(control), problem.channel(control)
        W = downlink_precoder(H, torch.from_numpy(powers), leakage(problem))
        precoders = fit_precoder(problem, H, W, seed), best_precoder(problem, control, seed)
        return problem.design(*best_answer(problem, [(control, W) for W in precoders], seed))
