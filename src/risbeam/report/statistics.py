"""Means with 95 % intervals."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

RESAMPLES = 400


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(value, value, value)

    @property
    def cells(self) -> list[float | None]:
        """For a table, which shows an interval only if there is one."""
        return [*self] if self.low < self.high else [self.value, None, None]


def mean_estimate(wsr: np.ndarray) -> Estimate:
    """For `wsr` (seeds, channels). The spreads over channels and over seeds add in quadrature."""
    return _around(wsr.mean(), wsr.mean(0), wsr.mean(1))


def mean_over_seeds(values: Sequence[float]) -> Estimate:
    """For figures that are stored as means only. One seed gives no interval."""
    return _around(float(np.mean(values)), np.array(values))


def paired_difference(first: np.ndarray, second: np.ndarray) -> Estimate:
    """first - second, each (seeds, channels), taken channel by channel."""
    difference = first.mean(0) - second.mean(0)
    return _around(difference.mean(), difference, first.mean(1), second.mean(1))


def decibel_lead(
    power: float, powers: Sequence[float], point: np.ndarray, curve: np.ndarray, sign: float = 1
) -> Estimate | None:
    """How far above `power` a `curve` (powers, channels) reaches the WSR of `point` (channels,).

    It is multiplied by `sign`, and is None if the curve does not rise through that rate.
    """

    def lead(channels: np.ndarray) -> float:
        rates = curve[:, channels].mean(1)
        if np.diff(rates).min() <= 0:
            return math.nan
        needed = np.interp(point[channels].mean(), rates, powers, math.nan, math.nan)
        return sign * float(needed - power)

    return _bootstrap(lead, len(point)) if len(powers) > 1 else None


def across_seeds(estimate: Estimate, per_seed: Sequence[float]) -> Estimate:
    """Widen an interval over channels by the spread of the same figure over seeds."""
    spread = _half_width(np.array(per_seed)) if len(per_seed) > 1 else 0.0
    value, low, high = estimate
    return Estimate(
        value, value - math.hypot(value - low, spread), value + math.hypot(high - value, spread)
    )


def _around(mean: float, *samples: np.ndarray) -> Estimate:
    half = math.hypot(*(_half_width(values) for values in samples if len(values) > 1))
    return Estimate(float(mean), float(mean - half), float(mean + half))


def _half_width(values: np.ndarray) -> float:
    return float(student.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))


def _bootstrap(statistic: Callable[[np.ndarray], float], channels: int) -> Estimate | None:
    resamples = np.random.default_rng(0).integers(channels, size=(RESAMPLES, channels))
    values = [statistic(picked) for picked in (np.arange(channels), *resamples)]
    if np.isnan(values).any():
        return None
    low, high = np.quantile(values[1:], [0.025, 0.975])
    return Estimate(values[0], float(low), float(high))
