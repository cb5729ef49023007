"""Samplers with no state: a trial's values follow from the stored trials and the seed."""

from collections.abc import Sequence
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from risbeam.physics.seeds import derive_seed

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


class ResumableTpeSampler(IndependentSampler):
    """Optuna's TPE, seeded anew for each value, so that a restart draws what it would have."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        sampler = TPESampler(
            seed=derive_seed(self.seed, "tpe", trial.number, param_name),
            n_startup_trials=RANDOM_TRIALS,
            multivariate=False,
        )
        return sampler.sample_independent(study, trial, param_name, param_distribution)
