"""Samplers with no state: a trial's values follow from the stored trials and the seed."""

import math
import random
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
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

    In a finite `space` it never repeats a point.
    """

    def __init__(self, settings: StudySettings, seed: int, space: Space) -> None:
        self.name = settings.optuna_sampler
        self.options = settings.sampler_options
        self.seed = seed
        self.space = space
        self._proposed: tuple[int, Params] = -1, {}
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
        if self._proposed[0] != trial.number:
            self._proposed = trial.number, self._propose(study, trial)
        return self._proposed[1][param_name]

    def is_spent(self, trials: Sequence[FrozenTrial]) -> bool:
        started = [trial for trial in trials if trial.state != TrialState.WAITING]
        return len(self._tried(started)) >= spaces.size(self.space)

    def _propose(self, study: Study, trial: FrozenTrial) -> Params:
        others = [t for t in study.get_trials(deepcopy=False) if t.number != trial.number]
        size, tried = spaces.size(self.space), self._tried(others)
        chance = random.Random(derive_seed(self.seed, "unused", trial.number))
        if self.name != "grid":
            drawn = self._draw(study, trial, others, chance)
            if size == math.inf or self._place(drawn) not in tried:
                return drawn
        first = 0 if self.name == "grid" else chance.randrange(int(size))
        points = (spaces.point(self.space, (first + i) % int(size)) for i in range(len(tried) + 1))
        return next(point for point in points if self._place(point) not in tried)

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
            return kind(seed=derive_seed(self.seed, self.name, *purpose), **defaults | self.options)

    def _tried(self, trials: Sequence[FrozenTrial]) -> set[tuple[Any, ...]]:
        return {self._place(t.params) for t in trials if spaces.contains(self.space, t.params)}

    def _place(self, params: Params) -> tuple[Any, ...]:
        return tuple(params[key] for key in self.space)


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
