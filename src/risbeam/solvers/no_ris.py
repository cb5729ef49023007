"""The baseline without a surface."""

from dataclasses import dataclass, replace

import torch

from risbeam.errors import InputError
from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.expected_rate import best_precoder
from risbeam.solvers.parts.problem import pose


@dataclass(frozen=True)
class NoRis:
    """WMMSE on the direct links alone."""

    def check(self, elements: int, antennas: int, users: int, direct: bool, link: Link) -> None:
        if not direct:
            raise InputError(
                "method=no_ris needs direct links: set system.direct=true, or give a file with Hd"
            )

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        direct = channels.Hd is not None
        self.check(channels.elements, channels.antennas, channels.users, direct, link)
        problem = pose(replace(channels, Hr=torch.zeros_like(channels.Hr)), link)
        phase = torch.zeros(len(channels), channels.elements, dtype=torch.float64)
        return replace(problem.design(phase, best_precoder(problem, phase, seed)), reflects=False)
