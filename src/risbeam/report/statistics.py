"""Means with 95 % intervals, and paired tests. docs/reference/statistics.md has the formulas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit  # Student's t. scipy.stats is slow to import.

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


class Comparison(NamedTuple):
    """A difference, its 95 % interval, and any two-sided p of so many `pairs` of `over`."""

    difference: float
    low: float
    high: float
    p: float | None = None
    over: str = ""
    pairs: int = 0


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


def paired_test(first: np.ndarray, second: np.ndarray) -> Comparison:
    """Student's test of first - second, each (seeds, channels).

    It is over the channels if no seed changes anything, since repeats of one result prove nothing.
    """
    seeded = any(np.ptp(own.mean(1)) > 1e-9 * np.abs(own).mean() for own in (first, second))
    gaps = (first - second).mean(1 if seeded else 0)
    mean, count = float(gaps.mean()), len(gaps)
    if count < 2:
        return Comparison(mean, mean, mean)
    error = gaps.std(ddof=1) / math.sqrt(count)
    p = 2 * stdtr(count - 1, -abs(mean) / error) if error else mean == 0
    return Comparison(*_around(mean, gaps), float(p), "seeds" if seeded else "channels", count)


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

    if len(powers) < 2:
        return None
    resamples = np.random.default_rng(0).integers(len(point), size=(RESAMPLES, len(point)))
    value, *others = leads = [*map(lead, (np.arange(len(point)), *resamples))]
    low, high = np.quantile(others, [0.025, 0.975]).tolist()
    return None if np.isnan(leads).any() else Estimate(value, low, high)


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
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
