"""What every method returns, and the protocol that they share."""

import math
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.link import Link


@dataclass(frozen=True)
class Design:
    """`phase` (L, N) in radians and W (L, M, K) as a share of the power: sum |W|^2 <= 1.

    `reflects` is False only for the baseline that has no surface.
    """

    phase: Tensor
    W: Tensor
    reflects: bool = True


class Solver(Protocol):
    """A classical method or a trained network."""

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """Design for estimated `channels`, given as raw gains; `link.fold` rescales them."""


def nearest_level(phase: Tensor, levels: int) -> Tensor:
    """The index, 0 to B - 1, of the closest phase on the grid."""
    return torch.round(phase * (levels / (2 * math.pi))).long() % levels


def level_phase(level: Tensor, levels: int) -> Tensor:
    """2 pi level / B, in double precision."""
    return level.double() * (2 * math.pi / levels)
