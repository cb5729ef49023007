"""A TPE search over any settings of a training."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)
from optuna.pruners import BasePruner, MedianPruner
from optuna.samplers import BaseSampler

from risbeam.errors import InputError
from risbeam.runs.names import study_name
from risbeam.runs.workspace import Workspace
from risbeam.studies.engine import Plan
from risbeam.studies.options import StudySettings
from risbeam.studies.samplers import ResumableTpeSampler
from risbeam.studies.settling import open_settings, settle
from risbeam.training.spec import Training

DEFAULT_TRIALS = 20
UNPRUNED_TRIALS = 3


@dataclass
class Tuning(Plan):
    """`configure` turns values for the keys of `space` into the training that they describe."""

    space: dict[str, BaseDistribution]
    configure: Callable[[dict[str, Any]], Training]
    settings: StudySettings
    kind = "tune"
    independent = True

    def __post_init__(self) -> None:
        self.space = dict(sorted(self.space.items()))
        self.max_trials = self.settings.max_trials or DEFAULT_TRIALS
        # What the config holds for a searched key plays no part, so it must not name the study.
        self.base = self.configure(self._lowest())
        self.extremes = self._extremes()

    @property
    def name(self) -> str:
        unnoted = replace(self.base, case=replace(self.base.case, note=""))
        return f"{study_name(self.kind, unnoted)} {self.base.model} over {', '.join(self.space)}"

    def _extremes(self) -> list[Training]:
        """A training for each end of each range; building them checks the space."""
        trainings = []
        for key, distribution in self.space.items():
            ends = [self.configure(self._lowest() | {key: end}) for end in _ends(distribution)]
            if all(end.identity() == ends[0].identity() for end in ends):
                raise InputError(f"{key} cannot be tuned: these values all give the same training")
            trainings += ends
        return trainings

    def identity(self) -> dict[str, Any]:
        space = {key: distribution_to_json(values) for key, values in self.space.items()}
        study = {"sampler": "tpe", "pruning": self.settings.pruning, "space": space}
        # A setting may matter at one end alone, as csi.draws does for a range of eta from 0.
        ends = [end.identity() | open_settings(end, self._inner) for end in self.extremes]
        return {"ends": ends, "study": study}

    def sampler(self) -> BaseSampler:
        return ResumableTpeSampler(self.base.seed)

    def pruner(self) -> BasePruner:
        return MedianPruner(UNPRUNED_TRIALS) if self.settings.pruning else super().pruner()

    def training(self, trial: Trial) -> Training:
        return self.configure({key: _suggest(trial, key, d) for key, d in self.space.items()})

    def prepare(self, training: Training, workspace: Workspace) -> Training:
        return settle(training, self._inner, workspace)

    @property
    def _inner(self) -> StudySettings:
        """For a search of c within a trial, which this study's `max_trials` does not limit."""
        return replace(self.settings, max_trials=None)

    def _lowest(self) -> dict[str, Any]:
        return {key: _ends(distribution)[0] for key, distribution in self.space.items()}


def _ends(distribution: BaseDistribution) -> list[Any]:
    if isinstance(distribution, CategoricalDistribution):
        return list(distribution.choices)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return [distribution.low, distribution.high]


def _suggest(trial: Trial, key: str, values: BaseDistribution) -> Any:
    if isinstance(values, CategoricalDistribution):
        return trial.suggest_categorical(key, values.choices)
    if isinstance(values, IntDistribution):
        return trial.suggest_int(key, values.low, values.high, step=values.step, log=values.log)
    assert isinstance(values, FloatDistribution)
    return trial.suggest_float(key, values.low, values.high, step=values.step, log=values.log)
