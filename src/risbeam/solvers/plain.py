"""The paper's Schemes 1, 2 and 4 as papers usually run them: one random start, and plain WMMSE.

WMMSE starts from matched filters and is never restarted, so a user that it drops stays dropped.
With eta > 0, refinement and its WMMSE take the estimate as true, as in the paper's Scheme 2.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, Supports
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power, wmmse_step
from risbeam.solvers.bcd import descend
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.expected_rate import Answer
from risbeam.solvers.parts.problem import Problem, make_problem
from risbeam.solvers.parts.refinement import MAX_PASSES, TOLERANCE, element_pass
from risbeam.solvers.parts.starts import Steps, starting_points

WMMSE_STEPS = 20


@dataclass(frozen=True)
class PlainAo:
    supports = Supports(["wsr"], robust=False)

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = make_problem(channels, link)
        return problem.design(*_refine(problem, *_random_start(problem, seed)))


@dataclass(frozen=True)
class PlainBcd:
    iterations: Steps = 200

    supports = Supports(["wsr"], robust=False)

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = make_problem(channels, link)
        answer = descend(problem, *_random_start(problem, seed), self.iterations, seed)
        return problem.design(*(answer if link.levels is None else _refine(problem, *answer)))


def _random_start(problem: Problem, seed: int) -> Answer:
    """The phases of `ao` and `bcd`'s first start."""
    control, _ = next(starting_points(problem, 1, seed))
    H = problem.channel(control)
    return control, _wmmse(H, normalise_power(H.mH), problem.weights)


def _wmmse(H: Tensor, W: Tensor, weights: Tensor) -> Tensor:
    for _ in range(WMMSE_STEPS):
        W = wmmse_step(H, W, weights)
    return W


def _refine(problem: Problem, control: Tensor, W: Tensor) -> Answer:
    """Alternate a pass over the elements and WMMSE, until neither gains."""
    problem = replace(problem, variance=None)
    control, W = control.clone(), W.clone()
    rate, active = torch.zeros(len(problem), dtype=torch.float64), torch.arange(len(problem))
    for _ in range(MAX_PASSES):
        part = problem[active]
        moved, reached = element_pass(
            part, control[active], part.channel(control[active]), W[active]
        )
        control[active], W[active] = moved, _wmmse(part.channel(moved), W[active], part.weights)
        gaining = reached > rate[active] * (1 + TOLERANCE)
        rate[active] = reached
        active = active[gaining]
        if len(active) == 0:
            break
    return problem.response.on_grid(control), W
