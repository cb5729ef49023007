"""Hydra's sweep syntax as Optuna's distributions."""

from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep, Transformer
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from risbeam.config import overrides
from risbeam.errors import InputError


def parse_search_space(words: Sequence[str]) -> dict[str, BaseDistribution]:
    if not words:
        raise InputError("study.space is empty; give a range, such as 'model.c=interval(1,60)'")
    space = {}
    for word in words:
        try:
            space[overrides.key_of_word(word)] = _distribution(overrides.parse(word))
        except ValueError as error:
            raise InputError(f"{word} is not a range to search: {error}") from None
    return space


def _distribution(override: Override) -> BaseDistribution:
    if not override.is_sweep_override():
        raise ValueError("use interval(a,b), range(a,b) or choice(a,b)")
    sweep = override.value()
    if isinstance(sweep, IntervalSweep):
        assert sweep.start is not None and sweep.end is not None
        if isinstance(sweep.start, int) and isinstance(sweep.end, int):
            return IntDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
        return FloatDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
    if isinstance(sweep, RangeSweep) and isinstance(values := sweep.range(), range):
        if not values:
            raise ValueError("it has no values")
        low, high = sorted((values[0], values[-1]))
        return IntDistribution(low, high, step=abs(values.step))
    listed: list[Any] = list(override.sweep_iterator(Transformer.encode))
    if not all(value is None or isinstance(value, int | float | str) for value in listed):
        raise ValueError("choices must be numbers or text")
    return CategoricalDistribution(listed)
