"""Searches for the quantizer's steepness c: the paper's Algorithm 1, and one by factors.

Each rule gives the next c from the finished trials alone, or else the reason why the search ends.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from optuna import Study
from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial

from risbeam.keys.identity import added
from risbeam.physics.seeds import stream
from risbeam.store.records import TrialRecord
from risbeam.studies.options import HARD_WSR, StudySettings
from risbeam.studies.plan import Plan, as_record, scores_of
from risbeam.studies.samplers import ResumableSampler
from risbeam.studies.spaces import Params, Space
from risbeam.training.spec import Training

DEFAULT_TRIALS = 10
# Closer values of c differ by less than two trainings do.
LEAST_FACTOR = 1.4
# Values of c are rounded to four digits, so one may come back a little off.
ROUNDING = 1.002


def algorithm_1(
    done: Sequence[TrialRecord], settings: StudySettings, seed: int, metric: str, two_sided: bool
) -> float | str:
    """Lower c while the soft-to-hard gap is below tau, and raise it otherwise.

    With `two_sided`, a soft rate that is too far below the hard one raises c as well.
    """
    tried = [trial.params["c"] for trial in done]
    if len(done) >= 2 and done[-1].metrics[metric] < done[-2].metrics[metric]:
        return f"the hard {'WSR' if metric == HARD_WSR else 'objective'} fell"
    if done:
        gap = done[-1].metrics["val/gap"]
        close = (abs(gap) if two_sided else gap) < settings.tau
        c = tried[-1] + (-settings.c_step if close else settings.c_step)
    elif (c := settings.c_start) is None:
        share = float(torch.rand((), generator=stream(seed, "c")))
        c = settings.c_min + round(share * (settings.c_max - settings.c_min))
    # Rounded so that a step up and a step down meet again exactly.
    c = float(min(max(round(c, 9), settings.c_min), settings.c_max))
    if c not in tried:
        return c
    return "c is at its bound" if c == tried[-1] else f"c = {c:g} was already tried"


def by_factors(scores: dict[float, float], settings: StudySettings) -> float | str:
    """Try the best c so far times and over a factor. If both were tried, take the factor's root."""
    low, high, factor = settings.c_min, settings.c_max, settings.c_step
    if not scores:
        return settings.c_start or math.sqrt(low * high)
    best = max(scores, key=scores.__getitem__)
    while True:
        for step in (factor, 1 / factor):
            c = min(max(float(f"{best * step:.4g}"), low), high)
            # Past a value that did worse there is nothing to find.
            low_end, high_end = sorted((best, c))
            between = (x for x in scores if low_end / ROUNDING <= x <= high_end * ROUNDING)
            if c != best and all(x == best for x in between):
                return c
        if (factor := math.sqrt(factor)) < LEAST_FACTOR:
            return "the values of c next to the best were tried"


class CSearch(Plan):
    kind = "search-c"
    base: Training

    def __init__(self, base: Training, settings: StudySettings) -> None:
        space: Space = {"c": FloatDistribution(settings.c_min, settings.c_max, log=True)}
        super().__init__(base.with_c(None), settings, space, DEFAULT_TRIALS)
        self._sampler = ResumableSampler(settings, base.seed, space)

    def identity(self) -> dict[str, Any]:
        own = {"algorithm1": ["c_start", "c_step", "tau"], "factors": ["c_start", "c_step"]}
        keys = ["sampler", "c_min", "c_max", *own.get(self.settings.sampler, ())]
        study = {key: getattr(self.settings, key) for key in keys} | added(self.settings)
        return self.base.identity() | {"study": study}

    def propose(self, study: Study, trial: FrozenTrial) -> Params:
        c = self._by_rule([*map(as_record, study.get_trials(deepcopy=False))])
        return self._sampler.propose(study, trial) if c is None else {"c": c}

    def work(self, params: Params) -> Training:
        return self.base.with_c(params["c"])

    def stop_reason(self, trials: Sequence[TrialRecord]) -> str | None:
        return reason if isinstance(reason := self._by_rule(trials), str) else None

    def _by_rule(self, trials: Sequence[TrialRecord]) -> float | str | None:
        """None with one of Optuna's samplers."""
        done = [trial for trial in trials if trial.run]
        if self.settings.sampler == "algorithm1":
            # Off the staircase, soft elements may reflect less, so the gap can be negative.
            two_sided = "quantizer" in self.base.network.stored()
            return algorithm_1(done, self.settings, self.base.seed, self.hard_metric, two_sided)
        if self.settings.sampler == "factors":
            values = {trial.params["c"]: scores_of(trial, self.objectives)[0] for trial in done}
            return by_factors(values, self.settings)
        return None
