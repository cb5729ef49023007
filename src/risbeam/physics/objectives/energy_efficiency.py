"""`objective=energy_efficiency`: the rate for each watt drawn, also by an active surface."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from risbeam.errors import require
from risbeam.keys.placement import Config
from risbeam.physics.link import Link
from risbeam.physics.objectives import Objective, Outcome


@dataclass(frozen=True)
class EnergyEfficiency(Objective):
    """The keys `energy.*`."""

    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.8
    static_mw: float = 50.0
    element_mw: NonNegativeFloat = 0.0

    charges_power, observes = True, False

    def __post_init__(self) -> None:
        usable = self.static_mw > 0 or (self.static_mw == 0 and self.element_mw > 0)
        require(usable, "energy.static_mw", "above zero, or the best power is none", self.static_mw)

    def value(self, outcome: Outcome) -> Tensor:
        """In bit/s/Hz per watt. The weights are scaled to a mean of 1."""
        rate = outcome.rates @ (outcome.weights / outcome.weights.mean())
        return 1000 * rate / self._drawn_mw(outcome.total_power_mw, outcome.elements)

    def likely_share(self, snr: Tensor, link: Link, elements: int) -> Tensor:
        shares = torch.logspace(-6, 0, 25).to(snr)[:, None]
        rate = (shares[..., None] * snr / snr.shape[-1]).log1p().sum(-1)
        return shares[(rate / self._drawn_mw(shares * link.power_mw, elements)).argmax(0), 0]

    def without_surface(self) -> Self:
        return replace(self, element_mw=0.0)

    @classmethod
    def section_of(cls, name: str) -> str:
        return "energy"

    def identity(self) -> Config:
        return {"name": self.name, "energy": self.options}

    def _drawn_mw(self, sent_mw: Tensor, elements: int) -> Tensor:
        return sent_mw / self.amplifier_efficiency + self.static_mw + self.element_mw * elements
