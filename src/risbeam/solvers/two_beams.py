"""A formula that serves two users from an AP that faces the surface.

It is no rival to `search`. Its phases are a simple function of the channels, so that a network can
learn them, and its W is fixed: beam 1 at broadside, and beam 2 orthogonal to it.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import Design, Supports, nearest_design
from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude

NULLING_STEPS = 8


def _require_two_users(shape: Shape, link: Link) -> None:
    require(shape.users == 2, "system.users", "2 for two_beams", shape.users)
    require(shape.antennas >= 2, "system.antennas", "2 or more for two_beams", shape.antennas)
    require(not shape.direct, "system.direct", "false for two_beams", shape.direct)


@dataclass(frozen=True)
class TwoBeams:
    """Beam 1 has `share` of the power, and `lean` weighs user 1's paths against user 2's."""

    share: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.7
    lean: Annotated[float, Field(strict=True, ge=0)] = 0.15

    supports = Supports(["wsr"], limits=_require_two_users)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        _require_two_users(channels.shape, link)
        cascade = channels.map(torch.detach).as_cascade().cascade
        cascade = cascade / _nonzero(cascade.abs().amax((1, 2, 3), keepdim=True))
        antennas = cascade.shape[-1]
        turns = torch.arange(antennas)[:, None] * torch.tensor([0, antennas // 2]) / antennas
        beams = torch.polar(torch.ones_like(turns), 2 * math.pi * turns).to(cascade)
        # (L, N, user, beam)
        paths = cascade @ beams
        wanted = self.lean * paths[..., 0, 0] + paths[..., 1, 1]
        phase = -_without(wanted, paths[..., 1, 0]).angle()
        powers = torch.tensor([self.share, 1 - self.share]).to(phase) / antennas
        return nearest_design(phase, (beams * powers.sqrt()).repeat(len(phase), 1, 1), link)


def _without(wanted: Tensor, unwanted: Tensor) -> Tensor:
    """wanted - mu unwanted (L, N), with the mu for which phases that align it null `unwanted`.

    That mu minimises the sum of the magnitudes, which reweighted least squares finds.
    """
    rest = wanted
    for _ in range(NULLING_STEPS):
        weight = 1 / (rest.abs() + 1e-6)
        overlap = (weight * unwanted.conj() * wanted).sum(-1, keepdim=True)
        energy = (weight * squared_magnitude(unwanted)).sum(-1, keepdim=True)
        rest = wanted - unwanted * overlap / _nonzero(energy)
    return rest


def _nonzero(values: Tensor) -> Tensor:
    return torch.where(values > 0, values, 1.0)
