"""What defines one training. This module is light: it does not import Lightning."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.identity import identity_of
from risbeam.networks.catalogue import NetworkSettings
from risbeam.networks.dqnn import DqnnSettings
from risbeam.physics.link import MAX_LEVEL_DBM, Link
from risbeam.training.source import Source


@dataclass(frozen=True)
class Budget:
    """How long to train, and how. The defaults are the paper's."""

    name: str = "paper"
    train_samples: int = 200_000
    batch_size: int = 1024
    max_epochs: int = 1500
    patience: int = 50
    learning_rate: float = 1e-3
    min_learning_rate: float = 5e-5
    schedule: Literal["plateau", "cosine"] = "plateau"
    decay_factor: float = 0.8
    decay_patience: int = 20
    gradient_clip: float | None = None
    mixed_precision: bool = False

    def __post_init__(self) -> None:
        # Batch norm needs two samples.
        least = {"train_samples": 2, "batch_size": 2, "min_learning_rate": 0}
        least |= {"max_epochs": 1, "patience": 1, "decay_patience": 1}
        for key, floor in least.items():
            value = getattr(self, key)
            require(value >= floor, f"budget.{key}", f"{floor} or more", value)
        require(self.learning_rate > 0, "budget.learning_rate", "above zero", self.learning_rate)
        require(0 < self.decay_factor < 1, "budget.decay_factor", "in (0, 1)", self.decay_factor)
        clip = self.gradient_clip
        require(clip is None or clip > 0, "budget.gradient_clip", "above zero, or null", clip)


@dataclass(frozen=True)
class RateFloor:
    """Optional minimum rates per user, in bit/s/Hz, and the weight of their penalty."""

    min_rates: tuple[float, ...] | None = None
    penalty: float = 5.0

    def __post_init__(self) -> None:
        rates = list(self.min_rates or ())
        require(all(rate >= 0 for rate in rates), "qos.min_rates", "zero or more", rates)
        require(self.penalty >= 0, "qos.penalty", "zero or more", self.penalty)

    def check(self, users: int) -> None:
        if self.min_rates is not None:
            expected = f"one rate for each of the {users} users"
            require(len(self.min_rates) == users, "qos.min_rates", expected, list(self.min_rates))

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
    floor: RateFloor = field(default_factory=RateFloor)
    note: str = ""

    def __post_init__(self) -> None:
        self.link.user_weights(self.source.shape.users)
        self.floor.check(self.source.shape.users)

    def identity(self) -> dict[str, Any]:
        weights = self.link.user_weights(self.source.shape.users).tolist()
        return {
            **self.source.identity(),
            "link": identity_of(self.link) | {"weights": weights},
            "floor": self.floor.min_rates and asdict(self.floor),
        }

    def at_power(self, power_dbm: float | None, key: str) -> "Case":
        """`key` is where the power came from, for the error."""
        if power_dbm is None:
            return self
        require(abs(power_dbm) <= MAX_LEVEL_DBM, key, "within ±300 dBm", power_dbm)
        return replace(self, link=replace(self.link, power_dbm=power_dbm))


@dataclass(frozen=True)
class Training:
    """`penalty` is I-DQNN's lambda, None until calibrated; `draws` is J.

    `plugin_digest` stands for the code of a backbone from outside the package.
    """

    case: Case
    model: str
    network: NetworkSettings
    budget: Budget
    penalty: float | None = 0.0
    draws: int = 8
    seed: int = 0
    plugin_digest: str | None = None

    def __post_init__(self) -> None:
        usable = self.penalty is None or self.penalty >= 0
        require(usable, "model.lambda", "zero or more, or null", self.penalty)
        require(self.draws >= 1, "csi.draws", "1 or more", self.draws)

    @property
    def c(self) -> float | None:
        return self.network.c if isinstance(self.network, DqnnSettings) else None

    @property
    def has_quantizer(self) -> bool:
        return isinstance(self.network, DqnnSettings) and self.case.link.bits is not None

    def with_c(self, c: float | None) -> "Training":
        assert isinstance(self.network, DqnnSettings)
        return replace(self, network=replace(self.network, c=c))

    def identity(self) -> dict[str, Any]:
        """Every setting that affects the result, and nothing else."""
        budget = asdict(self.budget)
        del budget["name"]
        return {
            **self.case.identity(),
            "model": self.model,
            "network": asdict(self.network),
            "budget": budget,
            "lambda": self.penalty,
            "draws": self.draws if self.case.link.eta > 0 else None,
            "seed": self.seed,
            "plugin": self.plugin_digest,
        }
