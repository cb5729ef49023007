"""Searches for the quantizer's steepness c: the paper's Algorithm 1, and one by factors."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from optuna import Study
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from risbeam.keys.identity import added
from risbeam.physics.seeds import stream
from risbeam.studies.options import HARD_WSR, StudySettings
from risbeam.studies.plan import Plan
from risbeam.studies.samplers import IndependentSampler, ResumableSampler, completed
from risbeam.studies.spaces import Params, Space
from risbeam.training.spec import Training

DEFAULT_TRIALS = 10
# Closer values of c differ by less than two trainings do.
LEAST_FACTOR = 1.4
# Values of c are rounded to four digits, so one may come back a little off.
ROUNDING = 1.002


class ComparativeSampler(IndependentSampler):
    """Lower c while the soft-to-hard gap is below tau, and raise it otherwise.

    With `two_sided`, a soft rate that is too far below the hard one raises c as well.
    """

    def __init__(
        self, settings: StudySettings, seed: int, metric: str = HARD_WSR, two_sided: bool = False
    ) -> None:
        self.two_sided = two_sided
        self.settings = settings
        self.metric = metric
        self.seed = seed

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> float:
        return self.next_c(completed(study.get_trials(deepcopy=False)))

    def next_c(self, done: Sequence[FrozenTrial]) -> float:
        settings = self.settings
        if done:
            gap = done[-1].user_attrs["metrics"]["val/gap"]
            close = (abs(gap) if self.two_sided else gap) < settings.tau
            c = done[-1].params["c"] + (-settings.c_step if close else settings.c_step)
        elif settings.c_start is not None:
            c = settings.c_start
        else:
            share = float(torch.rand((), generator=stream(self.seed, "c")))
            c = settings.c_min + round(share * (settings.c_max - settings.c_min))
        # Rounded so that a step up and a step down meet again exactly.
        return float(min(max(round(c, 9), settings.c_min), settings.c_max))

    def stop_reason(self, done: Sequence[FrozenTrial]) -> str | None:
        hard = [trial.user_attrs["metrics"][self.metric] for trial in done]
        tried = [trial.params["c"] for trial in done]
        if len(hard) >= 2 and hard[-1] < hard[-2]:
            return f"the hard {'WSR' if self.metric == HARD_WSR else 'objective'} fell"
        if (c := self.next_c(done)) not in tried:
            return None
        return "c is at its bound" if c == tried[-1] else f"c = {c:g} was already tried"


class FactorSampler(IndependentSampler):
    """Try the best c so far times and over a factor. If both were tried, take the factor's root."""

    def __init__(self, settings: StudySettings, metric: str, direction: str) -> None:
        self.settings = settings
        self.metric = metric
        self.sign = 1 if direction == "maximize" else -1

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> float | None:
        return self.next_c(completed(study.get_trials(deepcopy=False)))

    def next_c(self, done: Sequence[FrozenTrial]) -> float | None:
        """None when the search has ended."""
        low, high, factor = self.settings.c_min, self.settings.c_max, self.settings.c_step
        if not done:
            return self.settings.c_start or math.sqrt(low * high)
        values = {t.params["c"]: self.sign * t.user_attrs["metrics"][self.metric] for t in done}
        best = max(values, key=values.__getitem__)
        while True:
            for step in (factor, 1 / factor):
                c = min(max(float(f"{best * step:.4g}"), low), high)
                # Past a value that did worse there is nothing to find.
                low_end, high_end = sorted((best, c))
                between = (x for x in values if low_end / ROUNDING <= x <= high_end * ROUNDING)
                if c != best and all(x == best for x in between):
                    return c
            factor = math.sqrt(factor)
            if factor < LEAST_FACTOR:
                return None

    def stop_reason(self, done: Sequence[FrozenTrial]) -> str | None:
        return None if self.next_c(done) else "the values of c next to the best were tried"


class CSearch(Plan):
    kind = "search-c"
    base: Training

    def __init__(self, base: Training, settings: StudySettings) -> None:
        space: Space = {"c": FloatDistribution(settings.c_min, settings.c_max, log=True)}
        super().__init__(base.with_c(None), settings, space, DEFAULT_TRIALS)

    def identity(self) -> dict[str, Any]:
        keys = ["sampler", "c_min", "c_max"]
        if self.settings.sampler == "algorithm1":
            keys += ["c_start", "c_step", "tau"]
        elif self.settings.sampler == "factors":
            keys += ["c_start", "c_step"]
        study = {key: getattr(self.settings, key) for key in keys} | added(self.settings)
        return self.base.identity() | {"study": study}

    def sampler(self) -> BaseSampler:
        if self.settings.sampler == "algorithm1":
            # A circular quantizer's soft elements reflect less, so its gap can be negative.
            circular = self.base.network.stored().get("quantizer") == "circular"
            return ComparativeSampler(self.settings, self.base.seed, self.hard_metric, circular)
        if self.settings.sampler == "factors":
            return FactorSampler(self.settings, *next(iter(self.objectives.items())))
        return ResumableSampler(self.settings, self.base.seed, self.space)

    def work(self, params: Params) -> Training:
        return self.base.with_c(params["c"])

    def stop_reason(self, trials: Sequence[FrozenTrial]) -> str | None:
        sampler = self.sampler()
        if isinstance(sampler, ComparativeSampler | FactorSampler):
            return sampler.stop_reason(completed(trials))
        return None
