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

from risbeam.config.overrides import Override, parse
from risbeam.errors import InputError, require
from risbeam.keys.validation import did_you_mean
from risbeam.studies.spaces import Params, Space, contains, ends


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


def parse_enqueued(line: str, space: Space) -> Params:
    """The values that one line of `study.enqueue` gives to the keys of `space`."""
    params = {}
    for override in map(parse, line.split()):
        key, value = override.key, override.value
        if key not in space:
            raise InputError(
                f"study.enqueue: {key} has no range in this study{did_you_mean(key, space)}"
            )
        values = space[key]
        if override.is_sweep or not contains({key: values}, {key: value}):
            listed = isinstance(values, CategoricalDistribution)
            allowed = (", " if listed else " to ").join(map(str, ends(values)))
            raise InputError(f"study.enqueue: {override.typed} is outside its range, {allowed}")
        params[key] = values.to_external_repr(values.to_internal_repr(value))
    require(bool(params), "study.enqueue", 'lines such as "model.c=5 optimizer=sgd"', line)
    return params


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
