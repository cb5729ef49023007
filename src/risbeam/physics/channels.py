"""A batch of channels: both links of the surface, or only their cascade."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, require, require_within_limit
from risbeam.physics.rates import squared_magnitude

MAX_SIZES = {"elements": 100_000, "antennas": 1024, "users": 128}
# S, the subcarriers or draws of one sample.
MAX_SHARED = 4096


@dataclass(frozen=True)
class Shape:
    """N, M, the rows of Hr, and whether there are direct links. It unpacks into these four.

    `shared` is S, if a sample holds several channels under one setting of the surface.
    """

    elements: int
    antennas: int
    users: int
    direct: bool = False
    cascaded: bool = field(default=False, compare=False)
    shared: int | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter(self.sizes.values())

    @property
    def sizes(self) -> dict[str, Any]:
        """The four, by their names in `system`."""
        return {key: getattr(self, key) for key in (*MAX_SIZES, "direct")}

    @property
    def link_entries(self) -> list[int]:
        """Complex gains per sample, for each of `Channels.tensors`."""
        N, M, K, direct = self
        links = [N * K * M] if self.cascaded else [N * M, K * N]
        return [each * (self.shared or 1) for each in links + [K * M] * direct]

    @property
    def entries(self) -> int:
        return sum(self.link_entries)


def check_sizes(elements: int, antennas: int, users: int) -> None:
    for (key, most), size in zip(MAX_SIZES.items(), (elements, antennas, users), strict=True):
        require(size >= 1, f"system.{key}", "1 or more", size)
        require_within_limit(f"system.{key}", size, most)


@dataclass(frozen=True)
class Channels:
    """Complex amplitude gains, with H = Hd + Hr diag(exp(j phase)) G.

    G (L, N, M) is AP to RIS, Hr (L, K, N) is RIS to users, and Hd (L, K, M) is AP to users,
    or None where the direct links are blocked. Row k of Hr is the paper's h_{r,k}^H.
    With subcarriers or draws of the fading, each of them has an axis S after L.
    """

    G: Tensor
    Hr: Tensor
    Hd: Tensor | None = None

    _NAMES: ClassVar[tuple[str, ...]] = ("G", "Hr", "Hd")

    def __len__(self) -> int:
        return self.tensors[0].shape[0]

    def __getitem__(self, samples: slice | Tensor) -> Channels:
        if not self.shared or isinstance(samples, slice):
            return self.map(lambda gains: gains[samples])
        chosen = torch.arange(len(self), device=self.tensors[0].device)[samples]

        def take(gains: Tensor) -> Tensor:
            stored = stored_part(gains)
            taken = stored[chosen] if gains.stride(0) else stored[0]
            return taken.expand(*chosen.shape, *gains.shape[1:])

        return self.map(take)

    @property
    def elements(self) -> int:
        return self.G.shape[-2]

    @property
    def antennas(self) -> int:
        return self.tensors[0].shape[-1]

    @property
    def users(self) -> int:
        return self.Hr.shape[-2]

    @property
    def shape(self) -> Shape:
        direct = self.Hd is not None
        return Shape(self.elements, self.antennas, self.users, direct, shared=self.shared)

    @property
    def shared(self) -> int | None:
        """S, or None if a sample is one channel."""
        return self.G.shape[1] if self.G.ndim == 4 else None

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return (self.G, self.Hr) if self.Hd is None else (self.G, self.Hr, self.Hd)

    @property
    def named_tensors(self) -> dict[str, Tensor]:
        return dict(zip(self._NAMES, self.tensors, strict=False))

    def map(self, change: Callable[[Tensor], Tensor]) -> Channels:
        return Channels(*(change(gains) for gains in self.tensors))

    def to(self, target: torch.dtype | torch.device | str) -> Channels:
        return self.map_entries(lambda gains: gains.to(target))

    def map_entries(self, change: Callable[[Tensor], Tensor]) -> Channels:
        """`map` of a `change` to each entry, which keeps a repeated link beside S a view."""
        if not self.shared:
            return self.map(change)
        return self.map(lambda gains: change(stored_part(gains)).expand(gains.shape))

    def as_cascade(self) -> CascadedChannels:
        """cascade[n, k, m] = Hr[k, n] G[n, m]."""
        return CascadedChannels(self.Hr.mT[..., None] * self.G[..., None, :], self.Hd)

    def through(self, reflection: Any) -> Any:
        """H (..., K, M) for the coefficients `reflection` (..., N). NumPy's arrays work too."""
        return self.through_each(reflection[..., None, :])

    def through_each(self, reflection: Any) -> Any:
        """Row k of H for user k's own row of `reflection` (L, K, N)."""
        return self._plus_direct((self.Hr * reflection) @ self.G)

    def paths_along(self, beams: Tensor) -> Tensor:
        """(L, K, N): each element's path to user k, summed against row k of `beams` (L, K, M)."""
        return self.Hr * (beams @ self.G.mT)

    def reach(self) -> Tensor:
        """(L, K), a bound on the squared norm of each row of H through a lossless surface."""
        return row_energy(self.Hr) * row_energy(self.G).sum(-1, keepdim=True)

    def mean_powers(self) -> Channels:
        """Each link's mean |gain|^2: G (L, 1, 1), Hr and Hd (L, K, 1), a cascade (L, 1, K, 1)."""
        G, *to_users = map(squared_magnitude, self.tensors)
        rows = (power.mean(-1, keepdim=True) for power in to_users)
        return self._mean_over_shared(Channels(G.mean((-2, -1), keepdim=True), *rows))

    def path_variances(self, error: Channels) -> Tensor:
        """Of each entry of the cascade, (L, N, K, M), if the links have the variances `error`."""
        through_G = error.Hr[:, None] * squared_magnitude(self.G)[:, :, None]
        return through_G + (error.G * (squared_magnitude(self.Hr) + error.Hr)).mT[..., None]

    def scaled(self, reflected: Tensor | float, direct: Tensor | complex) -> Channels:
        """The paths times `reflected`, which broadcasts to (L, K, N), and Hd times `direct`."""
        return Channels(self.G, self.Hr * reflected, self._direct_times(direct))

    def side_by_side(self, *masks: Tensor) -> Channels:
        """The elements once for each mask (K, 1) of the users that they reach."""
        Hr = torch.cat([self.Hr * mask for mask in masks], -1)
        return Channels(torch.cat([self.G] * len(masks), -2), Hr, self.Hd)

    def for_users(self, users: Tensor) -> Channels:
        """Those of a mask (K,)."""
        return Channels(self.G, *(gains[..., users, :] for gains in self.tensors[1:]))

    def normalised(self, gain: float, incident: float | None) -> Channels:
        """H times `gain`. G is scaled by `incident`, or else to a largest entry of about 1."""
        Hd = self._direct_times(gain)
        if incident:
            return Channels(self.G * incident, self.Hr * (gain / incident), Hd)
        peak = torch.view_as_real(self.G.resolve_conj()).abs().amax((-3, -2, -1))
        peak = peak.amax(1, keepdim=True) if self.shared else peak
        peak = torch.where(peak > 0, peak, 1.0)[..., None, None]
        return Channels(self.G * (1 / peak), self.Hr * (peak * gain), Hd)

    def _mean_over_shared(self, powers: Channels) -> Channels:
        return powers.map(lambda each: each.mean(1, keepdim=True)) if self.shared else powers

    def _direct_times(self, factor: Tensor | complex) -> Tensor | None:
        return None if self.Hd is None else self.Hd * factor

    def _plus_direct(self, reflected: Any) -> Any:
        return reflected if self.Hd is None else reflected + self.Hd


