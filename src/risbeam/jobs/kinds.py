"""Jobs: what one command, or one point of a sweep, asks for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from risbeam.data.case import Case
from risbeam.runs import names
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.methods import DesignFor, Method
from risbeam.runs.retesting import add_metrics
from risbeam.runs.single import Work, run_key, run_once
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.records import JobResult, RunRecord
from risbeam.studies.inner_studies import open_settings, resolve_c_and_lambda
from risbeam.studies.options import StudySettings
from risbeam.training.machine import check_test_set_fits, check_training_fits, choose_device
from risbeam.training.spec import Training

if TYPE_CHECKING:
    from risbeam.studies.plan import Plan


class _NotDoneError(Exception):
    pass


@dataclass(frozen=True)
class TrainJob:
    """Train, first finding c and lambda where they are open, and test at `case`."""

    work: Training
    study: StudySettings
    case: Case
    design_for: DesignFor = "actual"
    command = "train"

    @property
    def name(self) -> str:
        name = names.training_name(self.work)
        tested = f"tested at {names.case_name(self.case)}"
        return f"{name}, {tested}{names.DESIGNED_FOR[self.design_for]}" if self._moved else name

    def identity(self) -> dict[str, Any]:
        found = open_settings(self.work, self.study)
        ignoring = {} if self.design_for == "actual" else {"design_for": self.design_for}
        return self.work.identity() | found | {"tested": self.case.identity()} | ignoring

    def check_machine(self) -> None:
        _check_machine(self.work)
        check_test_set_fits(self.case)

    def run(self, workspace: Workspace) -> JobResult:
        def outcome_of(plan: Plan) -> JobResult:
            outcome = plan.run(workspace)
            workspace.links[plan.kind] = outcome.study_run_id or ""
            return outcome

        resolved = resolve_c_and_lambda(self.work, self.study, outcome_of, for_train=True)
        trained = run_once(resolved, workspace)
        if not self._moved:
            return JobResult(trained.key)
        return JobResult(run_once(self._test(trained, workspace), workspace).key, trained.key)

    def is_done(self, workspace: Workspace) -> bool:
        """Whether other jobs have left it nothing to compute."""
        resolved = self._recall(workspace, [])
        trained = workspace.store.run(run_key(resolved, workspace)) if resolved else None
        if trained and self._moved:
            return _has_run(self._test(trained, workspace), workspace)
        return trained is not None and not workspace.missing_metrics(trained)

    def studies(self, workspace: Workspace) -> list[Plan]:
        plans: list[Plan] = []
        self._recall(workspace, plans)
        return plans

    @property
    def _moved(self) -> bool:
        return self.case != self.work.case

    def _test(self, trained: RunRecord, workspace: Workspace) -> Evaluation:
        title = f"{trained.name}, tested at"
        checkpoint = workspace.store.checkpoint(trained)
        code = self.work.plugin_digest  # Changed code may come to the same weights.
        method = Method(
            checkpoint=checkpoint, plugin_digest=code, title=title, design_for=self.design_for
        )
        return Evaluation(method, replace(self.case, note=""), self.work.seed)

    def _recall(self, workspace: Workspace, plans: list[Plan]) -> Training | None:
        def outcome_of(plan: Plan) -> JobResult:
            plans.append(plan)
            if outcome := plan.recall(workspace):
                return outcome
            raise _NotDoneError

        with suppress(_NotDoneError):
            return resolve_c_and_lambda(self.work, self.study, outcome_of)
        return None


@dataclass(frozen=True)
class EvaluateJob:
    work: Evaluation
    command = "evaluate"

    @property
    def name(self) -> str:
        return self.work.name

    @property
    def case(self) -> Case:
        return self.work.case

    def identity(self) -> dict[str, Any]:
        return self.work.identity()

    def check_machine(self) -> None:
        _check_machine(self.work)

    def run(self, workspace: Workspace) -> JobResult:
        return JobResult(run_once(self.work, workspace).key)

    def is_done(self, workspace: Workspace) -> bool:
        return _has_run(self.work, workspace)

    def studies(self, workspace: Workspace) -> list[Plan]:
        return []


@dataclass(frozen=True)
class StudyJob:
    plan: Plan

    @property
    def command(self) -> str:
        return self.plan.kind

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def work(self) -> Work:
        return self.plan.base

    @property
    def case(self) -> Case:
        return self.plan.base.case

    def identity(self) -> dict[str, Any]:
        # A larger total is another job, though it extends the same study.
        return self.plan.identity() | {"max_trials": self.plan.max_trials}

    def check_machine(self) -> None:
        for work in self.plan.extremes():
            _check_machine(work)

    def run(self, workspace: Workspace) -> JobResult:
        outcome = self.plan.run(workspace)
        if workspace.metrics:
            self._add_metrics(outcome, workspace)
        return outcome

    def is_done(self, workspace: Workspace) -> bool:
        outcome = self.plan.recall(workspace)
        return outcome is not None and workspace.has_run(outcome.run)

    def studies(self, workspace: Workspace) -> list[Plan]:
        return [self.plan]

    def _add_metrics(self, outcome: JobResult, workspace: Workspace) -> None:
        """To the trials that ended before the metrics were asked for, and to the study's run."""
        store = workspace.store
        for trial in outcome.trials:
            # A named study may hold trials with choices that it no longer has.
            if trial.run == outcome.run or (trial.run and self.plan.can_express(trial.params)):
                for key, work in zip(trial.runs, self.plan.works(trial.params), strict=False):
                    with locks.hold(store.run_lock_path(key)):
                        if record := store.run(key):
                            add_metrics(record, work, workspace)
        assert outcome.chosen is not None
        for run in workspace.tracker.showing(outcome.study_run_id or ""):
            run.update_test_metrics(workspace.own_metrics(outcome.chosen.runs))


Job = TrainJob | EvaluateJob | StudyJob


def job_key(job: Job, workspace: Workspace) -> str:
    return workspace.key(f"job/{job.command}", job.identity())


def _has_run(work: Work, workspace: Workspace) -> bool:
    return workspace.has_run(run_key(work, workspace))


def _check_machine(work: Work) -> None:
    if isinstance(work, Training):
        choose_device(work.device)
        check_training_fits(work)
    else:
        check_test_set_fits(work.case)
