"""Algorithm 2: lambda from one pre-training, and an optional scan around it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from risbeam.errors import require
from risbeam.store.records import Metrics, TrialRecord
from risbeam.studies.engine import Plan
from risbeam.studies.samplers import IndependentSampler, completed
from risbeam.training.spec import Training

PAPER_TRIALS = 2
# Optuna wants a range; the sampler takes no notice of it.
MAX_LAMBDA = 1e12


def calibrated_lambda(pretraining: Metrics) -> float:
    """lambda = 0.1 WSR_c / f_cons,c, on validation data."""
    return 0.1 * pretraining["val/wsr_soft"] / pretraining["val/f_cons"]


def scan_factors() -> Iterator[float]:
    """1, 1/2, 2, 1/4, 4, and then ever finer steps between 1/4 and 4."""
    yield from (1.0, 0.5, 2.0, 0.25, 4.0)
    for depth in count(1):
        for odd in range(1, 2 ** (depth + 1), 2):
            yield from (2 ** (-odd / 2**depth), 2 ** (odd / 2**depth))


class CalibrationSampler(IndependentSampler):
    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> float:
        done = completed(study.get_trials(deepcopy=False))
        if not done:
            return 0.0
        factor = next(islice(scan_factors(), len(done) - 1, None))
        return factor * calibrated_lambda(done[0].user_attrs["metrics"])


@dataclass
class Calibration(Plan):
    base: Training
    max_trials: int = PAPER_TRIALS
    kind = "calibrate"

    def __post_init__(self) -> None:
        expected = "2 or more: the pre-training, then I-DQNN"
        require(self.max_trials >= PAPER_TRIALS, "study.max_trials", expected, self.max_trials)
        self.base = replace(self.base, penalty=None)

    def identity(self) -> dict[str, Any]:
        return self.base.identity() | {"study": {"sampler": "algorithm2"}}

    def sampler(self) -> BaseSampler:
        return CalibrationSampler()

    def training(self, trial: Trial) -> Training:
        penalty = trial.suggest_float("lambda", 0.0, MAX_LAMBDA)
        # Without its penalty I-DQNN is DQNN, so the pre-training is shared with plain runs.
        return replace(self.base, model="idqnn" if penalty else "dqnn", penalty=penalty)

    def choose(self, finished: Sequence[TrialRecord]) -> TrialRecord:
        return super().choose(finished[1:])
