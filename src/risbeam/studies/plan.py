"""What one kind of study tries, when it stops, and what it answers."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from optuna import Study, create_study
from optuna.trial import FrozenTrial, TrialState, create_trial

from risbeam.errors import RisbeamError, require
from risbeam.keys.placement import Config, leaves
from risbeam.runs import names
from risbeam.runs.single import Work
from risbeam.runs.workspace import Workspace
from risbeam.store.records import RESTARTED, REVISIONS, TIMED_OUT, JobResult, TrialRecord
from risbeam.studies import spaces
from risbeam.studies.options import StudySettings
from risbeam.studies.spaces import Params, Space
from risbeam.training.spec import Training

ENDED = ("complete", "pruned", "fail")


class Plan(ABC):
    """What one kind of study tries, and how it chooses among its trials."""

    kind: str
    # Independent trials may run side by side, and one that diverges is just a bad trial.
    # Otherwise each builds on the last, and a divergence fails the study.
    independent = False
    # Values for some keys, for each of the trials that run first.
    enqueued: Sequence[Params] = ()

    def __init__(self, base: Work, settings: StudySettings, space: Space, trials: int) -> None:
        self.base = base
        self.settings = settings
        self.space = space
        self.max_trials = settings.max_trials or trials
        self.hard_metric = f"val/{base.case.link.objective.aim}_hard"
        self.objectives = settings.objectives(self.hard_metric)
        for known, metric in product(map(_validation_metrics, self.extremes()), self.objectives):
            require(metric in known, "study.objective", f"one of {', '.join(known)} here", metric)
        if not self.independent:
            unpruned = f"none for {self.kind}, where each trial builds on the last"
            require(settings.pruner == "none", "study.pruner", unpruned, settings.pruner)

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What affects the trials; never `max_trials`."""

    @abstractmethod
    def propose(self, study: Study, trial: FrozenTrial) -> Params:
        """The values for `trial`. They follow from the stored trials and the seed alone."""

    @abstractmethod
    def work(self, params: Params) -> Work:
        """The training or evaluation that these values define."""

    @property
    def name(self) -> str:
        return self.settings.name or self.title

    @property
    def title(self) -> str:
        return study_title(self.kind, self.base)

    def key(self, workspace: Workspace) -> str:
        if not (name := self.settings.name):
            return workspace.key(self.kind, self.identity())
        key = workspace.key("study", {"name": name})
        if workspace.store.read("study_names", key + RESTARTED):
            return key + RESTARTED
        anchor = workspace.store.read("study_names", key)
        # Trials that cannot be checked, or that a fix showed wrong, stay. The name starts again.
        if anchor and anchor.inherited:
            corrected = any(REVISIONS in work.identity() for work in self.extremes())
            return key + RESTARTED if corrected or self.code_keys(workspace) else key
        return key

    def code_keys(self, workspace: Workspace) -> dict[str, str]:
        """Of the user's code, also what only some choices use, such as one loss of several."""
        return workspace.code_keys([work.identity() for work in self.extremes()])

    def run(self, workspace: Workspace) -> JobResult:
        from risbeam.studies.engine import run_study  # A finished study needs no SQLAlchemy.

        return run_study(self, workspace)

    def recall(self, workspace: Workspace) -> JobResult | None:
        """What `run` would answer, if it has nothing left to do."""
        record = workspace.store.study(self.key(workspace))
        if record and self.has_ended(record.trials) and any(t.run for t in record.trials):
            return self.answer(record.trials, record.run_id)
        return None

    def extremes(self) -> list[Work]:
        """Work at each end of each range, for checks before the study starts."""
        return [self.base]

    def example(self) -> Params:
        """Values that a trial could have."""
        return {key: spaces.ends(values)[0] for key, values in self.space.items()}

    def config(self) -> Config:
        """The keys that all its trials share, and the study's own."""
        first, *others = (work.config() for work in self.extremes())
        shared = {k: v for k, v in first.items() if all(o.get(k, ...) == v for o in others)}
        # A c or lambda that is still to be found is null.
        varied = [key for key in ("model.c", "model.lambda") if shared.get(key) is None]
        varied += ["seed"] if self.settings.seeds else []
        shared = {key: value for key, value in shared.items() if key not in varied}
        return shared | dict(leaves({"study": self.identity()["study"]}))

    def works(self, params: Params) -> list[Work]:
        """One for each of the study's seeds."""
        work = self.work(params)
        return [replace(work, seed=seed) for seed in self.settings.seeds or [work.seed]]

    def prepare(self, work: Work, outcome_of: Callable[["Plan"], JobResult]) -> Work:
        """Settle whatever `work` still leaves open. It may take long."""
        return work

    def is_asked_for(self, params: Params) -> bool:
        """Whether this trial's training is the very one that a `train` job is waiting for."""
        return False

    def check_room(self, tried: Sequence[Params]) -> None:
        """A line of `study.enqueue` that never ran would pass for one that lost."""
        waiting = len(spaces.not_among(self.enqueued, tried))
        fits = not waiting or len(tried) + waiting <= self.max_trials
        room = f"at least {len(tried) + waiting}, so that every line of study.enqueue runs"
        require(fits, "study.max_trials", room, self.max_trials)

    def can_express(self, params: Params) -> bool:
        return params.keys() == self.space.keys()

    def constraints(self, params: Params) -> dict[str, float]:
        """A trial with a value above zero here is never chosen, by us or by Optuna."""
        return {}

    def role(self, params: Params) -> str:
        """What a legend calls the trials like this one."""
        return "finished trials"

    def rule(self, result: JobResult) -> str:
        """How it chose, in words that the chosen trial's name completes."""
        return "The winner is"

    def stop_reason(self, trials: Sequence[TrialRecord]) -> str | None:
        return None

    def spent(self, trials: Sequence[TrialRecord]) -> int:
        counted = ENDED if self.independent else ["complete"]
        return sum(trial.state in counted for trial in trials)

    def has_ended(self, trials: Sequence[TrialRecord], running: int = 0) -> bool:
        """Whether no more trials may start."""
        full = self.spent(trials) + running >= self.max_trials
        return full or self.stop_reason(trials) is not None

    def answer(self, records: Sequence[TrialRecord], run_id: str) -> JobResult:
        """From its first `max_trials`, so that it is the same once the study has been extended."""
        asked = [r for i, r in enumerate(records) if self.spent(records[:i]) < self.max_trials]
        return self.best_of(asked, run_id)

    def eligible(self, records: Sequence[TrialRecord]) -> list[TrialRecord]:
        return [r for r in records if r.run and not any(self.constraints(r.params).values())]

    def best_of(self, records: Sequence[TrialRecord], run_id: str) -> JobResult:
        if not (finished := self.eligible(records)):
            raise RisbeamError(f"none of the {len(records)} trials finished; narrow the ranges")
        front = pareto_front(finished, self.objectives)
        numbers = [trial.number for trial in front] if len(self.objectives) > 1 else []
        run = choose(front, self.objectives).run or ""
        spent = self.spent(records)
        full = f"it has all its {spent} trials" if spent >= self.max_trials else TIMED_OUT
        reason = self.stop_reason(records) or full
        return JobResult(run, None, run_id, list(records), self.objectives, numbers, reason)

    def importances(self, records: Sequence[TrialRecord]) -> dict[str, float]:
        """Of each key for the first objective, once there are keys and trials to compare."""
        finished = self.as_trials([record for record in records if record.run])
        if len(self.space) < 2 or len(finished) < 2:
            return {}
        from optuna.importance import get_param_importances  # It loads scikit-learn.

        directions: list[Any] = [*self.objectives.values()]
        study = create_study(directions=directions[:1])
        for trial in finished:
            trial.values = trial.values[:1]
        study.add_trials(finished)
        with warnings.catch_warnings(action="ignore"):
            shares = get_param_importances(study)
        return {key: float(share) for key, share in shares.items() if math.isfinite(share)}

    def as_trials(self, records: Sequence[TrialRecord]) -> list[FrozenTrial]:
        space = spaces.covering(self.space, (record.params for record in records))
        return [
            create_trial(
                state=TrialState[record.state.upper()],
                values=[record.metrics[name] for name in self.objectives] if record.run else None,
                params=record.params,
                distributions={key: space[key] for key in record.params},
                user_attrs=trial_results(record.runs, record.metrics) if record.run else {},
                intermediate_values=dict(enumerate(record.curve)),
                constraints=self.constraints(record.params) if record.run else None,
            )
            for record in records
        ]


