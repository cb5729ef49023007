"""The keys `budget.*`."""

from dataclasses import dataclass, field
from typing import Literal

from risbeam.data.source import MAX_SAMPLES
from risbeam.errors import require, require_within_limit

LIMITS = {"train_samples": MAX_SAMPLES, "batch_size": MAX_SAMPLES, "max_epochs": 10**10}


@dataclass(frozen=True)
class Budget:
    """How long to train, and how. The defaults are the paper's; 0 epochs leave it untrained."""

    name: str = field(default="paper", compare=False)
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
        least |= {"max_epochs": 0, "patience": 1, "decay_patience": 1}
        for key, floor in least.items():
            value = getattr(self, key)
            require(value >= floor, f"budget.{key}", f"{floor} or more", value)
        for key, limit in LIMITS.items():
            require_within_limit(f"budget.{key}", getattr(self, key), limit)
        require(self.learning_rate > 0, "budget.learning_rate", "above zero", self.learning_rate)
        require(0 < self.decay_factor < 1, "budget.decay_factor", "in (0, 1)", self.decay_factor)
        clip = self.gradient_clip
        require(clip is None or clip > 0, "budget.gradient_clip", "above zero, or null", clip)
