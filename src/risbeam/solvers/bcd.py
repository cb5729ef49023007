"""The paper's Schemes 2 and 4, after H. Guo, Y.-C. Liang, J. Chen and E. G. Larsson (2020).

Fractional programming turns the WSR into a function of four blocks: two sets of auxiliary
variables, W and the phases. The first three have closed forms, which together are one WMMSE
update. The phases take a gradient step on a convex approximation.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, Supports
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder, normalise_power, uplink_powers
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import stream
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.expected_rate import (
    Answer,
    best_answer,
    draw_around,
    leakage,
    mean_rate,
    mean_wmmse_terms,
    reception,
)
from risbeam.solvers.parts.precoding import best_precoder
from risbeam.solvers.parts.problem import Problem, make_problem
from risbeam.solvers.parts.refinement import refine
from risbeam.solvers.parts.starts import Starts, Steps, starting_points

# Steps are the root mean square change of phase, in radians.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.5, 1.0, 1e-3
GROWTH, BACKTRACK = 1.5, 0.4
ARMIJO_SHARE = 0.01
DRAWS_PER_ITERATION = 8
# Just above 1/2, the slowest decay at which stochastic approximation converges.
AVERAGING_DECAY = 0.501
STEP_DECAY = 0.6
# Half the span, in radians, over which the slope of an element's response is measured.
NUDGE = 1e-5


@dataclass(frozen=True)
class BlockCoordinateDescent:
    """Up to `iterations` continuous updates, then refinement; the best of `starts` runs."""

    starts: Starts = 2
    iterations: Steps = 200

    supports = Supports(["wsr"], robust=False)

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = make_problem(channels, link)
        answers = []
        for control, powers in starting_points(problem, self.starts, seed):
            W = downlink_precoder(problem.channel(control), powers, leakage(problem.at(control)))
            control, _ = descend(problem, control, W, self.iterations, seed)
            if problem.link.levels is None:
                answers.append((control, best_precoder(problem, control, seed)))
            else:
                leak = leakage(problem.at(control))
                powers = uplink_powers(problem.channel(control), problem.weights, leak)
                answers.append(refine(problem, control, powers, seed))
        return problem.design(*best_answer(problem, answers, seed))


def descend(problem: Problem, control: Tensor, W: Tensor, iterations: int, seed: int) -> Answer:
    """The continuous updates from one start."""
    if problem.variance is None:
        return _descend_exactly(problem, control, W, iterations)
    # A quarter as many: each costs more, and the draws limit the precision.
    return _descend_stochastically(problem, control, W, -(-iterations // 4), seed)


def _descend_exactly(problem: Problem, control: Tensor, W: Tensor, iterations: int) -> Answer:
    """Armijo's rule judges each step of the phases after the other blocks have followed it."""
    result, result_W, active = control.clone(), W.clone(), torch.arange(len(problem))
    H = problem.channel(control)[:, :, None]
    rate = mean_rate(H, W, problem.weights)
    step = torch.full_like(rate, FIRST_STEP)
    for _ in range(iterations):
        slope = _gradient(problem, control, H, W)
        move = step[:, None] * _unit_rms(slope)
        new_H = problem.channel(control + move)[:, :, None]
        new_W = normalise_power(torch.linalg.solve(*mean_wmmse_terms(new_H, W, problem.weights)))
        new_rate = mean_rate(new_H, new_W, problem.weights)
        good = new_rate > rate + ARMIJO_SHARE * (slope * move).sum(-1)
        control = control + move * good[:, None]
        H[good], W[good], rate[good] = new_H[good], new_W[good], new_rate[good]
        step = torch.where(good, step * GROWTH, step * BACKTRACK).clamp_max(LONGEST_STEP)
        result[active], result_W[active] = control, W
        moving = step > SHORTEST_STEP
        if not moving.any():
            break
        # Converged samples leave in groups, because each departure copies the channels.
        if moving.double().mean() < 0.75:
            problem, active, control = problem[moving], active[moving], control[moving]
            H, W, rate, step = H[moving], W[moving], rate[moving], step[moving]
    return result, result_W


def _descend_stochastically(
    problem: Problem, control: Tensor, W: Tensor, iterations: int, seed: int
) -> Answer:
    """Stochastic SCA: each block follows a running mean of its approximations on fresh draws."""
    generator = stream(seed, "stochastic sca")
    slope = covariance = target = torch.zeros(())
    for count in range(1, iterations + 1):
        share = count**-AVERAGING_DECAY
        H = problem.channel(control)
        draws = draw_around(problem.at(control), H, DRAWS_PER_ITERATION, generator)
        new_covariance, new_target = mean_wmmse_terms(draws, W, problem.weights)
        covariance = covariance + share * (new_covariance - covariance)
        target = target + share * (new_target - target)
        W = normalise_power(torch.linalg.solve(covariance, target))
        slope = slope + share * (_gradient(problem, control, draws, W) - slope)
        control = control + LONGEST_STEP * count**-STEP_DECAY * _unit_rms(slope)
    return control, W


def _gradient(problem: Problem, control: Tensor, draws: Tensor, W: Tensor) -> Tensor:
    """The slope (L, N) of the mean rate, which is the approximation's slope at its own centre."""
    received, wanted, noise = reception(draws, W)
    signal = squared_magnitude(wanted)
    own = torch.eye(W.shape[-1], dtype=torch.bool)[:, None]
    pull = torch.where(own, 1.0, -(signal / noise)[..., None]) / (signal + noise)[..., None]
    towards = (problem.weights[:, None] * (pull * received.conj()).mean(2)) @ W.mT
    paths, response = problem.channels.paths_along(towards).sum(1), problem.response
    if not response.ideal:
        rise = response.reflection(control + NUDGE) - response.reflection(control - NUDGE)
        return (paths * rise).real / NUDGE
    return -2 * (paths.real * control.sin() + paths.imag * control.cos())


def _unit_rms(slope: Tensor) -> Tensor:
    return slope / slope.square().mean(-1, keepdim=True).sqrt().clamp_min(1e-300)
