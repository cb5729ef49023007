"""What the AP hears during the pilots, and the patterns that the surface shows meanwhile."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels, Shape
from risbeam.physics.design import Design, control_of, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.seeds import stream

RANDOM_CANDIDATES = 4


class Pilots(NamedTuple):
    """`received[l, t, k]` is Hd[l, k] + sum_n `patterns[t, n]` cascade[l, n, k], plus noise.

    `received` is (L, T, K, M) in raw gains, and `patterns` (T, N) holds reflection coefficients.
    `noise` is the variance of the noise in each entry. `direct` says whether there is an Hd.
    """

    received: Tensor
    patterns: Tensor
    noise: float
    direct: bool

    @property
    def matrix(self) -> Tensor:
        """(T, D): `patterns`, and a last column of ones if there are direct links."""
        return with_direct_column(self.patterns, self.direct)


class PilotEstimate(CascadedChannels):
    """An estimated cascade, with the `pilots` that it came from."""

    pilots: Pilots

    def __init__(self, estimate: Channels, pilots: Pilots) -> None:
        vars(self).update(vars(estimate.as_cascade()), pilots=pilots)

    def __getitem__(self, samples: slice | Tensor) -> "PilotEstimate":
        pilots = self.pilots._replace(received=self.pilots.received[samples])
        return PilotEstimate(super().__getitem__(samples), pilots)

    def to(self, target: Any) -> "PilotEstimate":
        received, patterns = (part.to(target) for part in self.pilots[:2])
        pilots = self.pilots._replace(received=received, patterns=patterns)
        return PilotEstimate(super().to(target), pilots)


def with_direct_column(patterns: Tensor, direct: bool) -> Tensor:
    return torch.nn.functional.pad(patterns, (0, int(direct)), value=1)


def as_vectors(channels: Channels) -> Tensor:
    """(L, K, M, D), in double precision: each antenna's N cascaded gains, then any direct one."""
    paths = channels.to(torch.complex128).as_cascade().cascade.permute(0, 2, 3, 1)
    return paths if channels.Hd is None else torch.cat([paths, channels.Hd[..., None]], -1)


def from_vectors(vectors: Tensor, direct: bool) -> CascadedChannels:
    """The inverse of `as_vectors`."""
    cascade = (vectors[..., :-1] if direct else vectors).permute(0, 3, 1, 2).contiguous()
    return CascadedChannels(cascade, vectors[..., -1].contiguous() if direct else None)


def choose_patterns(count: int, shape: Shape, link: Link) -> Tensor:
    """(T, N), on the surface's states: random while T is below the unknowns.

    From then on it is the best for least squares of a DFT, a Hadamard matrix and random sets.
    """
    groups, generator = link.surface.group_count(shape.elements), stream(0, "patterns")

    def on_states(turns: Tensor) -> Tensor:
        phase = link.surface.spread(math.tau * turns, shape.elements)
        return reflection_at(control_of(Design(phase), link), link, shape.elements)

    def at_random() -> Tensor:
        return on_states(torch.rand(count, groups, generator=generator, dtype=torch.float64))

    def noise_gain(patterns: Tensor) -> float:
        """Of least squares."""
        matrix = with_direct_column(
            patterns[:, link.surface.members(shape.elements)[:, 0]], shape.direct
        )
        return float(torch.linalg.svdvals(matrix).pow(-2).sum())

    if count < groups + shape.direct:
        return at_random()
    rows, columns = torch.arange(count)[:, None], torch.arange(groups) + shape.direct
    dft = on_states((rows * columns % count).double() / count)
    # On two states the columns of a DFT come in equal pairs, while this one is exact.
    signs = sum((rows & columns) >> bit & 1 for bit in range(count.bit_length()))
    hadamard = on_states(torch.as_tensor(signs).double() % 2 / 2)
    return min([dft, hadamard, *(at_random() for _ in range(RANDOM_CANDIDATES))], key=noise_gain)
