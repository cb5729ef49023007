"""Samplers with no state: a trial's values follow from the stored trials and the seed."""

import math
import random
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from typing import Any, cast

from optuna import Study, create_study, samplers
from optuna.distributions import CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from risbeam.errors import InputError, require
from risbeam.physics.seeds import derive_seed
from risbeam.studies import spaces
from risbeam.studies.options import StudySettings
from risbeam.studies.spaces import Params, Space

RANDOM_TRIALS = 5
# One choice may have few points, in a space that has no end of them.
REDRAWS = 50


@dataclass(frozen=True)
class ResumableSampler:
    """One of Optuna's, seeded anew for each trial, so that a restart draws what it would have.

    It never repeats a point. `read` drops the keys that a point does not read, and the values in
    `enqueued` are tried first. Optuna's own queue would add them again at every restart.
    """

    settings: StudySettings
    seed: int
    space: Space
    read: Callable[[Params], Params] = dict
    enqueued: Sequence[Params] = ()

    def __post_init__(self) -> None:
        name, finite = self.name, spaces.size(self.space) < math.inf
        require(finite or name != "grid", "study.sampler", "another for an interval", name)
        missing = "another, as risbeam's `cmaes` extra is not installed"
        require(name != "cmaes" or bool(find_spec(name)), "study.sampler", missing, name)
        try:
            self._optunas(0)
        except (TypeError, ValueError) as error:
            raise InputError(f"study.sampler_options do not suit {name}: {error}") from None

    @property
    def name(self) -> str:
        return self.settings.optuna_sampler

    def propose(self, study: Study, trial: FrozenTrial) -> Params:
        """A trial that was cut short keeps the values that it has."""
        others = [t for t in study.get_trials(deepcopy=False) if t.number != trial.number]
        earlier = [other.params for other in others]
        given = next(iter(spaces.not_among(self.enqueued, earlier)), {}) | trial.params
        points = (point | given for point in self._candidates(study, trial, others))
        first = next(points)
        return self.read(next(self._new(chain([first], points), earlier), first))

    def is_spent(self, tried: Sequence[Params]) -> bool:
        finite = spaces.size(self.space) < math.inf
        return finite and next(self._new(spaces.points(self.space), tried), None) is None

    def _candidates(
        self, study: Study, trial: FrozenTrial, others: list[FrozenTrial]
    ) -> Iterator[Params]:
        """The sampler's own choice, and then others in case that one was tried."""
        chance = random.Random(derive_seed(self.seed, "unused", trial.number))
        if self.name != "grid":
            yield self._draw(study, trial, others, chance)
        if (size := spaces.size(self.space)) < math.inf:
            first = 0 if self.name == "grid" else chance.randrange(int(size))
            yield from spaces.points(self.space, first)
        else:
            draw = samplers.RandomSampler(chance.getrandbits(32)).sample_independent
            for _ in range(REDRAWS):
                yield {key: draw(study, trial, key, values) for key, values in self.space.items()}

    def _draw(
        self, study: Study, trial: FrozenTrial, others: list[FrozenTrial], chance: random.Random
    ) -> Params:
        sampler = self._optunas(trial.number)
        related = sampler.infer_relative_search_space(study, trial)
        if self.name == "qmc":
            # It counts its draws in the study, which would skip a point after a kill.
            counting = create_study()
            for _ in range(trial.number + 1):
                drawn = sampler.sample_relative(counting, trial, related)
        else:
            drawn = sampler.sample_relative(study, trial, related)
        stored = spaces.covering(self.space, (other.params for other in others))
        for key, allowed in self.space.items():
            listed = isinstance(allowed, CategoricalDistribution)
            if allowed.single():
                drawn[key] = spaces.ends(allowed)[0]
            elif not spaces.contains({key: allowed}, drawn):
                sampler, among = (
                    self._optunas(trial.number, key),
                    stored[key] if listed else allowed,
                )
                drawn[key] = sampler.sample_independent(study, trial, key, among)
            if listed and not spaces.contains({key: allowed}, drawn):
                # A choice that a named study once had.
                drawn[key] = chance.choice(spaces.ends(allowed))
        return drawn

    def _optunas(self, *purpose: int | str) -> BaseSampler:
        kind, defaults = _SAMPLERS[self.name]
        # One sequence serves all the trials of QMC.
        purpose = () if self.name == "qmc" and len(purpose) == 1 else purpose
        seed = derive_seed(self.seed, self.name, *purpose)
        with warnings.catch_warnings(action="ignore"):  # That some are experimental.
            return cast(BaseSampler, kind(seed=seed, **defaults | self.settings.sampler_options))

    def _new(self, points: Iterable[Params], earlier: Sequence[Params]) -> Iterator[Params]:
        tried = {frozenset(i for i in params.items() if i[0] in self.space) for params in earlier}
        for point in points:
            # A stored trial may also hold the keys that it did not read.
            if all(frozenset(form.items()) not in tried for form in (point, self.read(point))):
                yield point


_QUIET = {"warn_independent_sampling": False}
_SAMPLERS: dict[str, tuple[Any, dict[str, Any]]] = {
    "tpe": (samplers.TPESampler, {"n_startup_trials": RANDOM_TRIALS, "multivariate": False}),
    "random": (samplers.RandomSampler, {}),
    "grid": (samplers.RandomSampler, {}),
    "qmc": (samplers.QMCSampler, _QUIET | {"scramble": True}),
    "gp": (samplers.GPSampler, {"n_startup_trials": RANDOM_TRIALS}),
    "cmaes": (samplers.CmaEsSampler, _QUIET),
    "nsga2": (samplers.NSGAIISampler, {"population_size": 8}),
}
