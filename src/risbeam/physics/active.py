"""`surface=active`: each element amplifies, adds noise of its own, and draws on a power budget.

The model is that of Z. Zhang et al., IEEE Trans. Commun. 71(3), 2023. G is normalised so that an
element's noise is 1. User k's noise is then 1 + sum_n |Hr[k, n] r[n]|^2, and the surface sends
sum_n |r[n]|^2 (|(G W)[n]|^2 + 1) times that noise's power.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.errors import InputError, require
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import MAX_LEVEL_DBM, Link
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.surface_kind import SurfaceKind

# Of the budget, the most that may go into amplifying the elements' own noise.
NOISE_SHARE = 0.999


@dataclass(frozen=True)
class Active(SurfaceKind):
    """The keys of conf/surface/active.yaml."""

    power_dbm: float = -20.0
    shared_power: bool = False
    noise_dbm: float | None = None
    max_gain_db: float | None = None

    variables = ("amplitude",)

    def __post_init__(self) -> None:
        for key in ("power_dbm", "noise_dbm", "max_gain_db"):
            level = getattr(self, key)
            require(abs(level or 0) <= MAX_LEVEL_DBM, f"surface.{key}", "within ±300", level)

    def check(self, shape: Shape, link: Link) -> None:
        if shape.cascaded:
            raise InputError(
                "surface=active needs G and Hr apart, for its noise and its power, but these "
                "channels are a cascade"
            )

    def incident_gain(self, link: Link) -> float:
        return math.sqrt(link.power_mw / self._noise_mw(link))

    def noise(self, channels: Channels, reflection: Tensor) -> Tensor:
        amplified = squared_magnitude(channels.Hr) * _powers(reflection)[..., None, :]
        return 1 + amplified.sum(-1)

    def amplitudes(self, control: Tensor, channels: Channels, link: Link) -> Tensor:
        """`control` is in nepers, above the common gain that any W could afford."""
        budget = self._budget_mw(link) / self._noise_mw(link)
        incident = squared_magnitude(channels.G).sum((-2, -1)) + channels.elements
        amplitude = (budget / incident).sqrt()[:, None].clamp_max(
            self._max_amplitude
        ) * control.exp()
        amplitude = amplitude.clamp_max(self._max_amplitude)
        load = amplitude.square().sum(-1, keepdim=True) / (NOISE_SHARE * budget)
        return amplitude * load.clamp_min(1).rsqrt()

    def within_budget(
        self, W: Tensor, reflection: Tensor, channels: Channels, link: Link
    ) -> Tensor:
        signal, noise = self._loads(W, reflection, channels, link)
        room = (1 - noise).clamp_min(1e-30)
        return W * (signal / room).clamp_min(1).rsqrt()[..., None, None].to(W)

    def power_mw(self, W: Tensor, reflection: Tensor, channels: Channels, link: Link) -> Tensor:
        incident = squared_magnitude(channels.G.to(W) @ W).sum(-1)
        return self._noise_mw(link) * (_powers(reflection) * (incident + 1)).sum(-1)

    def faults(
        self, amplitude: Tensor, W: Tensor, channels: Channels, link: Link
    ) -> Iterator[tuple[Tensor, str]]:
        slack = 1 + FEASIBILITY_TOLERANCE
        yield (
            amplitude.amax(-1) > self._max_amplitude * slack,
            f"a gain is over surface.max_gain_db={self.max_gain_db}",
        )
        rule = f"the surface sends more than surface.power_dbm={self.power_dbm:g} allows"
        if self.shared_power:
            rule = f"the AP and the surface exceed system.power_dbm={link.power_dbm:g} together"
        load = torch.add(*self._loads(W, amplitude, channels, link))
        yield load > slack, f"{rule}, by up to {10 * float(load.max().log10()):.2g} dB"

    def _loads(
        self, W: Tensor, reflection: Tensor, channels: Channels, link: Link
    ) -> tuple[Tensor, Tensor]:
        """The shares of the budget that go to the signal and to the noise, over any error in G."""
        sent, powers = squared_magnitude(W).sum((-2, -1)), _powers(reflection)
        error = link.eta * squared_magnitude(channels.G).mean((-2, -1)) * sent
        incident = squared_magnitude(channels.G.to(W) @ W).sum(-1) + error[..., None]
        unit = self._noise_mw(link) / self._budget_mw(link)
        signal = unit * (powers * incident).sum(-1)
        return signal + sent if self.shared_power else signal, unit * powers.sum(-1)

    def _noise_mw(self, link: Link) -> float:
        return 10 ** ((link.noise_dbm if self.noise_dbm is None else self.noise_dbm) / 10)

    def _budget_mw(self, link: Link) -> float:
        return link.power_mw if self.shared_power else 10 ** (self.power_dbm / 10)

    @property
    def _max_amplitude(self) -> float:
        return math.inf if self.max_gain_db is None else 10 ** (self.max_gain_db / 20)


def _powers(reflection: Tensor) -> Tensor:
    return squared_magnitude(reflection) if reflection.is_complex() else reflection.square()
