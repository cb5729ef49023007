"""`objective=min_power`: the least power that meets `qos.min_rates`, with an active surface's."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from torch import Tensor

from risbeam.errors import require
from risbeam.physics.link import Link
from risbeam.physics.objectives import FLOOR_MARGIN, Outcome, WithMinRates
from risbeam.physics.precoders import downlink_precoder, uplink_sinr, within_power

# In dB of power: the cost of each dB by which an SINR is short, and the slope beyond the floors.
SHORTFALL_COST, SURPLUS_SLOPE = 3.0, 0.8
DUALITY_STEPS, POWER_STEPS = 200, 30
TINY = 1e-30
# In bit/s/Hz. It stands for no floor where nobody else has one, and takes next to no power.
LEAST_FLOOR = 1e-9


class MinPower(WithMinRates):
    metric = "power_mw"
    charges_power, observes = True, False

    def __post_init__(self) -> None:
        super().__post_init__()
        rates = list(self.min_rates or ())
        require(any(rates), "qos.min_rates", "above 0 for some user", rates)

    def value(self, outcome: Outcome) -> Tensor:
        """Minus the power in dBm, less a charge where a minimum rate is missed."""
        floors = outcome.rates.new_tensor(self.min_rates)
        ratios = _sinr(floors[floors > 0]) / _sinr(outcome.rates[..., floors > 0]).clamp_min(TINY)
        short_db = 10 * ratios.amax(-1).log10()
        # It changes no value, but tells a gradient that a surplus could be traded for power.
        surplus = SURPLUS_SLOPE * (-short_db).relu()
        power_dbm = 10 * outcome.total_power_mw.clamp_min(TINY).log10()
        return surplus - surplus.detach() - power_dbm - SHORTFALL_COST * short_db.relu()

    def for_users(self, users: list[int]) -> Self:
        floors = tuple(floor for k, floor in enumerate(self.min_rates or ()) if k in users)
        return replace(self, min_rates=floors if any(floors) else (LEAST_FLOOR,) * len(users))

    def likely_share(self, snr: Tensor, link: Link, elements: int) -> Tensor:
        wanted = _sinr(snr.new_tensor(self.min_rates))
        # Keeping the users apart costs power too.
        return (snr.shape[-1] ** 2 * wanted / snr.clamp_min(TINY)).sum(-1).clamp_max(1)

    def precoder(self, H: Tensor, rates_of: Callable[[Tensor], Tensor]) -> Tensor:
        """The weakest W that meets the floors, or else the nearest at the cap.

        By duality its beams are those of the uplink with the least power for the same SINRs.
        """
        wanted = _sinr(H.real.new_tensor(self.min_rates) * FLOOR_MARGIN)
        powers = (wanted / wanted.sum()).expand(H.shape[:-1])
        for _ in range(DUALITY_STEPS):
            powers = powers * wanted / uplink_sinr(H, powers).clamp_min(TINY)
            powers = powers / powers.sum(-1, keepdim=True).clamp_min(1)
        W = downlink_precoder(H, powers) * powers.sum(-1).sqrt()[:, None, None]
        for _ in range(POWER_STEPS):
            W = within_power(W * (wanted / _sinr(rates_of(W)).clamp_min(TINY)).sqrt()[:, None])
        return W


def _sinr(rates: Tensor) -> Tensor:
    return (rates * math.log(2)).expm1()
