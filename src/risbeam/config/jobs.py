"""Jobs: what one command, or one point of a sweep, asks for."""

import time
from dataclasses import dataclass, replace
from typing import Any

from risbeam.runs import names
from risbeam.runs import single as runs
from risbeam.runs.methods import Method, check_solver
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.records import JobRecord, Outcome
from risbeam.studies.engine import Plan, run_study
from risbeam.studies.options import StudySettings
from risbeam.studies.settling import open_settings, settle
from risbeam.studies.tuning import Tuning
from risbeam.training.memory import check_test_set_fits, check_training_fits
from risbeam.training.spec import Case, Training


@dataclass(frozen=True)
class TrainJob:
    """Train, first finding c and lambda where they are open, and test at `setting`."""

    training: Training
    study: StudySettings
    case: Case
    command = "train"

    @property
    def name(self) -> str:
        name = names.training_name(self.training)
        return f"{name}, tested at {names.case_name(self.case)}" if self._moved else name

    @property
    def _moved(self) -> bool:
        return self.case != self.training.case

    def identity(self) -> dict[str, Any]:
        found = open_settings(self.training, self.study)
        return self.training.identity() | found | {"tested": self.case.identity()}

    def check_memory(self) -> None:
        check_training_fits(self.training)
        check_test_set_fits(self.case)

    def run(self, workspace: Workspace) -> Outcome:
        trained = runs.train(settle(self.training, self.study, workspace), workspace)
        if not self._moved:
            return Outcome(trained.key)
        title = f"{trained.name}, tested at"
        method = Method(checkpoint=workspace.store.checkpoint(trained), title=title)
        tested = runs.evaluate(method, replace(self.case, note=""), self.training.seed, workspace)
        return Outcome(tested.key, model_run=trained.key)


@dataclass(frozen=True)
class EvaluateJob:
    method: Method
    case: Case
    seed: int
    command = "evaluate"

    def __post_init__(self) -> None:
        check_solver(self.method.solver(), self.case.source.shape, self.case.link)

    @property
    def name(self) -> str:
        return names.evaluation_name(self.method, self.case, self.seed)

    def identity(self) -> dict[str, Any]:
        return runs.evaluation_identity(self.method, self.case, self.seed)

    def check_memory(self) -> None:
        check_test_set_fits(self.case)

    def run(self, workspace: Workspace) -> Outcome:
        return Outcome(runs.evaluate(self.method, self.case, self.seed, workspace).key)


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
    def training(self) -> Training:
        return self.plan.base

    @property
    def case(self) -> Case:
        return self.plan.base.case

    def identity(self) -> dict[str, Any]:
        # A larger total is another job, though it extends the same study.
        return self.plan.identity() | {"max_trials": self.plan.max_trials}

    def check_memory(self) -> None:
        for training in self.plan.extremes if isinstance(self.plan, Tuning) else [self.training]:
            check_training_fits(training)

    def run(self, workspace: Workspace) -> Outcome:
        return run_study(self.plan, workspace)


Job = TrainJob | EvaluateJob | StudyJob


def job_key(job: Job, workspace: Workspace) -> str:
    return workspace.key(f"job/{job.command}", job.identity())


def perform(job: Job, workspace: Workspace) -> Outcome:
    """Run a job and record how it went. Any number of workers may be given the same one."""
    store, key = workspace.store, job_key(job, workspace)
    job.check_memory()
    store.create()
    with locks.hold(store.job_lock_path(key), shared=True):
        attempt = JobRecord("started", time.time())
        if store.outcome(key) is None:
            store.save_job(key, attempt)
        outcome = job.run(workspace)
        store.save_job(key, replace(attempt, state="done", outcome=outcome))
    return outcome
