"""The baseline without a surface."""

from dataclasses import dataclass, replace

import torch

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, scaled
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.objective import OBJECTIVES
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.precoding import best_precoder
from risbeam.solvers.parts.problem import make_problem


@dataclass(frozen=True)
class NoRis:
    """The best W on the direct links alone."""

    objectives = OBJECTIVES

    def check(self, elements: int, antennas: int, users: int, direct: bool, link: Link) -> None:
        if not direct:
            raise InputError(
                "method=no_ris needs direct links: set system.direct=true, or give a file with Hd"
            )

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        direct = channels.Hd is not None
        self.check(channels.elements, channels.antennas, channels.users, direct, link)
        problem = make_problem(scaled(channels, 0.0, 1.0), link)
        control = torch.zeros(len(channels), problem.channels.elements, dtype=torch.float64)
        return replace(
            problem.design(control, best_precoder(problem, control, seed)), reflects=False
        )
