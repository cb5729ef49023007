"""The problem that a method is trained for or scored on."""

from dataclasses import dataclass, field, replace
from typing import Any

from risbeam.data.estimator_training import EstimatorTraining
from risbeam.data.source import Source
from risbeam.errors import require
from risbeam.keys.identity import added
from risbeam.keys.placement import Config, at, flat_config
from risbeam.physics.link import Link
from risbeam.physics.part import require_level


@dataclass(frozen=True)
class Case:
    """Channels and a link. `note` is only for the names of its runs.

    `shortfall_penalty` is a training's loss for each bit/s/Hz below the link's minimum rates.
    """

    source: Source
    link: Link
    shortfall_penalty: float = field(default=5.0, metadata=at("qos.penalty"))
    note: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        require(self.shortfall_penalty >= 0, "qos.penalty", "zero or more", self.shortfall_penalty)
        # A changed source, as under `train_at`, has other training channels.
        earlier = self.link.csi.training
        own = earlier.for_source(self.source) if earlier else EstimatorTraining(self.source)
        object.__setattr__(self, "link", self.link.learning_from(own))
        self.link.check(self.source.shape)
        if count := self.link.csi.shown_draws:
            held = self.source.shape.shared or 0
            expected = f"below the {held} draws of each sample, so that some are left to score"
            require(count < held, "csi.draws", expected, count)

    def identity(self) -> dict[str, Any]:
        floors, code = self.link.objective.min_rates, self.link.own_code()
        return {
            **self.source.identity(),
            "link": self.link.identity() | {"weights": self._weights},
            "floor": floors and {"min_rates": floors, "penalty": self.shortfall_penalty},
            **({"code": code} if code else {}),
            **added(self),
        }

    def config(self) -> Config:
        link = self.link.config() | {"system.weights": self._weights}
        link.setdefault("qos.min_rates", None)
        link["system.users"] = self.users
        return self.source.config() | link | flat_config(self)

    def at_power(self, power_dbm: float | None, key: str) -> "Case":
        """`key` is where the power came from, for the error."""
        if power_dbm is None:
            return self
        require_level(key, power_dbm)
        return replace(self, link=replace(self.link, power_dbm=power_dbm))

    @property
    def users(self) -> int:
        return self.link.users(self.source.shape.users)

    @property
    def _weights(self) -> list[float]:
        return [float(weight) for weight in self.link.weight_list(self.users)]
