"""A job: what one command, or one point of a sweep, asks for. It is built once, in planning."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from risbeam.config.composer import CommandLine
from risbeam.config.editing import Sections
from risbeam.data.case import Case
from risbeam.runs import names
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.methods import DesignFor, Method
from risbeam.runs.single import Work, add_metrics, run_key, run_once
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.folder import Store
from risbeam.store.records import JobResult, PlannedJob, RunRecord
from risbeam.studies.inner_studies import open_settings, resolve_c_and_lambda
from risbeam.studies.options import StudySettings
from risbeam.training.machine import check_test_set_fits, check_training_fits, choose_device
from risbeam.training.spec import Training

if TYPE_CHECKING:
    from risbeam.studies.plan import Plan


class _NotDoneError(Exception):
    pass


@dataclass(frozen=True)
class Job:
    """Do `work` and test it at `case`; or, with a `plan`, run the study that varies it.

    A training first finds its c and lambda where they are open, as `study` says, and may be for
    another case than it is tested at. `line` and `config` are what the job was built from, and
    are only shown. `facts` and `keys` are those of its `record`. A job that is `waiting` for a
    study goes by that text. It has stand-ins for the study's values, and is checked but never run.
    """

    line: CommandLine
    config: Sections
    workspace: Workspace
    work: Work
    case: Case
    plan: Plan | None = None
    study: StudySettings = field(default_factory=StudySettings)
    design_for: DesignFor = "actual"
    out: Path | None = None
    threads: int | None = None
    workers: int = 1
    facts: dict[str, Any] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    waiting: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", self.key or self.current_key())

    def current_key(self) -> str:
        """It differs from `key` if a file that the user's code reads has changed since."""
        return self.workspace.key(f"job/{self.command}", self.identity())

    def identity(self) -> dict[str, Any]:
        """All that can change its result."""
        if self.plan:
            # A larger total is another job, though it extends the same study.
            return self.plan.identity() | {"max_trials": self.plan.max_trials}
        if isinstance(self.work, Evaluation):
            return self.work.identity()
        found = open_settings(self.work, self.study)
        ignoring = {} if self.design_for == "actual" else {"design_for": self.design_for}
        return self.work.identity() | found | {"tested": self.case.identity()} | ignoring

    @property
    def command(self) -> str:
        return self.line.command

    @property
    def store(self) -> Store:
        return self.workspace.store

    @property
    def name(self) -> str:
        if self.waiting:
            return self.waiting
        if self.plan:
            return self.plan.name
        if isinstance(self.work, Evaluation):
            return self.work.name
        name = names.training_name(self.work)
        tested = f"tested at {names.case_name(self.case)}"
        return f"{name}, {tested}{names.DESIGNED_FOR[self.design_for]}" if self._moved else name

    @property
    def record(self) -> PlannedJob:
        """Its line in the sweep's manifest."""
        return PlannedJob(self.key, self.name, self.line.part, self.facts, self.keys)

    @property
    def has_result(self) -> bool:
        """Whether the store has a result for it, with the metrics that it asks for."""
        outcome = self.store.outcome(self.key)
        return outcome is not None and self.workspace.has_run(outcome.run)

    @property
    def is_done(self) -> bool:
        """A study that timed out has a result, and trials left."""
        return self.has_result and self.store.job_state(self.key) == "done"

    def check_machine(self) -> None:
        for work in self.plan.extremes() if self.plan else [self.work]:
            if isinstance(work, Training):
                choose_device(work.device)
                check_training_fits(work)
            check_test_set_fits(work.case if self.plan else self.case)

    def run(self) -> JobResult:
        work, workspace = self.work, self.workspace
        if self.plan:
            outcome = self.plan.run(workspace)
            if workspace.metrics:
                _add_metrics_to_study(self.plan, outcome, workspace)
            return outcome

        def outcome_of(plan: Plan) -> JobResult:
            outcome = plan.run(workspace)
            workspace.links[plan.kind] = outcome.study_run_id or ""
            return outcome

        if isinstance(work, Training):
            work = resolve_c_and_lambda(work, self.study, outcome_of, for_train=True)
        first = run_once(work, workspace)
        if not self._moved:
            return JobResult(first.key)
        return JobResult(run_once(self._test(first), workspace).key, first.key)

    def recall(self) -> tuple[list[Plan], str | None]:
        """Its studies as far as they are known, and the key of its last run if that is known too.

        Other jobs may have left it nothing to compute.
        """
        work, workspace, plans = self.work, self.workspace, []

        def outcome_of(plan: Plan) -> JobResult:
            plans.append(plan)
            if outcome := plan.recall(workspace):
                return outcome
            raise _NotDoneError

        key = None
        with suppress(_NotDoneError):
            if self.plan:
                key = outcome_of(self.plan).run
            elif isinstance(work, Evaluation):
                key = run_key(work, workspace)
            else:
                key = run_key(resolve_c_and_lambda(work, self.study, outcome_of), workspace)
        if key and self._moved:
            trained = self.store.run(key)
            key = run_key(self._test(trained), workspace) if trained else None
        return plans, key

    @property
    def _moved(self) -> bool:
        return self.case != self.work.case

    def _test(self, trained: RunRecord) -> Evaluation:
        assert isinstance(self.work, Training)
        method = Method(
            checkpoint=self.store.checkpoint(trained),
            plugin_digest=self.work.plugin_digest,  # Changed code may come to the same weights.
            title=f"{trained.name}, tested at",
            design_for=self.design_for,
        )
        return Evaluation(method, replace(self.case, note=""), self.work.seed)


def _add_metrics_to_study(plan: Plan, outcome: JobResult, workspace: Workspace) -> None:
    """To the trials that ended before the metrics were asked for, and to the study's run."""
    store = workspace.store
    for trial in outcome.trials:
        # A named study may hold trials with choices that it no longer has.
        if trial.run == outcome.run or (trial.run and plan.can_express(trial.params)):
            for key, work in zip(trial.runs, plan.works(trial.params), strict=False):
                with locks.hold(store.run_lock_path(key)):
                    if record := store.run(key):
                        add_metrics(record, work, workspace)
    assert outcome.chosen is not None
    for run in workspace.tracker.showing(outcome.study_run_id or ""):
        run.update_test_metrics(workspace.own_metrics(outcome.chosen.runs))
