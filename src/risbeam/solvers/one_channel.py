"""Two baselines for wideband channels, which set the surface for one narrowband channel."""

from dataclasses import dataclass, replace

import torch

from risbeam.errors import require
from risbeam.physics.channels import Channels, Shape, row_energy
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.design import ANY_OBJECTIVE, Design, Supports, control_of
from risbeam.physics.link import LAYOUT_KEYS, Link
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.registry import best_solver, make_solver
from risbeam.solvers.search.swarm import require_room_for_cascade


def _require_subcarriers(shape: Shape, link: Link) -> None:
    expected = "set for method=centre or method=strongest_tap"
    require(link.subcarriers is not None, "system.subcarriers", expected, None)


def _require_room_for_taps(shape: Shape, link: Link) -> None:
    _require_subcarriers(shape, link)
    require_room_for_cascade(shape, "strongest_tap")


@dataclass(frozen=True)
class Centre:
    """The default method on the carrier, at an even share of the power; then the best W for all."""

    supports = Supports(ANY_OBJECTIVE, limits=_require_subcarriers, layouts=LAYOUT_KEYS)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        _require_subcarriers(channels.shape, link)
        one, posed = self._narrowband(channels, replace(link, subcarriers=None))
        one = one.scaled(*[(link.subcarriers or 1) ** -0.5] * 2)
        design = make_solver(best_solver(one.shape, posed)).solve(one, posed, seed)
        return design_with_best_precoder(control_of(design, posed), channels, link, seed)

    def _narrowband(self, channels: Channels, link: Link) -> tuple[Channels, Link]:
        return channels.map(lambda gains: gains[:, gains.shape[1] // 2]), link


@dataclass(frozen=True)
class StrongestTap(Centre):
    """The same on the tap that has most power if all its paths are lined up."""

    supports = replace(Centre.supports, limits=_require_room_for_taps)

    def _narrowband(self, channels: Channels, link: Link) -> tuple[Channels, Link]:
        taps = (
            channels.to(torch.cdouble).as_cascade().map(lambda gains: torch.fft.ifft(gains, dim=1))
        )
        paths, *direct = (row_energy(gains).sqrt() for gains in taps.tensors)
        lined_up = (paths.sum(2) + sum(direct))[..., : link.streams(channels.users)]
        strongest = torch.arange(len(channels)), lined_up.square().sum(-1).argmax(1)
        # Errors in the subcarriers spread over all S taps, so little of them is in this one.
        return taps.map(lambda gains: gains[strongest]), replace(link, csi=PERFECT, eta=0.0)
