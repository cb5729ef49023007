"""Hydra's sweep syntax as Optuna's distributions."""

from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import (
    Glob,
    IntervalSweep,
    QuotedString,
    RangeSweep,
    Transformer,
)
from hydra.core.override_parser.types import Override as ParsedOverride
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from risbeam.config.overrides import Override
from risbeam.errors import InputError
from risbeam.studies.spaces import Space


def parse_search_space(overrides: Sequence[Override], may_be_empty: bool = False) -> Space:
    """An Optuna distribution for each override, such as `model.c=interval(1,60)`."""
    if not (overrides or may_be_empty):
        raise InputError("study.space is empty; give a range, such as 'model.c=interval(1,60)'")
    space = {}
    for override in overrides:
        try:
            space[override.key] = _distribution(override.parsed)
        except ValueError as error:
            raise InputError(f"{override.typed} is not a range to search: {error}") from None
    return space


def _distribution(override: ParsedOverride) -> BaseDistribution:
    if not override.is_sweep_override():
        raise ValueError("use interval(a,b), range(a,b) or choice(a,b)")
    sweep = override.value()
    if isinstance(sweep, IntervalSweep):
        assert sweep.start is not None and sweep.end is not None
        if isinstance(sweep.start, int) and isinstance(sweep.end, int):
            return IntDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
        return FloatDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
    if isinstance(sweep, RangeSweep) and isinstance(steps := sweep.range(), range):
        if not steps:
            raise ValueError("it has no values")
        low, high = sorted((steps[0], steps[-1]))
        return IntDistribution(low, high, step=abs(steps.step))
    if isinstance(sweep, Glob):
        raise ValueError("glob is for config groups, such as model")
    values = override.sweep_iterator(Transformer.identity)
    listed: list[Any] = [v.text if isinstance(v, QuotedString) else v for v in values]
    if not all(value is None or isinstance(value, int | float | str) for value in listed):
        raise ValueError("choices must be numbers or text")
    return CategoricalDistribution(listed)
