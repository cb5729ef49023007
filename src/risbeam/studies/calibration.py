"""Algorithm 2: lambda from one pre-training, and an optional scan around it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

from optuna import Study
from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from risbeam.errors import require
from risbeam.keys.identity import added
from risbeam.store.records import JobResult, Metrics
from risbeam.studies.options import SOFT_OBJECTIVE, StudySettings
from risbeam.studies.plan import Plan
from risbeam.studies.spaces import Params, Space
from risbeam.training.spec import Training

PAPER_TRIALS = 2
SOFT_WSR = "val/wsr_soft"
# Optuna wants a range; `propose` takes no notice of it.
MAX_LAMBDA = 1e12


def calibrated_lambda(pretraining: Metrics, rate: str = SOFT_WSR) -> float:
    """lambda = 0.1 WSR_c / f_cons,c, on validation data. `rate` is what the loss is made of."""
    return 0.1 * abs(pretraining[rate]) / pretraining["val/f_cons"]


def scan_factors() -> Iterator[float]:
    """1, 1/2, 2, 1/4, 4, and then ever finer steps between 1/4 and 4."""
    yield from (1.0, 0.5, 2.0, 0.25, 4.0)
    for depth in count(1):
        for odd in range(1, 2 ** (depth + 1), 2):
            yield from (2 ** (-odd / 2**depth), 2 ** (odd / 2**depth))


class Calibration(Plan):
    kind = "calibrate"
    base: Training

    def __init__(self, base: Training, settings: StudySettings, for_train: bool = False) -> None:
        """With `for_train`, the trial after the pre-training is a `train` job's own result."""
        self.for_train = for_train
        self._rate = SOFT_WSR if base.case.link.objective.trains_on_sum_rate else SOFT_OBJECTIVE
        space: Space = {"lambda": FloatDistribution(0.0, MAX_LAMBDA)}
        super().__init__(replace(base, penalty=None), settings, space, PAPER_TRIALS)
        expected = "2 or more: the pre-training, then I-DQNN"
        require(self.max_trials >= PAPER_TRIALS, "study.max_trials", expected, self.max_trials)

    def identity(self) -> dict[str, Any]:
        return self.base.identity() | {"study": {"sampler": "algorithm2"} | added(self.settings)}

    def propose(self, study: Study, trial: FrozenTrial) -> Params:
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if not done:
            return {"lambda": 0.0}
        factor = next(islice(scan_factors(), len(done) - 1, None))
        return {"lambda": factor * calibrated_lambda(done[0].user_attrs["metrics"], self._rate)}

    def work(self, params: Params) -> Training:
        penalty = params["lambda"]
        # Without its penalty I-DQNN is DQNN, so the pre-training is shared with plain runs.
        return replace(self.base, model="idqnn" if penalty else "dqnn", penalty=penalty)

    def is_asked_for(self, params: Params) -> bool:
        return self.for_train and params["lambda"] > 0

    def role(self, params: Params) -> str:
        return "I-DQNN" if params["lambda"] else "pre-training"

    def rule(self, result: JobResult) -> str:
        rule = (
            "Algorithm 2 pre-trains without the penalty, and takes "
            f"lambda = 0.1 `{self._rate}` / `val/f_cons` from that."
        )
        if len(self.eligible(result.trials)) == 1:
            return f"{rule} The I-DQNN with that lambda is"
        ranked = " and ".join(f"`{metric}`" for metric in self.objectives)
        return f"{rule} Among that lambda and its multiples, the best by {ranked} is"

    def constraints(self, params: Params) -> dict[str, float]:
        return {"is the pre-training": float(params["lambda"] == 0)}