def study_title(kind: str, base: Work) -> str:
    parts = [kind, names.case_name(base.case)]
    if isinstance(base, Training):
        preset = "" if base.label == base.model else f"/{base.label}"
        parts = [kind + preset + base.network.name_suffix, parts[1], base.budget.name]
    return names.full_name(parts, base.case, base.seed)


def trial_results(runs: list[str], metrics: dict[str, float]) -> dict[str, Any]:
    """What Optuna keeps as a trial's user attributes."""
    return {"metrics": metrics, "runs": runs, "run": runs[0]}


def as_record(trial: FrozenTrial) -> TrialRecord:
    results = trial.user_attrs if trial.state == TrialState.COMPLETE else {}
    run, curve = results.get("run"), [v for _, v in sorted(trial.intermediate_values.items())]
    runs, metrics = results.get("runs", [run] if run else []), results.get("metrics", {})
    return TrialRecord(
        trial.number, trial.state.name.lower(), trial.params, metrics, run, runs, curve
    )


def _validation_metrics(work: Work) -> list[str]:
    aims = dict.fromkeys(["wsr", work.case.link.objective.aim])
    hard, soft = ([f"val/{aim}_{form}" for aim in aims] for form in ("hard", "soft"))
    if not isinstance(work, Training):
        return [*hard, "val/seconds_per_channel"]
    common = [*hard, *soft, "val/loss", "val/gap"]
    return [*common, "val/f_cons"] if work.network.has_steepness else common


def pareto_front(trials: Sequence[TrialRecord], objectives: dict[str, str]) -> list[TrialRecord]:
    """The trials that no other matches in every objective and beats in one."""
    scores = np.array([scores_of(trial, objectives) for trial in trials])
    beaten = (((scores >= own).all(1) & (scores > own).any(1)).any() for own in scores)
    return [trial for trial, lost in zip(trials, beaten, strict=True) if not lost]


def choose(front: Sequence[TrialRecord], objectives: dict[str, str]) -> TrialRecord:
    """The nearest to the ideal, with each objective scaled to its range on the front.

    A tie goes to the better first objective, and then to the earlier trial.
    """
    scores = np.array([scores_of(trial, objectives) for trial in front])
    gaps, ranges = scores.max(0) - scores, np.ptp(scores, 0)
    distances = np.linalg.norm(gaps / np.where(ranges, ranges, 1), axis=1).round(12)
    return front[np.lexsort((gaps[:, 0], distances))[0]]


def scores_of(trial: TrialRecord, objectives: dict[str, str]) -> list[float]:
    """Signed so that more is better."""
    signs = {"maximize": 1.0, "minimize": -1.0}
    return [signs[direction] * trial.metrics[metric] for metric, direction in objectives.items()]
