"""The keys `imitation.*`: a start in which DQNN or I-DQNN copies a solver's designs."""

from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor

from risbeam.errors import InputError, require
from risbeam.physics.channels import Channels
from risbeam.physics.design import Solver, soft_control
from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude
from risbeam.solvers.registry import make_solver

# Without `imitation.method` these mean nothing.
TEACHING_KEYS = ("imitation.options", "imitation.epochs", "imitation.rate_share")


@dataclass(frozen=True)
class Imitation:
    """After `epochs` of copying `method`, training goes on at `rate_share` of the learning rate."""

    method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    epochs: int = 3
    rate_share: float = 0.25

    def __post_init__(self) -> None:
        require(self.epochs >= 1, "imitation.epochs", "1 or more", self.epochs)
        require(0 < self.rate_share <= 1, "imitation.rate_share", "in (0, 1]", self.rate_share)

    def teacher(self) -> Solver:
        try:
            return make_solver(str(self.method), **self.options)
        except InputError as error:
            raise InputError(f"imitation.method={self.method}: {error}") from error

    def lasts_through(self, epoch: int) -> bool:
        return self.method is not None and epoch < self.epochs


def teachers_link(link: Link) -> Link:
    """Continuous phases, where the surface has them, tell more than rounded ones."""
    if link.surface.own_states:
        return link
    try:
        link.surface.response(None)
    except InputError:
        return link
    return replace(link, bits=None)


def imitation_loss(
    control: Tensor, W: Tensor, teacher: Solver, channels: Channels, link: Link, seed: int
) -> Tensor:
    """Squared distances from the teacher: of `control` (L, C) on the circle, and of W (L, M, K)."""
    design = teacher.solve(channels.to("cpu"), teachers_link(link), seed)
    target = soft_control(design.phase, link).to(control)
    beams = squared_magnitude(W - design.precoder.to(W)).sum((-2, -1))
    return 2 * (1 - (control - target).cos()).mean() + beams.mean()
