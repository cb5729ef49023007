"""A large scattering matrix is designed only where the channels meet it.

In each block, the columns of G and the rows of Hr span at most S (M + rows) dimensions. In a basis
that starts with those, the problem is that of a surface with smaller blocks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import torch

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.seeds import derive_seed
from risbeam.solvers.parts.unreachable import Solve

# Of all the matrices of the samples that climb together, which bounds the memory.
ENTRIES_AT_ONCE = 2**17


def narrowing_blocks(solve: Solve) -> Solve:
    """Make a solver's `solve` work on the smallest blocks that state the same problem."""

    @wraps(solve)
    def wrapped(solver: Any, channels: Channels, link: Link, seed: int) -> Design:
        if not (shape := link.surface.scattering_shape(channels.elements)):
            return solve(solver, channels, link, seed)
        blocks, block, _ = shape
        size = min(block, (channels.shared or 1) * (channels.antennas + channels.users))
        # Errors of estimation lie in all dimensions, and these objectives may count the elements.
        if link.csi.random_truths or link.objective.charges_power or link.own_code():
            size = block
        keys: Any = {"block": size}
        narrow, parts = replace(link, surface=replace(link.surface, **keys)), []
        for samples in torch.arange(len(channels)).split(
            math.ceil(ENTRIES_AT_ONCE / blocks / size**2)
        ):
            fewer, widened = _narrowed(channels[samples], block, size)
            found = solve(solver, fewer, narrow, derive_seed(seed, "samples", int(samples[0])))
            parts.append((widened(found.scattering), found.precoder))
        return Design.connected(*map(torch.cat, zip(*parts, strict=True)))

    return wrapped


def _narrowed(channels: Channels, block: int, size: int) -> tuple[Channels, Callable[[Any], Any]]:
    """The channels of blocks of `size`, and the way back for their scattering matrices."""
    if size == block:
        return channels, lambda scattering: scattering
    channels, antennas = (
        channels.map(lambda x: x.detach().to("cpu", torch.cdouble)),
        channels.antennas,
    )
    both = torch.cat([channels.G, channels.Hr.mT], -1)
    columns = both.movedim(-2, 1)  # (L, N, [S], M + rows)
    basis, narrow = torch.linalg.qr(columns.reshape(len(both), -1, block, size), mode="complete")
    both = narrow[..., :size, :].reshape(len(both), -1, *columns.shape[2:]).movedim(1, -2)

    def widened(scattering: torch.Tensor) -> torch.Tensor:
        # The other dimensions, which no channel meets, are simply reflected.
        left = basis.conj()
        return torch.cat([left[..., :size] @ scattering, left[..., size:]], -1) @ left.mT

    return Channels(both[..., :antennas], both[..., antennas:].mT, channels.Hd), widened
