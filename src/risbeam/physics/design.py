"""What every method returns, and the protocol that they share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.link import Link
from risbeam.physics.surface_kind import PASSIVE


@dataclass(frozen=True)
class Design:
    """`phase` (L, N) in radians and W (L, M, K) as a share of the power: sum |W|^2 <= 1.

    Without W, the best precoder for the objective is used. `reflects` is False only for the
    baseline that has no surface. `level` (L, N) names each state by its place in the order given;
    without it a phase means the strongest state that has it.

    An active or a STAR surface also needs each `amplitude`. For STAR, it and `phase` are (L, 2 N):
    the reflected side, and then the side that is let through.
    """

    phase: Tensor
    W: Tensor | None = None
    reflects: bool = True
    level: Tensor | None = None
    amplitude: Tensor | None = None

    @property
    def precoder(self) -> Tensor:
        """W, of a design that is known to have one."""
        assert self.W is not None
        return self.W


@dataclass(frozen=True)
class Supports:
    """The problems that a method can solve: the names of each part, or None for any.

    `limits(shape, link)` raises an InputError for whatever else it cannot take. A method
    that is not `robust` takes a channel that was estimated from pilots for exact. Only one
    that `sets_amplitudes`, or names them, takes active and STAR surfaces. Only one that
    `sets_power` takes the objectives that charge for it.
    """

    objectives: Collection[str] | None = ("wsr",)
    surfaces: Collection[str] | None = None
    csi_models: Collection[str] | None = None
    limits: Callable[[Shape, Link], None] | None = None
    robust: bool = True
    sets_amplitudes: bool = False
    sets_power: bool = True

    def require(self, shape: Shape, link: Link, name: str, instead: str | None = None) -> None:
        """Refuse the problem for `name`, such as "method=bcd", with a method that would work."""
        link.check(shape)
        takes_kind = self.sets_amplitudes or link.surface.name in (self.surfaces or ())
        if not (takes_kind or link.kind is PASSIVE):
            raise InputError(
                f"{name} is defined for passive surfaces alone, not for "
                f"surface={link.surface.name}; use method=gradient or model=dqnn_plus"
            )
        if link.objective.charges_power and not self.sets_power:
            raise InputError(
                f"{name} always sends at full power, so it is not for "
                f"objective={link.objective.name}; use method=gradient or model=dqnn_plus"
            )
        listed = {"objective": self.objectives, "surface": self.surfaces, "csi": self.csi_models}
        for key, chosen in link.part_names.items():
            if (known := listed[key]) is not None and chosen not in known:
                solvers = "method=search" if link.objective.is_on_rates else "method=gradient"
                raise InputError(
                    f"{name} is defined for {key}={' or '.join(known)} alone, not for "
                    f"{key}={chosen}; use {instead or solvers}"
                )
        if self.limits:
            self.limits(link.csi.known_shape(shape), link)


class Solver(Protocol):
    """A classical method or a trained network."""

    @property
    def supports(self) -> Supports: ...

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """Design for what is known of the channels, as raw gains that `link.normalise` rescales."""


def design_at(control: Tensor, W: Tensor | None, link: Link, elements: int) -> Design:
    """The design with the states nearest to each group's `control` (L, C); see `response.py`."""
    _, phase, level = link.response.state(link.surface.spread(control, elements))
    return Design(phase, W, level=level)


def reflection_at(control: Tensor, link: Link, elements: int) -> Tensor:
    """The coefficients (..., N) at each group's soft or hard `control` (..., C); differentiable."""
    return link.surface.spread(link.response.reflection(control), elements)


def soft_control(phase: Tensor, link: Link) -> Tensor:
    """Controls (L, C) for any phases (L, N), not rounded to states; differentiable."""
    return link.response.control_of_phase(_group_phase(phase, link))


def nearest_design(phase: Tensor, W: Tensor | None, link: Link) -> Design:
    """Any phases (L, N) as a hard design: each group takes the state nearest its mean phase."""
    return design_at(control_of(Design(phase), link), W, link, phase.shape[-1])


def control_of(design: Design, link: Link) -> Tensor:
    """The controls (L, C) of the states that `design` names, or else of those nearest to it."""
    if design.level is None or link.levels is None:
        return link.response.control_nearest(_group_phase(design.phase.double(), link))
    first = link.surface.members(design.level.shape[-1])[:, 0]
    return link.response.control_of_level(design.level[:, first].long())


def _group_phase(phase: Tensor, link: Link) -> Tensor:
    """Each group's circular mean (L, C)."""
    if not link.surface.grouped:
        return phase
    arrows = torch.complex(phase.cos(), phase.sin())[:, link.surface.members(phase.shape[-1])]
    # Where the members cancel, the first of them decides.
    return (arrows.sum(-1) + 1e-5 * arrows[..., 0]).angle()
