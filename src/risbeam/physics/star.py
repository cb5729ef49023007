"""`surface=star`: each element reflects one part of its energy and lets the rest through.

Its two phases are free, and the squares of its two amplitudes sum to 1 (X. Mu et al., IEEE Trans.
Wireless Commun. 21(5), 2022).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import CascadedChannels, Channels, Shape
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import Link
from risbeam.physics.surface_kind import SurfaceKind

QUARTER = math.pi / 2


@dataclass(frozen=True)
class Star(SurfaceKind):
    """The keys of conf/surface/star.yaml."""

    behind: tuple[int, ...] = ()
    mode: Literal["energy_splitting", "mode_switching"] = "energy_splitting"

    variables = ("amplitude", "phase_through", "amplitude_through")

    @property
    def sides(self) -> int:
        return 2

    def check(self, shape: Shape, link: Link) -> None:
        known = {*self.behind} <= {*range(1, shape.users + 1)}
        require(known, "surface.behind", f"a list of users from 1 to {shape.users}", [*self.behind])

    def paths(self, channels: Channels) -> Channels:
        is_behind = [user + 1 in self.behind for user in range(channels.users)]
        through = torch.tensor(is_behind, device=channels.tensors[0].device)[:, None]
        if isinstance(channels, CascadedChannels):
            sides = channels.cascade * ~through, channels.cascade * through
            return CascadedChannels(torch.cat(sides, -3), channels.Hd)
        Hr = torch.cat([channels.Hr * ~through, channels.Hr * through], -1)
        return Channels(torch.cat([channels.G] * 2, -2), Hr, channels.Hd)

    def amplitudes(self, control: Tensor, channels: Channels, link: Link) -> Tensor:
        """`control` turns the pair of amplitudes away from an even split, in radians."""
        if len({*self.behind}) in (0, channels.users):
            ones = torch.ones_like(control)
            return torch.cat([0 * ones, ones] if self.behind else [ones, 0 * ones], -1)
        angle = control + QUARTER / 2
        return torch.cat([angle.cos(), angle.sin()], -1).abs()

    def nearest_control(self, control: Tensor) -> Tensor:
        if self.mode == "energy_splitting":
            return control
        return ((control / QUARTER).floor() + 0.5) * QUARTER

    def faults(
        self, amplitude: Tensor, W: Tensor, channels: Channels, link: Link
    ) -> Iterator[tuple[Tensor, str]]:
        energy = amplitude.square().unflatten(-1, (2, -1))
        over = energy.sum(-2).amax(-1) > 1 + FEASIBILITY_TOLERANCE
        yield over, "amplitude^2 + amplitude_through^2 of an element is over 1"
        if self.mode == "mode_switching":
            both = energy.amin(-2).amax(-1) > FEASIBILITY_TOLERANCE**2
            yield both, "an element serves both sides, which surface.mode=mode_switching forbids"
