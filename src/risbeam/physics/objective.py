"""What an outcome is worth: the objectives on rates and on power, and any that is registered."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, PluginError, require
from risbeam.extensions.registry import Registry, blaming, require_file_name
from risbeam.keys.validation import checked_settings

# The compiled solvers and the unfolded network are written for these, through `Objective.floors`.
RATE_OBJECTIVES = ("wsr", "max_min", "min_rates")
OBJECTIVES = Registry(
    "objective",
    "objective",
    inputs=1,
    built_in={
        "energy_efficiency": "risbeam.physics.energy:EnergyEfficiency",
        "min_power": "risbeam.physics.energy:MinPower",
    },
)
# Far beyond any channel, and low enough that 2^rate stays finite.
MAX_FLOOR = 1000.0
# Methods aim at floors from this far above, so that rounding never misses one.
FLOOR_MARGIN = 1 + 1e-8


@dataclass(frozen=True)
class Outcome:
    """What a batch of designs gives, for any leading axes (...).

    `rates` (..., K) are in bit/s/Hz, and `weights` (K,) are the users'. H (..., K, M) and
    W (..., M, K) are at unit power and unit noise. `reflection` (..., N) holds the elements'
    complex coefficients, and `power_mw` (...) is the power sent. Where D true channels are drawn
    around each estimate, `rates` and H are the means over them, and `rates_by_truth` is (D, L, K).
    `surface_power_mw` is what an active surface sends, and `elements` is N.
    """

    rates: Tensor
    weights: Tensor
    H: Tensor
    W: Tensor
    reflection: Tensor
    power_mw: Tensor
    rates_by_truth: Tensor
    surface_power_mw: Tensor | float = 0.0
    elements: int = 0

    @property
    def total_power_mw(self) -> Tensor:
        return self.power_mw + self.surface_power_mw


def register_objective(name: str, fn: Callable[[Outcome], Tensor]) -> None:
    """Make `fn(outcome)` available as `objective=name`.

    It returns the value to maximise for each design, shaped like `outcome.power_mw`.
    """
    require_file_name(name, "objective")
    require(
        name not in RATE_OBJECTIVES, "a new name for objective", "unlike the built-in ones", name
    )
    OBJECTIVES.add(name, fn)


def call_on_outcome(table: Registry, name: str, outcome: Outcome) -> Tensor:
    """A registered objective or metric, checked to be one real number for each design."""
    subject, shape = f"{table.key.removesuffix('s')} {name!r}", outcome.rates.shape[:-1]
    with blaming(subject):
        value = torch.as_tensor(table.get(name)(outcome))
    if value.shape != shape or value.is_complex():
        raise PluginError(
            f"{subject} must return one real number for each design, here {tuple(shape)}, not "
            f"{value.dtype} {tuple(value.shape)}; reduce over the last axes only, as in mean(-1)"
        )
    if value.isnan().any() and outcome.rates.isfinite().all():
        raise PluginError(f"{subject} returned NaN")
    return value.to(outcome.rates)


@dataclass(frozen=True)
class Objective:
    """The keys `objective` and `qos.min_rates`, which are in bit/s/Hz, one for each user.

    `energy` has the keys `energy.*`, for the objective that reads them.
    """

    name: str = "wsr"
    min_rates: tuple[float, ...] | None = None
    energy: dict[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        rates = list(self.min_rates or ())
        require(all(rate >= 0 for rate in rates), "qos.min_rates", "zero or more", rates)
        energy = vars(self.built_in) if self.name == "energy_efficiency" else {}
        object.__setattr__(self, "energy", dict(energy))
        if self.needs_floors:
            if self.min_rates is None:
                raise InputError(
                    f"objective={self.name} needs qos.min_rates, one rate for each user"
                )
            require(any(rates) or self.is_on_rates, "qos.min_rates", "above 0 for some user", rates)
            usable = all(rate <= MAX_FLOOR for rate in rates)
            require(usable, "qos.min_rates", f"at most {MAX_FLOOR:g} bit/s/Hz", rates)

    def check(self, users: int) -> None:
        """Refuse an unknown name, or minimum rates for another number of users."""
        if not self.is_on_rates:
            names = [*RATE_OBJECTIVES, *OBJECTIVES.names()]
            known = f"one of {', '.join(names)}, or registered by a file in `plugins`"
            require(self.name in names, "objective", known, self.name)
        if self.min_rates is not None:
            expected = f"one rate for each of the {users} users"
            require(len(self.min_rates) == users, "qos.min_rates", expected, list(self.min_rates))

    @cached_property
    def built_in(self) -> Any:
        """The object behind a row of `OBJECTIVES.built_in`; None for any other objective."""
        if self.name not in OBJECTIVES.built_in:
            return None
        kind: Any = OBJECTIVES.get(self.name)
        return checked_settings(
            kind, self.energy if self.name == "energy_efficiency" else {}, "energy"
        )

    @property
    def charges_power(self) -> bool:
        return hasattr(self.built_in, "likely_share")

    @property
    def needs_floors(self) -> bool:
        return self.name in ("min_rates", "min_power")

    @property
    def is_on_rates(self) -> bool:
        return self.name in RATE_OBJECTIVES

    @property
    def is_sum_rate(self) -> bool:
        return self.name == "wsr"

    @property
    def trains_on_sum_rate(self) -> bool:
        """Whether a network's loss is the WSR, with a penalty below the minimum rates."""
        return self.name in ("wsr", "min_rates")

    def value(self, outcome: Outcome) -> Tensor:
        """The figure (...) by which designs are ranked. More is better."""
        if self.is_on_rates:
            return self.value_of_rates(outcome.rates, outcome.weights)
        if self.built_in:
            return self.built_in.value(outcome, self)
        value = call_on_outcome(OBJECTIVES, self.name, outcome)
        if outcome.rates.requires_grad and not value.requires_grad:
            raise PluginError(f"objective {self.name!r} returned a value that has no gradient")
        return value

    def floors(self, users: int) -> Tensor | None:
        """The rates (K,) in nats whose common fraction comes first; None for the plain sum rate.

        The lowest rate is that fraction for floors of 1, with no point at which it is enough.
        """
        require(
            self.is_on_rates or self.needs_floors,
            "objective",
            "built in, for this method",
            self.name,
        )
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

    def value_of_rates(self, rates: Tensor, weights: Tensor) -> Tensor:
        """`value` for the objectives that need only `rates` (..., K), in bit/s/Hz.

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
