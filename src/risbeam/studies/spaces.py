"""Search spaces: a distribution for each key."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from risbeam.errors import InputError

Space = dict[str, BaseDistribution]
Params = dict[str, Any]


def ends(distribution: BaseDistribution) -> list[Any]:
    if isinstance(distribution, CategoricalDistribution):
        return list(distribution.choices)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return [distribution.low, distribution.high]


def suggest(trial: Trial, key: str, values: BaseDistribution) -> Any:
    if isinstance(values, CategoricalDistribution):
        return trial.suggest_categorical(key, values.choices)
    if isinstance(values, IntDistribution):
        return trial.suggest_int(key, values.low, values.high, step=values.step, log=values.log)
    assert isinstance(values, FloatDistribution)
    return trial.suggest_float(key, values.low, values.high, step=values.step, log=values.log)


def size(space: Space) -> float:
    """How many points it has; infinity if any range is continuous."""
    listed = [_values(distribution) for distribution in space.values()]
    return math.prod(math.inf if values is None else len(values) for values in listed)


def points(space: Space, first: int = 0) -> Iterator[Params]:
    """All the points of a finite space, from number `first` and round; the last key is fastest."""
    count = int(size(space))
    for number in range(first, first + count):
        params, index = {}, number % count
        for key in reversed(space):
            values = _values(space[key])
            assert values is not None
            index, place = divmod(index, len(values))
            params[key] = values[place]
        yield params


def contains(space: Space, params: Params) -> bool:
    return all(key in params and _holds(values, params[key]) for key, values in space.items())


def not_among(lines: Iterable[Params], tried: Sequence[Params]) -> list[Params]:
    """Those whose values no trial has."""
    return [line for line in lines if not any(line.items() <= each.items() for each in tried)]


def covering(space: Space, tried: Iterable[Params]) -> Space:
    """Distributions that Optuna takes for the same as `space`'s, and that hold what was tried."""
    seen: dict[str, list[Any]] = {key: [] for key in space}
    for params in tried:
        for key, value in params.items():
            seen.setdefault(key, []).append(value)
    return {key: _covering(key, space.get(key), values) for key, values in seen.items()}


def _covering(key: str, distribution: BaseDistribution | None, values: list[Any]) -> Any:
    if distribution is None or isinstance(distribution, CategoricalDistribution):
        listed = [*(distribution.choices if distribution else ()), *values]
        return CategoricalDistribution(list(dict.fromkeys(listed)))
    if all(_holds(distribution, value) for value in values):
        return distribution
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    every = [*ends(distribution), *values]
    try:
        wider = type(distribution)(min(every), max(every), log=distribution.log)
        if all(_holds(wider, value) for value in values):
            return wider
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key}: this study has tried values that such a range cannot hold")


def _values(distribution: BaseDistribution) -> Sequence[Any] | None:
    if isinstance(distribution, IntDistribution):
        return range(distribution.low, distribution.high + 1, distribution.step)
    if isinstance(distribution, CategoricalDistribution) or distribution.single():
        return list(dict.fromkeys(ends(distribution)))
    return None


def _holds(distribution: BaseDistribution, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if not isinstance(value, int | float) or not distribution.low <= value <= distribution.high:
        return False
    return not distribution.step or (value - distribution.low) % distribution.step == 0
