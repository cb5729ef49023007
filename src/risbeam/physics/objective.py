"""What a design is for: the sum rate, the lowest rate, or the sum rate above guaranteed rates."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, require

OBJECTIVES = ("wsr", "max_min", "min_rates")
# Far beyond any channel, and low enough that 2^rate stays finite.
MAX_FLOOR = 1000.0
# Methods aim at floors from this far above, so that rounding never misses one.
FLOOR_MARGIN = 1 + 1e-8


@dataclass(frozen=True)
class Objective:
    """The keys `objective` and `qos.min_rates`, which are in bit/s/Hz, one for each user."""

    name: str = "wsr"
    min_rates: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        require(self.name in OBJECTIVES, "objective", f"one of {', '.join(OBJECTIVES)}", self.name)
        rates = list(self.min_rates or ())
        require(all(rate >= 0 for rate in rates), "qos.min_rates", "zero or more", rates)
        if self.name == "min_rates":
            if self.min_rates is None:
                raise InputError("objective=min_rates needs qos.min_rates, one rate for each user")
            usable = all(rate <= MAX_FLOOR for rate in rates)
            require(usable, "qos.min_rates", f"at most {MAX_FLOOR:g} bit/s/Hz", rates)

    def check(self, users: int) -> None:
        if self.min_rates is not None:
            expected = f"one rate for each of the {users} users"
            require(len(self.min_rates) == users, "qos.min_rates", expected, list(self.min_rates))

    def floors(self, users: int) -> Tensor | None:
        """The rates (K,) in nats whose common fraction comes first; None for the plain sum rate.

        The lowest rate is that fraction for floors of 1, with no point at which it is enough.
        """
        if self.name == "max_min":
            return torch.ones(users, dtype=torch.float64)
        if self.name == "wsr" or not any(self.min_rates or ()):
            return None
        return torch.tensor(self.min_rates, dtype=torch.float64) * math.log(2)

    @property
    def floors_are_enough(self) -> bool:
        return self.name == "min_rates"

    def weights(self, given: Tensor) -> Tensor:
        """The users' weights (K,) that a method works with: under max_min they play no part."""
        return torch.ones_like(given) / len(given) if self.name == "max_min" else given

    def met(self, rates: np.ndarray) -> np.ndarray:
        """Whether `rates` (..., K) reach the minimum rates, (...); true if there are none."""
        if self.min_rates is None:
            return np.ones(rates.shape[:-1], bool)
        return np.asarray((rates >= self.min_rates).all(-1))

    def value(self, rates: Tensor, weights: Tensor) -> Tensor:
        """The figure (...) by which designs with `rates` (..., K) are ranked, in bit/s/Hz.

        Where floors are missed it is the WSR of the common fraction of them that is met, so any
        design that meets them ranks higher.
        """
        if self.name == "max_min":
            return rates.amin(-1)
        weights = weights.to(rates)
        if self.name == "wsr" or not any(self.min_rates or ()):
            return rates @ weights
        floors = rates.new_tensor(self.min_rates)
        fraction = (rates[..., floors > 0] / floors[floors > 0]).amin(-1)
        # Floors on users of no weight must still count.
        worth = floors @ weights + 1e-9
        return torch.where(fraction >= 1, rates @ weights + 1e-9, fraction * worth)


SUM_RATE = Objective()
