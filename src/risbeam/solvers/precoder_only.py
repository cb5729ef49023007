"""The two baselines that choose W alone: random phases (the paper's Scheme 3), and no surface."""

from dataclasses import dataclass, replace

import torch

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import ANY_LAYOUT, ANY_OBJECTIVE, EVERY_SURFACE, Design, Supports
from risbeam.physics.link import Link
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.parts.starts import random_controls
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users


@dataclass(frozen=True)
class RandomPhases:
    """Random levels, then the best W, and the best amplitudes where they can be chosen."""

    supports = Supports(ANY_OBJECTIVE, EVERY_SURFACE, layouts=ANY_LAYOUT)

    @leaving_out_unreachable_users
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        shape = len(channels), link.surface.sides * link.surface.group_count(channels.elements)
        return design_with_best_precoder(random_controls(shape, link, seed), channels, link, seed)


def _require_direct_links(shape: Shape, link: Link) -> None:
    if not shape.direct:
        raise InputError(
            "method=no_ris needs direct links: set system.direct=true, or give a file with Hd"
        )


@dataclass(frozen=True)
class NoRis:
    """The best W on the direct links alone."""

    supports = Supports(ANY_OBJECTIVE, limits=_require_direct_links, layouts=ANY_LAYOUT)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        _require_direct_links(channels.shape, link)
        link = replace(link, objective=link.objective.without_surface())
        control = torch.zeros(len(channels), link.surface.group_count(channels.elements))
        design = design_with_best_precoder(control, channels.scaled(0.0, 1.0), link, seed)
        return replace(design, reflects=False)
