"""`surface=star`: each element reflects one part of its energy and lets the rest through.

Its two phases are free, and the squares of its two amplitudes sum to 1 (X. Mu et al., IEEE Trans.
Wireless Commun. 21(5), 2022).
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import torch
from torch import Tensor

from risbeam.errors import InputError, require
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import Link
from risbeam.physics.surfaces import Faults, Surface

QUARTER = math.pi / 2


@dataclass(frozen=True)
class Star(Surface):
    """The keys of conf/surface/star.yaml."""

    behind: tuple[int, ...] | None = None
    mode: Literal["energy_splitting", "mode_switching"] = "energy_splitting"

    free_amplitudes = True
    sides = 2

    def check(self, shape: Shape, link: Link) -> None:
        if self.behind is None:
            raise InputError(
                "surface=star needs the users who are served through it, as in surface.behind=[2]; "
                "with surface.behind=[] it only reflects"
            )
        known = {*self.behind} <= {*range(1, shape.users + 1)}
        require(known, "surface.behind", f"a list of users from 1 to {shape.users}", [*self.behind])

    def at_site(self, site: Any) -> Self:
        behind, typed = site.users_behind(), list(self.behind or ())
        expected = f"left out with system=geometric, where the users' places give {behind}"
        require(not typed or typed == behind, "surface.behind", expected, typed)
        return replace(super().at_site(site), behind=tuple(behind))

    def for_users(self, users: list[int]) -> Self:
        behind = (new for new, old in enumerate(users, 1) if old + 1 in (self.behind or ()))
        return replace(self, behind=tuple(behind))

    def paths(self, channels: Channels) -> Channels:
        is_behind = [user + 1 in (self.behind or ()) for user in range(channels.users)]
        through = torch.tensor(is_behind, device=channels.tensors[0].device)[:, None]
        return channels.side_by_side(~through, through)

    def amplitudes(self, control: Tensor, channels: Channels, link: Link) -> Tensor:
        """`control` turns the pair of amplitudes away from an even split, in radians."""
        if len({*(self.behind or ())}) in (0, channels.users):
            ones = torch.ones_like(control)
            return torch.cat([0 * ones, ones] if self.behind else [ones, 0 * ones], -1)
        angle = control + QUARTER / 2
        return torch.cat([angle.cos(), angle.sin()], -1).abs()

    def nearest_control(self, control: Tensor) -> Tensor:
        if self.mode == "energy_splitting":
            return control
        return ((control / QUARTER).floor() + 0.5) * QUARTER

    def faults(self, amplitude: Tensor, W: Tensor, channels: Channels, link: Link) -> Faults:
        energy = amplitude.square().unflatten(-1, (2, -1))
        over = energy.sum(-2).amax(-1) > 1 + FEASIBILITY_TOLERANCE
        yield over, "amplitude^2 + amplitude_through^2 of an element is over 1"
        if self.mode == "mode_switching":
            both = energy.amin(-2).amax(-1) > FEASIBILITY_TOLERANCE**2
            yield both, "an element serves both sides, which surface.mode=mode_switching forbids"
