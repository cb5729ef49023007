"""Samplers with no state: a trial's values follow from the stored trials and the seed."""

import math
import random
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from itertools import chain
from typing import Any

from optuna import Study, samplers
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from risbeam.errors import InputError, require
from risbeam.physics.seeds import derive_seed
from risbeam.studies import spaces
from risbeam.studies.options import StudySettings
from risbeam.studies.spaces import Params, Space

RANDOM_TRIALS = 5
# One choice may have few points, in a space that has no end of them.
REDRAWS = 50

Points = set[frozenset[tuple[str, Any]]]


def completed(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    return [trial for trial in trials if trial.state == TrialState.COMPLETE]


class IndependentSampler(BaseSampler):
    """Base of samplers that choose one parameter at a time."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}


class ResumableSampler(IndependentSampler):
    """One of Optuna's, seeded anew for each trial, so that a restart draws what it would have.

    It never repeats a point. `read` drops the keys that a point does not read, and the values in
    `enqueued` are tried first. Optuna's own queue would add them again at every restart.
    """

    def __init__(
        self,
        settings: StudySettings,
        seed: int,
        space: Space,
        read: Callable[[Params], Params] = dict,
        enqueued: Sequence[Params] = (),
    ) -> None:
        self.name = settings.optuna_sampler
        self.options = settings.sampler_options
        self.seed = seed
        self.space = space
        self.read = read
        self.enqueued = enqueued
        self._proposed: tuple[int, Params] = -1, {}
        self._reseeded = False
        finite = spaces.size(space) < math.inf
        require(finite or self.name != "grid", "study.sampler", "another for an interval", "grid")
        require(self.name != "cmaes" or find_spec("cmaes") is not None, *_NO_CMAES)
        try:
            self._optunas(0)
        except (TypeError, ValueError) as error:
            raise InputError(f"study.sampler_options do not suit {self.name}: {error}") from None

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._point(study, trial)[param_name]

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._optunas(trial.number).before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._optunas(trial.number).after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        """Each trial has a sampler of its own, so all those to come are reseeded."""
        self._optunas(0).reseed_rng()
        self._reseeded = True

    def keys_to_draw(self, study: Study, trial: FrozenTrial) -> list[str]:
        return [*self.read(self._point(study, trial))]

    def is_spent(self, trials: Sequence[FrozenTrial]) -> bool:
        if spaces.size(self.space) == math.inf:
            return False
        tried = self._tried([trial for trial in trials if trial.state != TrialState.WAITING])
        return not any(self._is_new(point, tried) for point in spaces.points(self.space))

    def _point(self, study: Study, trial: FrozenTrial) -> Params:
        """A value for every key. A trial that was cut short keeps those that it has."""
        if self._proposed[0] != trial.number:
            others = [t for t in study.get_trials(deepcopy=False) if t.number != trial.number]
            left = (
                line
                for line in self.enqueued
                if not any(line.items() <= other.params.items() for other in others)
            )
            given, tried = next(left, {}) | trial.params, self._tried(others)
            points = (point | given for point in self._candidates(study, trial, others))
            first = next(points)
            new = (point for point in chain([first], points) if self._is_new(point, tried))
            self._proposed = trial.number, next(new, first)
        return self._proposed[1]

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
        purpose = () if kind is _NumberedQmcSampler and len(purpose) == 1 else purpose
        with warnings.catch_warnings(action="ignore"):
            seed = derive_seed(self.seed, self.name, *purpose)
            sampler: BaseSampler = kind(seed=seed, **defaults | self.options)
        if self._reseeded:
            sampler.reseed_rng()
        return sampler

    def _tried(self, trials: Sequence[FrozenTrial]) -> Points:
        return {
            frozenset(item for item in trial.params.items() if item[0] in self.space)
            for trial in trials
        }

    def _is_new(self, point: Params, tried: Points) -> bool:
        # The trials of earlier releases also hold the keys that they did not read.
        return all(frozenset(form.items()) not in tried for form in (point, self.read(point)))


class _NumberedQmcSampler(samplers.QMCSampler):
    """Optuna's keeps a counter, which would skip a point after a kill."""

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: Space) -> Params:
        self._number = trial.number
        return super().sample_relative(study, trial, search_space)

    def _find_sample_id(self, study: Study, search_space: Space) -> int:
        return self._number


_QUIET = {"warn_independent_sampling": False}
_SAMPLERS: dict[str, tuple[Any, dict[str, Any]]] = {
    "tpe": (samplers.TPESampler, {"n_startup_trials": RANDOM_TRIALS, "multivariate": False}),
    "random": (samplers.RandomSampler, {}),
    "grid": (samplers.RandomSampler, {}),
    "qmc": (_NumberedQmcSampler, _QUIET | {"scramble": True}),
    "gp": (samplers.GPSampler, {"n_startup_trials": RANDOM_TRIALS}),
    "cmaes": (samplers.CmaEsSampler, _QUIET),
    "nsga2": (samplers.NSGAIISampler, {"population_size": 8}),
}
_NO_CMAES = "study.sampler", "another, as risbeam's `cmaes` extra is not installed", "cmaes"
