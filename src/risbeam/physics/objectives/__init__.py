"""Objectives: what an outcome is worth. `objective=NAME` is the file NAME.py here."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, PluginError, require
from risbeam.extensions.registry import blaming
from risbeam.keys.placement import Config, at, leaves
from risbeam.physics.part import SHARED, Part, Parts, Sections

FULL_POWER_OBJECTIVES, CHARGING = ("any at full power",), ("any that charges for power",)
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

    With subcarriers or draws, H and W have an axis S before their last two, and `rates` are means
    over it. `observers` (..., E, M) is to the observers what H is to the users. `observer_rates`
    (..., E, K) is what each could decode of each user's streams, with the others as noise.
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
    observers: Tensor = field(default_factory=lambda: torch.empty(0))
    observer_rates: Tensor = field(default_factory=lambda: torch.empty(0))
    observer_snr_by_truth: Tensor = field(default_factory=lambda: torch.empty(0))

    @property
    def observer_snr(self) -> Tensor:
        """(..., E): the power that each observer receives from all streams, over the noise."""
        return self.observer_snr_by_truth.mean(-3)

    @property
    def total_power_mw(self) -> Tensor:
        return self.power_mw + self.surface_power_mw

    def judged_by(self, judge: Callable[["Outcome"], Any], subject: str) -> Tensor:
        """The answer of a user's objective or metric, checked to be one number for each design."""
        with blaming(subject):
            value, shape = torch.as_tensor(judge(self)), self.rates.shape[:-1]
        if value.shape != shape or value.is_complex():
            raise PluginError(
                f"{subject} must return one real number for each design, here {tuple(shape)}, not "
                f"{value.dtype} {tuple(value.shape)}; reduce only the last axes, as in mean(-1)"
            )
        if value.isnan().any() and self.rates.isfinite().all():
            raise PluginError(f"{subject} returned NaN")
        return value.to(self.rates)


