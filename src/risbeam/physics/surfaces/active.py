"""`surface=active`: each element amplifies, adds noise of its own, and draws on a power budget.

The model is that of Z. Zhang et al., IEEE Trans. Commun. 71(3), 2023. G is normalised so that an
element's noise is 1. User k's noise is then 1 + sum_n |Hr[k, n] r[n]|^2, and the surface sends
sum_n |r[n]|^2 (|(G W)[n]|^2 + 1) times that noise's power.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.keys.placement import Config
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import HIGHEST_THERMAL_NOISE_DBM, Link
from risbeam.physics.part import Level
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.surfaces import Faults, Surface

# Of the budget, the most that may go into amplifying the elements' own noise.
NOISE_SHARE = 0.999
# With shared_power=false and no power_dbm. An identity also holds it beside shared_power=true.
OWN_POWER_DBM = -20.0


@dataclass(frozen=True)
class Active(Surface):
    """The keys of conf/surface/active.yaml."""

    power_dbm: Level | None = None
    shared_power: bool | None = None
    noise_dbm: Level | None = None
    max_gain_db: Level | None = 30.0

    free_amplitudes = True

    def __post_init__(self) -> None:
        # One spelling, in which a power_dbm that is typed over a checkpoint's keys takes effect.
        if not self._shares or self._own_dbm == OWN_POWER_DBM:
            vars(self).update(power_dbm=None if self._shares else self._own_dbm, shared_power=None)

    def check(self, shape: Shape, link: Link) -> None:
        if shape.cascaded:
            raise InputError(
                "surface=active needs G and Hr apart, for its noise and its power, but these "
                "channels are a cascade"
            )
        if self.noise_dbm is None and link.noise_dbm >= HIGHEST_THERMAL_NOISE_DBM:
            raise InputError(
                f"system.noise_dbm={link.noise_dbm:g} is for gains that were divided by the noise, "
                "so it does not tell what each element of surface=active adds: set "
                "surface.noise_dbm, on the scale of what G brings to the elements"
            )

    def own_identity(self) -> Config:
        power = {"power_dbm": self._own_dbm, "shared_power": self._shares}
        return {"name": self.name, "options": self.options | power}

    def switched_off(self) -> dict[str, str]:
        return {"surface.power_dbm": "surface.shared_power"} if self.shared_power else {}

    def incident_gain(self, link: Link) -> float:
        return math.sqrt(link.power_mw / self._noise_mw(link))

    def noise(self, channels: Channels, reflection: Tensor) -> Tensor:
        amplified = squared_magnitude(channels.Hr) * _powers(reflection)[..., None, :]
        return 1 + amplified.sum(-1)

    def amplitudes(self, control: Tensor, channels: Channels, link: Link) -> Tensor:
        """`control` is in nepers, above the common gain that any W could afford."""
        budget = self._budget_mw(link) / self._noise_mw(link)
        incident = squared_magnitude(channels.G).sum((-2, -1)) + channels.elements
        common = (budget / incident).sqrt()[:, None].clamp_max(self._max_amplitude)
        amplitude = (common * control.exp()).clamp_max(self._max_amplitude)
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

    def faults(self, amplitude: Tensor, W: Tensor, channels: Channels, link: Link) -> Faults:
        slack = 1 + FEASIBILITY_TOLERANCE
        too_strong = amplitude.amax(-1) > self._max_amplitude * slack
        yield too_strong, f"a gain is over surface.max_gain_db={self.max_gain_db}"
        rule = f"the surface sends more than surface.power_dbm={self._own_dbm:g} allows"
        if self._shares:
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
        return signal + sent if self._shares else signal, unit * powers.sum(-1)

    def _noise_mw(self, link: Link) -> float:
        return 10 ** ((link.noise_dbm if self.noise_dbm is None else self.noise_dbm) / 10)

    def _budget_mw(self, link: Link) -> float:
        return link.power_mw if self._shares else 10 ** (self._own_dbm / 10)

    @property
    def _shares(self) -> bool:
        return self.power_dbm is None if self.shared_power is None else self.shared_power

    @property
    def _own_dbm(self) -> float:
        return OWN_POWER_DBM if self.power_dbm is None else self.power_dbm

    @property
    def _max_amplitude(self) -> float:
        return math.inf if self.max_gain_db is None else 10 ** (self.max_gain_db / 20)


def _powers(reflection: Tensor) -> Tensor:
    return squared_magnitude(reflection) if reflection.is_complex() else reflection.square()
