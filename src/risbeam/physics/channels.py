"""A batch of channels."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor


class Shape(NamedTuple):
    """N, M, K, and whether there are direct links."""

    elements: int
    antennas: int
    users: int
    direct: bool = False

    @property
    def entries(self) -> int:
        """Complex gains per sample."""
        reflected = self.elements * (self.antennas + self.users)
        return reflected + self.direct * self.users * self.antennas


@dataclass(frozen=True)
class Channels:
    """Complex amplitude gains, with H = Hd + Hr diag(exp(j phase)) G.

    G (L, N, M) is AP to RIS, Hr (L, K, N) is RIS to users, and Hd (L, K, M) is AP to users,
    or None where the direct links are blocked. Row k of Hr is the paper's h_{r,k}^H.
    """

    G: Tensor
    Hr: Tensor
    Hd: Tensor | None = None

    def __len__(self) -> int:
        return self.G.shape[0]

    def __getitem__(self, samples: slice | Tensor) -> Channels:
        return self.map(lambda gains: gains[samples])

    @property
    def elements(self) -> int:
        return self.G.shape[-2]

    @property
    def antennas(self) -> int:
        return self.G.shape[-1]

    @property
    def users(self) -> int:
        return self.Hr.shape[-2]

    @property
    def shape(self) -> Shape:
        return Shape(self.elements, self.antennas, self.users, self.Hd is not None)

    @property
    def links(self) -> tuple[Tensor, ...]:
        return (self.G, self.Hr) if self.Hd is None else (self.G, self.Hr, self.Hd)

    def map(self, change: Callable[[Tensor], Tensor]) -> Channels:
        return Channels(*(change(gains) for gains in self.links))

    def to(self, target: torch.dtype | torch.device | str) -> Channels:
        return self.map(lambda gains: gains.to(target))


def gather(chunks: Iterable[Channels], samples: int) -> Channels:
    """Join `samples` channels that arrive in chunks, without holding them twice."""
    whole = None
    start = 0
    for chunk in chunks:
        if whole is None:
            whole = chunk.map(lambda gains: gains.new_empty((samples, *gains.shape[1:])))
        for target, gains in zip(whole.links, chunk.links, strict=True):
            target[start : start + len(chunk)] = gains
        start += len(chunk)
    if whole is None or start != samples:
        raise ValueError(f"expected {samples} channels, got {start}")
    return whole


def chunk_length(elements: int, antennas: int, users: int) -> int:
    """How many samples to handle at once, so that working memory does not grow with L."""
    return max(1, min(500, 2**20 // (elements * antennas * users)))


def in_chunks(channels: Channels) -> Iterator[Channels]:
    length = chunk_length(channels.elements, channels.antennas, channels.users)
    return (channels[start : start + length] for start in range(0, len(channels), length))
