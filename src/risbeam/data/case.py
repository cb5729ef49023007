"""The problem that a method is trained for or scored on."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from risbeam.data.source import Source
from risbeam.errors import require
from risbeam.keys.identity import added, identity_of
from risbeam.keys.placement import Config, at, flat_config
from risbeam.physics.link import MAX_LEVEL_DBM, Link
from risbeam.physics.objective import Objective


@dataclass(frozen=True)
class RateFloor:
    """Optional minimum rates per user, in bit/s/Hz, and the weight of their penalty."""

    min_rates: tuple[float, ...] | None = None
    penalty: float = 5.0

    def __post_init__(self) -> None:
        Objective(min_rates=self.min_rates)
        require(self.penalty >= 0, "qos.penalty", "zero or more", self.penalty)

    def added_to(self, link: Link) -> Link:
        """So that the scorer says where these rates hold, whatever the objective."""
        return replace(link, objective=Objective(link.objective.name, self.min_rates))

    def cost(self, rates: Tensor) -> Tensor:
        """penalty x the mean over samples of sum_k max(0, r_min,k - r_k), for `rates` (L, K)."""
        if self.min_rates is None:
            return rates.new_zeros(())
        return self.penalty * torch.relu(rates.new_tensor(self.min_rates) - rates).sum(-1).mean()


@dataclass(frozen=True)
class Case:
    """The problem that a method is scored on. `note` is only for the names of its runs."""

    source: Source
    link: Link
    floor: RateFloor = field(default_factory=RateFloor, metadata=at("qos"))
    note: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        self.floor.added_to(self.link).check(self.source.shape)

    def identity(self) -> dict[str, Any]:
        weights = self.link.user_weights(self.source.shape.users).tolist()
        return {
            **self.source.identity(),
            "link": identity_of(self.link) | {"weights": weights},
            "floor": self.floor.min_rates and identity_of(self.floor),
            **added(self),
        }

    def config(self) -> Config:
        link = self.link.config()
        link["system.weights"] = self.link.user_weights(self.source.shape.users).tolist()
        return self.source.config() | link | flat_config(self)

    def at_power(self, power_dbm: float | None, key: str) -> "Case":
        """`key` is where the power came from, for the error."""
        if power_dbm is None:
            return self
        require(abs(power_dbm) <= MAX_LEVEL_DBM, key, "within ±300 dBm", power_dbm)
        return replace(self, link=replace(self.link, power_dbm=power_dbm))
