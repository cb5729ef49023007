"""What every method returns, and the protocol that they share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.link import LAYOUT_KEYS, Link
from risbeam.physics.objectives import CHARGING, FULL_POWER_OBJECTIVES
from risbeam.physics.part import Part
from risbeam.physics.scattering import control_of_scattering
from risbeam.physics.surfaces import CONNECTED, PASSIVE_SURFACES, WITH_AMPLITUDES

# The compiled solvers and the unfolded network are written for these, through `Objective.floors`.
RATE_OBJECTIVES = ("wsr", "max_min", "min_rates")
ANY_OBJECTIVE = FULL_POWER_OBJECTIVES + CHARGING
ANY_SURFACE = PASSIVE_SURFACES + WITH_AMPLITUDES
EVERY_SURFACE = ANY_SURFACE + CONNECTED
ANY_CSI = ("any",)
ANY_LAYOUT = (*LAYOUT_KEYS, "draws")


@dataclass(frozen=True)
class Design:
    """`phase` (L, N) in radians and W (L, M, K) as a share of the power: sum |W|^2 <= 1.

    Without W, the best precoder for the objective is used. `reflects` is False only for the
    baseline that has no surface. `level` (L, N) names each state by its place in the order given;
    without it a phase means the strongest state that has it.

    An active or a STAR surface also needs each `amplitude`. For STAR, it and `phase` are (L, 2 N):
    the reflected side, and then the side that is let through.

    A connected surface is set by `scattering` (L, N / block, block, block); see `connected`.

    With S subcarriers or draws, and R antennas for each user, W is (L, S, M, K R).
    """

    phase: Tensor
    W: Tensor | None = None
    reflects: bool = True
    level: Tensor | None = None
    amplitude: Tensor | None = None
    # (L,): where `model.one_user` put its own design in place of the network's.
    by_one_user: Tensor | None = None
    scattering: Tensor | None = None

    @classmethod
    def connected(cls, scattering: Tensor, W: Tensor | None = None) -> "Design":
        """For `surface=connected`. Its `phase` is that of the diagonal, and plays no part."""
        scattering = torch.as_tensor(scattering)
        return cls(scattering.diagonal(0, -2, -1).angle().flatten(1), W, scattering=scattering)

    @property
    def precoder(self) -> Tensor:
        """W, of a design that is known to have one."""
        assert self.W is not None
        return self.W


@dataclass(frozen=True)
class Supports:
    """The parts that a method takes, by their names or families. It refuses all others.

    `layouts` are the keys of `Link.layout` that it takes.
    `limits(shape, link)` raises an InputError for whatever else it cannot take. A method
    that is not `robust` takes a channel that was estimated from pilots for exact.
    """

    objectives: Collection[str] = ("wsr",)
    surfaces: Collection[str] = PASSIVE_SURFACES
    csi_models: Collection[str] = ANY_CSI
    limits: Callable[[Shape, Link], None] | None = None
    robust: bool = True
    layouts: Collection[str] = ()

    def takes(self, link: Link) -> bool:
        parts = all(part.among(names) for _, part, names in self._choices(link))
        return parts and all(key in self.layouts for key in link.layout)

    def require(self, shape: Shape, link: Link, name: str, instead: str | None = None) -> None:
        """Refuse the problem for `name`, such as "method=bcd", with a method that would work."""
        link.check(shape)
        for key, part, names in self._choices(link):
            if not part.among(names):
                solver = "search" if ON_RATES.takes(link) else "gradient"
                other = instead or f"method={solver} or model=dqnn_plus"
                other = other if link.surface.among(ANY_SURFACE) else "method=gradient"
                raise InputError(
                    f"{name} is not defined for {key}={part.name}: its {key} must be "
                    f"{' or '.join(names)}; use {other}"
                )
        for key, setting in link.layout.items():
            if key not in self.layouts:
                other = instead or "the default method or model=dqnn_plus"
                raise InputError(f"{name} is not defined for {setting}; use {other}")
        if self.limits:
            self.limits(link.csi.known_shape(shape), link)

    def _choices(self, link: Link) -> tuple[tuple[str, Part, Collection[str]], ...]:
        return (
            ("surface", link.surface, self.surfaces),
            ("objective", link.objective, self.objectives),
            ("csi", link.csi, self.csi_models),
        )


# The problems for which the kernels give the exact W.
ON_RATES = Supports(RATE_OBJECTIVES)


class Solver(Protocol):
    """A classical method or a trained network."""

    @property
    def supports(self) -> Supports: ...

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """Design for what is known of the channels, as raw gains that `link.normalise` rescales."""


def design_at(control: Tensor, W: Tensor | None, link: Link, elements: int) -> Design:
    """The design with the states nearest to each group's `control` (L, C); see `response.py`."""
    if shape := link.surface.scattering_shape(elements):
        return Design.connected(reflection_at(control, link, elements).unflatten(-1, shape), W)
    _, phase, level = link.response.state(link.surface.spread(control, elements))
    return Design(phase, W, level=level)


def reflection_at(control: Tensor, link: Link, elements: int) -> Tensor:
    """The coefficients (..., X) at each group's soft or hard `control` (..., C); differentiable."""
    return link.surface.coefficients(control, link, elements)


def soft_control(phase: Tensor, link: Link) -> Tensor:
    """Controls (L, C) for any phases (L, N), not rounded to states; differentiable."""
    return link.response.control_of_phase(_group_phase(phase, link))


def nearest_design(phase: Tensor, W: Tensor | None, link: Link) -> Design:
    """Any phases (L, N) as a hard design: each group takes the state nearest its mean phase."""
    return design_at(control_of(Design(phase), link), W, link, phase.shape[-1])


def control_of(design: Design, link: Link) -> Tensor:
    """The controls (L, C) of the states that `design` names, or else of those nearest to it."""
    if link.surface.scattering_shape(design.phase.shape[-1]):
        if design.scattering is None:
            raise InputError(f"surface={link.surface.name} is set by scattering, not by phases")
        return control_of_scattering(design.scattering)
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
