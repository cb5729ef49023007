"""Conditional search spaces: which keys a trial reads, given its choices.

A trial reads a key if the key's value changes the identity of the trial's work.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import Any

from optuna.distributions import CategoricalDistribution

from risbeam.errors import InputError
from risbeam.runs.single import Work
from risbeam.studies import spaces
from risbeam.studies.spaces import Params, Space

# A key may need two other keys to leave their first values, such as a model and its quantizer.
MOST_CONDITIONS = 2


class ConditionalSpace:
    """`configure` turns values for some keys of `space` into the work that they describe."""

    def __init__(self, space: Space, configure: Callable[[Params], Work]) -> None:
        self.space = space
        self.configure = configure
        self.lowest = {key: spaces.ends(values)[0] for key, values in space.items()}
        self._choices = [k for k, v in space.items() if isinstance(v, CategoricalDistribution)]
        self._identities: dict[frozenset[tuple[str, Any]], dict[str, Any] | None] = {}

    def extremes(self, key: str) -> list[Work]:
        """The work at each end of that range, with the first choices that read it."""
        for others in self._settings_of_others(key):
            points = [others | {key: end} for end in spaces.ends(self.space[key])]
            identities = [*map(self._identity, points)]
            if None in identities or any(each != identities[0] for each in identities):
                return [*map(self.configure, points)]
        raise InputError(
            f"{key} cannot be tuned: these values all give the same run, whatever the other ranges"
        )

    def read(self, params: Params) -> Params:
        """Of a value for every key, those that matter. Only the choices decide which they are."""
        chosen = {key: params[key] for key in self._choices}
        corners = [
            {key: spaces.ends(values)[end] for key, values in self.space.items()} | chosen
            for end in (0, -1)
        ]
        for key in self.space:
            if all(self._ignores(corner, key) for corner in corners):
                corners = [_without(corner, key) for corner in corners]
        return {key: params[key] for key in corners[0]}

    def _ignores(self, params: Params, key: str) -> bool:
        plain = self._identity(_without(params, key))
        ends = (params | {key: end} for end in spaces.ends(self.space[key]))
        return plain is not None and all(self._identity(end) == plain for end in ends)

    def _settings_of_others(self, key: str) -> Iterator[Params]:
        others = [other for other in self.space if other != key]
        for count in range(MOST_CONDITIONS + 1):
            for keys in combinations(others, count):
                for values in product(*(spaces.ends(self.space[other])[1:] for other in keys)):
                    yield self.lowest | dict(zip(keys, values, strict=True))

    def _identity(self, params: Params) -> dict[str, Any] | None:
        """None where these values are refused. Building a config is slow, so each is kept."""
        point = frozenset(params.items())
        if point not in self._identities:
            try:
                self._identities[point] = self.configure(params).identity()
            except InputError:
                self._identities[point] = None
        return self._identities[point]


def _without(params: Params, key: str) -> Params:
    return {other: value for other, value in params.items() if other != key}