class LinksUnknownError(InputError, AttributeError):
    """Something asked a cascade for G or Hr. As an AttributeError, it lets `hasattr` say no."""


class CascadedChannels(Channels):
    """H = Hd + sum_n r[n] cascade[n], for `cascade` (L, N, K, M) and the reflections r.

    An element's matrix may have any rank. Asking for G or Hr raises `LinksUnknownError`.
    """

    cascade: Tensor
    _NAMES = ("cascade", "Hd")

    def __init__(self, cascade: Tensor, Hd: Tensor | None = None) -> None:
        vars(self).update(cascade=cascade, Hd=Hd)

    def __repr__(self) -> str:
        return f"CascadedChannels(cascade={self.cascade!r}, Hd={self.Hd!r})"

    @property
    def G(self) -> Tensor:
        raise LinksUnknownError("these channels are a cascade, and have no G or Hr")

    Hr = G

    @property
    def elements(self) -> int:
        return self.cascade.shape[-3]

    @property
    def users(self) -> int:
        return self.cascade.shape[-2]

    @property
    def shape(self) -> Shape:
        return replace(super().shape, cascaded=True)

    @property
    def shared(self) -> int | None:
        return self.cascade.shape[1] if self.cascade.ndim == 5 else None

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return (self.cascade,) if self.Hd is None else (self.cascade, self.Hd)

    def map(self, change: Callable[[Tensor], Tensor]) -> CascadedChannels:
        return CascadedChannels(*map(change, self.tensors))

    def as_cascade(self) -> CascadedChannels:
        return self

    def through(self, reflection: Any) -> Any:
        cascade = self.cascade
        if torch.is_tensor(cascade):
            kind = torch.promote_types(cascade.dtype, reflection.dtype)
            cascade, reflection = cascade.to(kind), reflection.to(kind)
        total = reflection[..., None, :] @ cascade.reshape(*cascade.shape[:-2], -1)
        return self._plus_direct(total.reshape(*total.shape[:-2], *cascade.shape[-2:]))

    def through_each(self, reflection: Any) -> Any:
        return self._plus_direct((self.cascade * reflection.mT[..., None]).sum(1))

    def paths_along(self, beams: Tensor) -> Tensor:
        return (self.cascade * beams[:, None]).sum(-1).mT

    def reach(self) -> Tensor:
        return self.elements * row_energy(self.cascade).sum(1)

    def mean_powers(self) -> Channels:
        paths, *direct = map(squared_magnitude, self.tensors)
        rows = (power.mean(-1, keepdim=True) for power in direct)
        return self._mean_over_shared(CascadedChannels(paths.mean((-3, -1), keepdim=True), *rows))

    def path_variances(self, error: Channels) -> Tensor:
        return error.tensors[0].expand(self.cascade.shape)

    def scaled(self, reflected: Tensor | float, direct: Tensor | complex) -> Channels:
        factor = reflected.mT[..., None] if isinstance(reflected, Tensor) else reflected
        return CascadedChannels(self.cascade * factor, self._direct_times(direct))

    def side_by_side(self, *masks: Tensor) -> Channels:
        return CascadedChannels(torch.cat([self.cascade * mask for mask in masks], -3), self.Hd)

    def for_users(self, users: Tensor) -> Channels:
        return self.map(lambda gains: gains[..., users, :])

    def normalised(self, gain: float, incident: float | None) -> Channels:
        return self.scaled(gain, gain)


