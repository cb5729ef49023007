"""A batch of channels: both links of the surface, or only their cascade."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, require, require_within_limit

MAX_SIZES = {"elements": 100_000, "antennas": 1024, "users": 128}


class Shape(NamedTuple):
    """N, M, K, and whether there are direct links."""

    elements: int
    antennas: int
    users: int
    direct: bool = False

    @property
    def cascaded(self) -> bool:
        return isinstance(self, CascadedShape)

    @property
    def entries(self) -> int:
        """Complex gains per sample."""
        pairs = self.users * self.antennas
        each = pairs if self.cascaded else self.antennas + self.users
        return self.elements * each + self.direct * pairs


def check_sizes(elements: int, antennas: int, users: int) -> None:
    for (key, most), size in zip(MAX_SIZES.items(), (elements, antennas, users), strict=True):
        require(size >= 1, f"system.{key}", "1 or more", size)
        require_within_limit(f"system.{key}", size, most)


class CascadedShape(Shape):
    """The shape of `CascadedChannels`. No fifth field, as users' networks unpack these four."""

    __slots__ = ()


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
    def tensors(self) -> tuple[Tensor, ...]:
        return (self.G, self.Hr) if self.Hd is None else (self.G, self.Hr, self.Hd)

    @property
    def named_tensors(self) -> dict[str, Tensor]:
        names = ("cascade", "Hd") if self.shape.cascaded else ("G", "Hr", "Hd")
        return dict(zip(names, self.tensors, strict=False))

    # Their names in the first releases.
    links = property(lambda self: self.tensors)
    named_links = named_tensors

    def map(self, change: Callable[[Tensor], Tensor]) -> Channels:
        return Channels(*(change(gains) for gains in self.tensors))

    def to(self, target: torch.dtype | torch.device | str) -> Channels:
        return self.map(lambda gains: gains.to(target))


class LinksUnknownError(InputError, AttributeError):
    """Something asked a cascade for G or Hr. As an AttributeError, it lets `hasattr` say no."""

    def blaming(self, name: str) -> InputError:
        return InputError(f"{name} needs G and Hr, but these channels are a cascade")


class CascadedChannels(Channels):
    """H = Hd + sum_n r[n] cascade[n], for `cascade` (L, N, K, M) and the reflections r.

    An element's matrix may have any rank. Asking for G or Hr raises `LinksUnknownError`.
    """

    cascade: Tensor

    def __init__(self, cascade: Tensor, Hd: Tensor | None = None) -> None:
        vars(self).update(cascade=cascade, Hd=Hd)

    def __repr__(self) -> str:
        return f"CascadedChannels(cascade={self.cascade!r}, Hd={self.Hd!r})"

    def __len__(self) -> int:
        return self.cascade.shape[0]

    @property
    def G(self) -> Tensor:
        raise LinksUnknownError("these channels are a cascade, and have no G or Hr")

    Hr = G

    @property
    def elements(self) -> int:
        return self.cascade.shape[-3]

    @property
    def antennas(self) -> int:
        return self.cascade.shape[-1]

    @property
    def users(self) -> int:
        return self.cascade.shape[-2]

    @property
    def shape(self) -> Shape:
        return CascadedShape(*super().shape)

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return (self.cascade,) if self.Hd is None else (self.cascade, self.Hd)

    def map(self, change: Callable[[Tensor], Tensor]) -> CascadedChannels:
        return CascadedChannels(*map(change, self.tensors))


@contextmanager
def naming_who_needs_links(name: str) -> Iterator[None]:
    """Refuse by `name`, such as "method 'mine'", code that asks a cascade for G or Hr."""
    try:
        yield
    except LinksUnknownError as error:
        raise error.blaming(name) from error


def as_array(values: Tensor) -> np.ndarray:
    """`numpy(force=True)`, which is three times as slow as it need be for a plain tensor."""
    try:
        return values.numpy()
    except (RuntimeError, TypeError):
        return values.numpy(force=True)


def as_cascade(channels: Channels) -> CascadedChannels:
    """cascade[n, k, m] = Hr[k, n] G[n, m]."""
    if isinstance(channels, CascadedChannels):
        return channels
    return CascadedChannels(channels.Hr.mT[..., None] * channels.G[..., None, :], channels.Hd)


def scaled(channels: Channels, reflected: Tensor | float, direct: Tensor | complex) -> Channels:
    """The paths through the surface times `reflected`, and Hd times `direct`: (L, 1, 1) or one."""
    Hd = None if channels.Hd is None else channels.Hd * direct
    if not isinstance(channels, CascadedChannels):
        return Channels(channels.G, channels.Hr * reflected, Hd)
    factor = reflected[..., None] if isinstance(reflected, Tensor) else reflected
    return CascadedChannels(channels.cascade * factor, Hd)


def gather(chunks: Iterable[Channels], samples: int) -> Channels:
    """Join `samples` channels that arrive in chunks, without holding them twice."""
    whole = None
    start = 0
    for chunk in chunks:
        if whole is None:
            whole = chunk.map(lambda gains: gains.new_empty((samples, *gains.shape[1:])))
        for target, gains in zip(whole.tensors, chunk.tensors, strict=True):
            target[start : start + len(chunk)] = gains
        start += len(chunk)
    if whole is None or start != samples:
        raise ValueError(f"expected {samples} channels, got {start}")
    return whole


def chunk_length(elements: int, antennas: int, users: int) -> int:
    """How many samples to handle at once, so that working memory does not grow with L."""
    return max(1, min(500, 2**20 // (elements * antennas * users)))


def in_chunks(channels: Channels) -> Iterator[Channels]:
    """The samples in order, `chunk_length` at a time."""
    length = chunk_length(channels.elements, channels.antennas, channels.users)
    if 0 < len(channels) <= length:
        return iter([channels])
    return (channels[start : start + length] for start in range(0, len(channels), length))
