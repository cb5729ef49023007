"""What sets a kind of surface apart from a passive reflector.

A kind has `sides` coefficients for each element, one side after the other, so that designs are
(L, sides N). It may give each group one real `control` for its amplitudes. All `channels`
here are normalised.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels, Shape
from risbeam.physics.rates import channel_through

# By `surface.name`. Each is a frozen dataclass of its keys, and a subclass of `SurfaceKind`.
KINDS = {"active": "risbeam.physics.active:Active", "star": "risbeam.physics.star:Star"}


class SurfaceKind:
    """The defaults are those of a passive surface."""

    # Those of a solution file, besides phase, level and W.
    variables: tuple[str, ...] = ()

    @property
    def sides(self) -> int:
        return 1

    def check(self, shape: Shape, link: Any) -> None:
        """Refuse a problem that it does not fit."""

    def incident_gain(self, link: Any) -> float | None:
        """The factor on G in normalised channels, if G's own scale matters."""
        return None

    def paths(self, channels: Channels) -> Channels:
        """With an element for each of the sides N coefficients."""
        return channels

    def noise(self, channels: Channels, reflection: Tensor) -> Tensor | None:
        """Each user's noise power (..., K), if it is not 1."""
        return None

    def amplitudes(self, control: Tensor, channels: Channels, link: Any) -> Tensor:
        """(..., L, sides N) for any real `control` (..., L, N). Zeros are a good start."""
        return torch.ones_like(control)

    def nearest_control(self, control: Tensor) -> Tensor:
        """The nearest that the hardware can take."""
        return control

    def within_budget(self, W: Tensor, reflection: Tensor, channels: Channels, link: Any) -> Tensor:
        """W, weakened as far as the surface's own power needs."""
        return W

    def power_mw(
        self, W: Tensor, reflection: Tensor, channels: Channels, link: Any
    ) -> Tensor | None:
        """What the surface itself sends, if anything."""
        return None

    def faults(
        self, amplitude: Tensor, W: Tensor, channels: Channels, link: Any
    ) -> Iterator[tuple[Tensor, str]]:
        """For each rule of the hardware, the samples (L,) that break it, and the rule in words."""
        return iter(())

    def channel(self, channels: Channels, reflection: Tensor) -> Tensor:
        """H (..., K, M), at unit noise."""
        H = channel_through(self.paths(channels), reflection)
        noise = self.noise(channels, reflection)
        return H if noise is None else H * noise.rsqrt()[..., None]

    def as_passive(self, channels: Channels, amplitude: Tensor) -> Channels:
        """Those of a passive surface that gives the same H for any phases, at this `amplitude`."""
        paths, noise = self.paths(channels), self.noise(channels, amplitude)
        whiten = 1 if noise is None else noise.rsqrt()[..., None]
        direct = None if paths.Hd is None else paths.Hd * whiten
        if isinstance(paths, CascadedChannels):
            return CascadedChannels(paths.cascade * amplitude[..., None, None], direct)
        return Channels(paths.G, paths.Hr * amplitude[:, None] * whiten, direct)


PASSIVE = SurfaceKind()