def channels_named(gains: Mapping[str, Tensor]) -> Channels:
    """The inverse of `named_tensors`."""
    return CascadedChannels(**gains) if "cascade" in gains else Channels(**gains)


@contextmanager
def naming_who_needs_links(name: str) -> Iterator[None]:
    """Refuse by `name`, such as "method 'mine'", code that asks a cascade for G or Hr."""
    try:
        yield
    except LinksUnknownError as error:
        raise InputError(f"{name} needs G and Hr, but these channels are a cascade") from error


def row_energy(gains: Tensor) -> Tensor:
    """Each row's squared norm."""
    return torch.view_as_real(gains.resolve_conj()).flatten(-2).square().sum(-1)


def as_array(values: Tensor) -> np.ndarray:
    """`numpy(force=True)`, which is three times as slow as it need be for a plain tensor."""
    try:
        return values.numpy()
    except (RuntimeError, TypeError):
        return values.numpy(force=True)


def stored_part(gains: Tensor) -> Tensor:
    """With length 1 along L and S where `expand` repeats it."""
    return gains[tuple(slice(None if step else 1) for step in gains.stride()[:2])]


def gather(
    chunks: Iterable[Channels], samples: int, views: bool = False, dtype: torch.dtype | None = None
) -> Channels:
    """Join `samples` channels that arrive in chunks, without holding them twice.

    With `views`, a link that is repeated along an axis is so in all chunks, and is held once.
    """

    def room(gains: Tensor) -> Tensor:
        shape = samples, *gains.shape[1:]
        held = [
            n if step or not views else 1 for n, step in zip(shape, gains.stride(), strict=True)
        ]
        return gains.new_empty(held, dtype=dtype).expand(shape)

    whole = None
    start = 0
    for chunk in chunks:
        if whole is None:
            whole = chunk.map(room)
        for target, gains in zip(whole.tensors, chunk.tensors, strict=True):
            stored_part(target[start : start + len(chunk)]).copy_(stored_part(gains))
        start += len(chunk)
    if whole is None or start != samples:
        raise ValueError(f"expected {samples} channels, got {start}")
    return whole


def chunk_length(elements: int, antennas: int, users: int, shared: int | None = None) -> int:
    """How many samples to handle at once, so that working memory does not grow with L."""
    return max(1, min(500, 2**20 // (elements * antennas * users * (shared or 1))))


def in_chunks(channels: Channels) -> Iterator[Channels]:
    """The samples in order, `chunk_length` at a time."""
    length = chunk_length(channels.elements, channels.antennas, channels.users, channels.shared)
    if 0 < len(channels) <= length:
        return iter([channels])
    return (channels[start : start + length] for start in range(0, len(channels), length))
