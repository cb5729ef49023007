"""The paper's Scheme 3."""

from dataclasses import dataclass

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.objective import OBJECTIVES
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.precoding import best_precoder
from risbeam.solvers.parts.problem import make_problem
from risbeam.solvers.parts.starts import random_controls


@dataclass(frozen=True)
class RandomPhases:
    """Random levels, then the best W."""

    objectives = OBJECTIVES

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = make_problem(channels, link)
        control = random_controls(problem, seed)
        return problem.design(control, best_precoder(problem, control, seed))
