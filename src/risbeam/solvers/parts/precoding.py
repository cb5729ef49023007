"""The best W for given states, under the problem's objective."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.design import ON_RATES, RATE_OBJECTIVES, Design, design_at
from risbeam.physics.link import Link
from risbeam.physics.objectives import FLOOR_MARGIN
from risbeam.physics.precoders import (
    downlink_precoder,
    normalise_power,
    uplink_powers,
    uplink_sinr,
    wmmse,
)
from risbeam.physics.scoring import TEST_DRAWS
from risbeam.physics.seeds import stream
from risbeam.solvers.kernels.threads import Blocks, share_samples, threads_for_kernels
from risbeam.solvers.parts.ascent import SAFETY, Ascent, Candidates
from risbeam.solvers.parts.expected_rate import (
    JUDGING_DRAWS,
    best_answer,
    draw_around,
    drawn_rates,
    fit_precoder,
    leakage,
)
from risbeam.solvers.parts.problem import Problem, make_problem
from risbeam.solvers.parts.unreachable import for_fewer_users

CORRECTIONS = 4


@threads_for_kernels()
def design_with_best_precoder(
    control: Tensor,
    channels: Channels,
    link: Link,
    seed: int,
    amplitude: Tensor | None = None,
    earlier: Candidates | None = None,
) -> Design:
    """For controls (L, C) that were chosen elsewhere, under any objective.

    Free amplitudes are fitted too, unless they are given. `earlier` is where an ascent ended.
    """
    control = control.detach().cpu().double()

    def solve(samples: Tensor, fewer: Channels, posed: Link) -> Design:
        given = None if amplitude is None else amplitude[samples]
        return design_with_best_precoder(control[samples], fewer, posed, seed, given)

    if found := for_fewer_users(solve, channels, link):
        return found
    if ON_RATES.takes(link):
        problem = make_problem(channels, link)
        return problem.design(control, best_precoder(problem, control, seed))
    ascent = Ascent(channels, link, seed, amplitude)
    W, amplitude_control = ascent.best_precoder(control, earlier)
    amplitude = ascent.amplitude(amplitude_control)
    if link.objective.among(RATE_OBJECTIVES) and amplitude is not None:
        passive = link.surface.as_passive(ascent.channels, amplitude)
        exact = design_with_best_precoder(control, passive, ascent.passive_link, seed).precoder
        reflection = ascent.reflection(control, amplitude_control)
        allowed = ascent.affordable(exact, reflection)
        # Only the exact W keeps a margin above floors, so it stands unless the budget cuts it.
        is_uncut = torch.isclose(allowed, exact, rtol=1e-9, atol=0).all((1, 2), keepdim=True)
        W = torch.where(is_uncut, allowed, ascent.better(reflection, allowed, W))
    return replace(design_at(control, W, ascent.passive_link, ascent.elements), amplitude=amplitude)


def best_precoder(
    problem: Problem, control: Tensor, seed: int, powers: Tensor | None = None
) -> Tensor:
    """The best W found for `control`. Under floors, uplink `powers` (L, K) may give it a start."""
    problem, H = problem.at(control), problem.channel(control)
    if problem.floors is not None:
        return _under_floors(problem, H, problem.floors, powers, seed)
    if problem.variance is None:
        return wmmse(H, problem.weights)
    leak = leakage(problem)
    shared = downlink_precoder(H, uplink_powers(H, problem.weights, leak), leak)
    alone = [(control, normalise_power(H.mH * user)) for user in torch.eye(H.shape[-2])]
    starts = shared, best_answer(problem, alone, seed)[1]
    fitted = [(control, fit_precoder(problem, H, W, seed)) for W in starts]
    return best_answer(problem, fitted, seed)[1]


def floor_powers(problem: Problem, H: Tensor, floors: Tensor, start: Tensor | None) -> Tensor:
    """The exact uplink powers (L, K) for `floors` (..., K) in nats."""
    # Here, so that the sum rate's baselines do not load Numba.
    from risbeam.solvers.kernels.exact_powers import Goal, exact_powers

    leak = leakage(problem)
    goal = Goal(problem.weights.numpy(), problem.floors_are_enough, leak is not None)
    inputs = (H, torch.zeros_like(H.real) if leak is None else leak, floors.expand(H.shape[:2]))
    arrays = [np.ascontiguousarray(tensor.numpy(force=True)) for tensor in inputs]
    powers = np.zeros(H.shape[:2]) if start is None else np.array(start.numpy(), float, order="C")

    def work(blocks: Blocks) -> None:
        for block in blocks:
            exact_powers(goal, *arrays, powers, *block)

    share_samples(work, len(H))
    return torch.from_numpy(powers)


def _under_floors(
    problem: Problem, H: Tensor, floors: Tensor, powers: Tensor | None, seed: int
) -> Tensor:
    leak = leakage(problem)
    powers = floor_powers(problem, H, floors * FLOOR_MARGIN, powers)
    if leak is not None:
        # Leakage only models the expected rates, so each floor is scaled by that model's error.
        draws = draw_around(problem, H, JUDGING_DRAWS, stream(seed, "floors"))
        for _ in range(CORRECTIONS):
            rates = drawn_rates(draws, downlink_precoder(H, powers, leak))
            doubt = SAFETY * problem.floors_are_enough * rates.std(-1) / TEST_DRAWS**0.5
            modelled = uplink_sinr(H, powers, leak).log1p()
            ratio = (modelled / (rates.mean(-1) - doubt)).nan_to_num(1.0).clamp(0.1, 10)
            powers = floor_powers(problem, H, floors * ratio, powers)
    return downlink_precoder(H, powers, leak)