@dataclass(frozen=True, kw_only=True)
class Objective(Part):
    """An objective ranks designs by their outcome.

    Subclass it as a frozen dataclass, and override `worth`. Its fields become the keys `NAME.*`.
    `min_rates` is `qos.min_rates`, in bit/s/Hz; unless the objective reads it, it is only reported.
    """

    min_rates: tuple[float, ...] | None = field(default=None, metadata=SHARED | at("qos.min_rates"))

    # The name under which `value` is logged, and the test metric that shows what it aims at.
    aim: ClassVar[str] = "objective"
    metric: ClassVar[str] = "objective"
    # Whether a network's loss is the WSR, with a penalty below the minimum rates.
    trains_on_sum_rate: ClassVar[bool] = False
    # Whether `system.power_dbm` is only a cap.
    charges_power: ClassVar[bool] = False
    # Whether the sum rate counts once the `floors` are met.
    floors_are_enough: ClassVar[bool] = False
    # Whether a user without any channel would spoil every design, and is therefore left out.
    serves_all: ClassVar[bool] = False
    # Whether it may look at the observers, and whether it means nothing without them.
    observes: ClassVar[bool] = True
    needs_observers: ClassVar[bool] = False
    # Whether W had better start with nulls towards them.
    avoids_observers: ClassVar[bool] = False

    def worth(self, outcome: Outcome) -> Tensor:
        """One differentiable number (...) for each design. More is better."""
        raise NotImplementedError("an objective needs the method `worth`")

    def value(self, outcome: Outcome) -> Tensor:
        """`worth`, checked. Built-in objectives answer here, which saves the checks' time."""
        value = outcome.judged_by(self.worth, subject := f"objective {self.name!r}")
        if outcome.rates.requires_grad and not value.requires_grad:
            raise PluginError(f"{subject} returned a value that has no gradient")
        return value

    def smoothed(self, outcome: Outcome, done: float) -> Tensor:
        """What an ascent climbs when it is `done` from 0 to 1, if `value` is flat in places."""
        return self.value(outcome)

    def mended(
        self, W: Tensor, sure_snr: Callable[[Tensor], Tensor], axes: tuple[int, ...]
    ) -> Tensor:
        """W, moved to meet what `smoothed` only comes near. The observers get `sure_snr(W)`."""
        return W

    def stricter(self) -> list[Self]:
        """What a method aims at next, in turn, where its design leaves an observer `short_db`."""
        return []

    def short_db(self, snr: Tensor) -> Tensor:
        """By how much the observers' `snr` is too low."""
        return torch.zeros_like(snr)

    def metrics(self, outcome: Outcome) -> dict[str, Tensor]:
        """Its own test metrics."""
        return {}

    def floors(self, users: int) -> Tensor | None:
        """The rates (K,) in nats whose common fraction comes first, if there are any."""
        return None

    def weights(self, given: Tensor) -> Tensor:
        """The users' weights (K,) that a method works with."""
        return given

    def likely_share(self, snr: Tensor, link: Any, elements: int) -> Tensor:
        """Roughly the share (L,) of the cap that is best, for each user's `snr` (L, K) at it."""
        return snr.new_ones(len(snr))

    def precoder(self, H: Tensor, rates_of: Callable[[Tensor], Tensor]) -> Tensor | None:
        """The best W (L, M, K), if it has its own way to it. `rates_of(W)` (L, K) are sure."""
        return None

    def without_surface(self) -> Self:
        """For the baseline that has none."""
        return self

    def for_users(self, users: list[int]) -> Self:
        """The same objective if only these users, counted from 0, are left."""
        return replace(self, min_rates=self.min_rates and tuple(self.min_rates[k] for k in users))

    def check(self, users: int) -> None:
        if self.min_rates is not None:
            usable = len(self.min_rates) == users and min(self.min_rates) >= 0
            expected = f"a rate of zero or more for each of the {users} users"
            require(usable, "qos.min_rates", expected, list(self.min_rates))

    def met(self, rates: np.ndarray) -> np.ndarray:
        """Whether `rates` (..., K) reach the minimum rates, (...); true if there are none."""
        if self.min_rates is None:
            return np.ones(rates.shape[:-1], bool)
        return np.asarray((rates >= self.min_rates).all(-1))

    def feasible(self, outcome: Outcome) -> Tensor:
        """Whether all its constraints are met, (...)."""
        return torch.from_numpy(self.met(outcome.rates.numpy()))

    @property
    def family(self) -> str:
        return (CHARGING if self.charges_power else FULL_POWER_OBJECTIVES)[0]

    @property
    def section(self) -> str:
        return self.section_of(self.name)

    @classmethod
    def completed(cls, keys: Config, config: Sections) -> Config:
        has_keys = len(cls.__dataclass_fields__) > len(Objective.__dataclass_fields__)
        own = config.get(cls.section_of(keys["name"]), {}) if has_keys else {}
        return {"min_rates": config.get("qos", {}).get("min_rates"), **own, **keys}

    def config(self) -> Config:
        floors = {"qos.min_rates": list(self.min_rates)} if self.min_rates else {}
        return {"objective": self.name, **dict(leaves(self.options, f"{self.section}.")), **floors}


class OnRates(Objective):
    """An objective that needs only the rates, as the compiled solvers require."""

    observes = False

    def value_of_rates(self, rates: Tensor, weights: Tensor) -> Tensor:
        """For `rates` (..., K), in bit/s/Hz."""
        return rates @ weights.to(rates)

    def value(self, outcome: Outcome) -> Tensor:
        return self.value_of_rates(outcome.rates, outcome.weights)


@dataclass(frozen=True)
class WithMinRates(Objective):
    """An objective that must meet `min_rates`."""

    serves_all = True

    def __post_init__(self) -> None:
        if self.min_rates is None:
            raise InputError(f"objective={self.name} needs qos.min_rates, one rate for each user")
        usable = all(rate <= MAX_FLOOR for rate in self.min_rates)
        require(usable, "qos.min_rates", f"at most {MAX_FLOOR:g} bit/s/Hz", list(self.min_rates))

    def floors(self, users: int) -> Tensor | None:
        if not any(self.min_rates or ()):
            return None
        return torch.tensor(self.min_rates, dtype=torch.float64) * math.log(2)

    def identity(self) -> Config:
        return super().identity() | {"min_rates": self.min_rates}


class FunctionObjective(Objective):
    def worth(self, outcome: Outcome) -> Tensor:
        return OBJECTIVES.get(self.name)(outcome)


OBJECTIVES = Parts("objective", 1, Objective, FunctionObjective)


def register_objective(name: str, fn: Callable[..., Any]) -> None:
    """Make `fn(outcome)`, or a subclass of `Objective`, available as `objective=name`.

    It returns the value to maximise for each design, shaped like `outcome.power_mw`.
    """
    OBJECTIVES.register(name, fn)
