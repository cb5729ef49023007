"""The paper's Scheme 1."""

from dataclasses import dataclass

from risbeam.physics.channels import Channels
from risbeam.physics.design import RATE_OBJECTIVES, Design, Supports
from risbeam.physics.link import Link
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.expected_rate import best_answer
from risbeam.solvers.parts.problem import make_problem
from risbeam.solvers.parts.refinement import refine
from risbeam.solvers.parts.starts import Starts, starting_points
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users


@dataclass(frozen=True)
class AlternatingOptimisation:
    """Alternate the best W and element-by-element refinement; keep the best of `starts` runs."""

    starts: Starts = 2

    supports = Supports(RATE_OBJECTIVES, robust=False)

    @leaving_out_unreachable_users
    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = make_problem(channels, link)
        starts = starting_points(problem, self.starts, seed)
        answers = [refine(problem, control, powers, seed) for control, powers in starts]
        return problem.design(*best_answer(problem, answers, seed))
