"""The objectives that charge for power: `energy_efficiency` and `min_power`.

For both, `system.power_dbm` is a cap, and what an active surface sends counts as well.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.link import Link
from risbeam.physics.objective import FLOOR_MARGIN, Objective, Outcome
from risbeam.physics.precoders import downlink_precoder, uplink_sinr
from risbeam.physics.rates import squared_magnitude

# In dB of power: the cost of each dB by which an SINR is short, and the slope beyond the floors.
SHORTFALL_COST, SURPLUS_SLOPE = 3.0, 0.8
DUALITY_STEPS, POWER_STEPS = 200, 30
TINY = 1e-30


@dataclass(frozen=True)
class EnergyEfficiency:
    """The keys `energy.*`."""

    amplifier_efficiency: float = 0.8
    static_mw: float = 50.0
    element_mw: float = 0.0

    def __post_init__(self) -> None:
        efficiency = self.amplifier_efficiency
        require(0 < efficiency <= 1, "energy.amplifier_efficiency", "in (0, 1]", efficiency)
        require(self.element_mw >= 0, "energy.element_mw", "zero or more", self.element_mw)
        usable = self.static_mw > 0 or (self.static_mw == 0 and self.element_mw > 0)
        require(usable, "energy.static_mw", "above zero, or the best power is none", self.static_mw)

    def value(self, outcome: Outcome, objective: Objective) -> Tensor:
        """In bit/s/Hz per watt. The weights are scaled to a mean of 1."""
        rate = outcome.rates @ (outcome.weights / outcome.weights.mean())
        return 1000 * rate / self._drawn_mw(outcome.total_power_mw, outcome.elements)

    def likely_share(self, snr: Tensor, link: Link, elements: int) -> Tensor:
        """Roughly the share (L,) of the cap that is best, for each user's `snr` (L, K) at it."""
        shares = torch.logspace(-6, 0, 25).to(snr)[:, None]
        rate = (shares[..., None] * snr / snr.shape[-1]).log1p().sum(-1)
        return shares[(rate / self._drawn_mw(shares * link.power_mw, elements)).argmax(0), 0]

    def _drawn_mw(self, sent_mw: Tensor, elements: int) -> Tensor:
        return sent_mw / self.amplifier_efficiency + self.static_mw + self.element_mw * elements


@dataclass(frozen=True)
class MinPower:
    def likely_share(self, snr: Tensor, link: Link, elements: int) -> Tensor:
        wanted = _sinr(snr.new_tensor(link.objective.min_rates))
        # Keeping the users apart costs power too.
        return (snr.shape[-1] ** 2 * wanted / snr.clamp_min(TINY)).sum(-1).clamp_max(1)

    def value(self, outcome: Outcome, objective: Objective) -> Tensor:
        """Minus the power in dBm, less a charge where a minimum rate is missed."""
        floors = outcome.rates.new_tensor(objective.min_rates)
        ratios = _sinr(floors[floors > 0]) / _sinr(outcome.rates[..., floors > 0]).clamp_min(TINY)
        short_db = 10 * ratios.amax(-1).log10()
        # It changes no value, but tells a gradient that a surplus could be traded for power.
        surplus = SURPLUS_SLOPE * (-short_db).relu()
        power_dbm = 10 * outcome.total_power_mw.clamp_min(TINY).log10()
        return surplus - surplus.detach() - power_dbm - SHORTFALL_COST * short_db.relu()

    def precoder(
        self, H: Tensor, objective: Objective, rates_of: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """The weakest W (L, M, K) that meets the floors, or else the nearest at the cap.

        By duality its beams are those of the uplink with the least power for the same SINRs.
        `rates_of(W)` (L, K) are the rates that can be counted on.
        """
        wanted = _sinr(H.real.new_tensor(objective.min_rates) * FLOOR_MARGIN)
        powers = (wanted / wanted.sum()).expand(H.shape[:-1])
        for _ in range(DUALITY_STEPS):
            powers = powers * wanted / uplink_sinr(H, powers).clamp_min(TINY)
            powers = powers / powers.sum(-1, keepdim=True).clamp_min(1)
        W = downlink_precoder(H, powers) * powers.sum(-1).sqrt()[:, None, None]
        for _ in range(POWER_STEPS):
            W = W * (wanted / _sinr(rates_of(W)).clamp_min(TINY)).sqrt()[:, None]
            W = W * squared_magnitude(W).sum((-2, -1), keepdim=True).clamp_min(1).rsqrt()
        return W


def _sinr(rates: Tensor) -> Tensor:
    return (rates * math.log(2)).expm1()
