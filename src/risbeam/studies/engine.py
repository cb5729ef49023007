"""The loop that runs any study to its end, alone or beside other workers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any

from optuna import Trial
from optuna.pruners import BasePruner, NopPruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from risbeam.errors import DivergedError, RisbeamError, StoreError
from risbeam.runs import names
from risbeam.runs.single import Pruned, TrialContext, train
from risbeam.runs.workspace import Workspace
from risbeam.store.records import Outcome, RunRecord, TrialRecord
from risbeam.store.tracking import TrackedRun
from risbeam.store.trials import SharedStudy
from risbeam.training.history import History, is_finished
from risbeam.training.spec import Training

log = logging.getLogger(__name__)

OBJECTIVE = "val/wsr_hard"


class Plan(ABC):
    """What one kind of study tries, when it stops, and what it chooses."""

    kind: str
    base: Training
    max_trials: int
    # Independent trials may run side by side, and one that diverges is just a bad trial.
    # Otherwise each builds on the last, and a divergence fails the study.
    independent = False

    @property
    def name(self) -> str:
        return names.study_name(self.kind, self.base)

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What affects the trials; never `max_trials`."""

    @abstractmethod
    def sampler(self) -> BaseSampler: ...

    @abstractmethod
    def training(self, trial: Trial) -> Training:
        """Ask `trial` for its values, and return the training that they define."""

    def prepare(self, training: Training, workspace: Workspace) -> Training:
        """Settle whatever `training` still leaves open. It may take long."""
        return training

    def pruner(self) -> BasePruner:
        return NopPruner()

    def stop_reason(self, trials: Sequence[FrozenTrial]) -> str | None:
        return None

    def choose(self, finished: Sequence[TrialRecord]) -> TrialRecord:
        return max(finished, key=lambda trial: trial.metrics[OBJECTIVE])


def run_study(plan: Plan, workspace: Workspace) -> Outcome:
    key = workspace.key(plan.kind, plan.identity())
    store, servers = workspace.store, workspace.servers
    shared = SharedStudy(store, servers, key, plan.name, plan.sampler(), plan.pruner())
    with closing(shared):
        with shared.turn():
            config = names.training_config(plan.base) | {"study": plan.identity()["study"]}
            parent = workspace.tracker.open_run(key, plan.name, names.flatten(config), {})
        worker = _Worker(plan, shared, parent, workspace)
        try:
            with shared.guard():
                return worker.work()
        except BaseException as error:
            worker.leave(error)
            raise


class _Worker:
    def __init__(
        self, plan: Plan, shared: SharedStudy, parent: TrackedRun, workspace: Workspace
    ) -> None:
        self.plan = plan
        self.shared = shared
        self.parent = parent
        self.workspace = workspace

    def work(self) -> Outcome:
        with self.shared.turn():
            if earlier := self._spent(self.shared.requeue_abandoned()):
                log.info("%s: reusing %d finished trials", self.plan.name, earlier)
        while True:
            with ExitStack() as held:
                with self.shared.turn():
                    trials = self.shared.requeue_abandoned()
                    running = [trial for trial in trials if trial.state == TrialState.RUNNING]
                    trial = None
                    if self._may_start(trials, len(running)):
                        self.parent.mark_running()
                        trial = self.shared.study.ask()
                        held.enter_context(self.shared.trial_lock(trial.number))
                        training = self.plan.training(trial)
                    elif not running:
                        return self._conclude(trials)
                if trial is None:
                    log.info("%s: waiting for another worker's trial", self.plan.name)
                    held.enter_context(self.shared.trial_lock(running[0].number))
                else:
                    self._run(trial, training)

    def leave(self, error: BaseException) -> None:
        """Requeue this worker's trial, and close the study's run if nobody else is at work."""
        with suppress(StoreError), self.shared.guard(), self.shared.turn():
            if all(trial.state != TrialState.RUNNING for trial in self.shared.requeue_abandoned()):
                self.parent.end_because(error)

    def _spent(self, trials: Sequence[FrozenTrial]) -> int:
        if self.plan.independent:
            return sum(trial.state.is_finished() for trial in trials)
        return sum(trial.state == TrialState.COMPLETE for trial in trials)

    def _may_start(self, trials: Sequence[FrozenTrial], running: int) -> bool:
        if running and not self.plan.independent:
            return False
        room = self._spent(trials) + running < self.plan.max_trials
        return room and self.plan.stop_reason(trials) is None

    def _run(self, trial: Trial, training: Training) -> None:
        study = self.shared.study
        # A trial that was cut short has reported some epochs already.
        reported = len(study.get_trials(deepcopy=False)[trial.number].intermediate_values)

        def report(history: History) -> None:
            nonlocal reported
            with self.shared.guard():
                for epoch in range(reported, len(history)):
                    trial.report(history[epoch][OBJECTIVE], epoch)
                    reported = epoch + 1

        def on_epoch(history: History) -> None:
            report(history)
            if not is_finished(history, training.budget) and trial.should_prune():
                raise Pruned

        log.info("%s: trial %d, %s", self.plan.name, trial.number, names.shown_params(trial.params))
        context = TrialContext(f"{self.shared.key}/{trial.number}", self.parent.id, on_epoch)
        try:
            record = train(self.plan.prepare(training, self.workspace), self.workspace, context)
        except Pruned:
            log.info("%s: trial %d pruned", self.plan.name, trial.number)
            study.tell(trial, state=TrialState.PRUNED)
        except DivergedError as error:
            study.tell(trial, state=TrialState.FAIL)
            if not self.plan.independent:
                raise
            log.warning("%s: trial %d failed: %s", self.plan.name, trial.number, error)
        else:
            report(record.history)
            trial.set_user_attr("run", record.key)
            trial.set_user_attr("metrics", record.metrics)
            study.tell(trial, record.metrics[OBJECTIVE])

    def _conclude(self, trials: Sequence[FrozenTrial]) -> Outcome:
        ended = [trial for trial in trials if trial.state.is_finished()]
        everything = [_trial_record(trial) for trial in ended]
        best = self._chosen_run(everything)
        steps = {
            record.number: {f"trial/{name}": value for name, value in record.metrics.items()}
            for record in everything
        }
        self.parent.log(steps | {everything[-1].number + 1: best.metrics})
        self.parent.set_tag("risbeam.chosen_run", best.run_id)
        self.parent.end()
        reason = self.plan.stop_reason(trials) or "it has all its trials"
        log.info("%s: finished, as %s", self.plan.name, reason)
        # The answer to this command must not depend on whether another has extended the study.
        asked = [
            r for i, r in enumerate(everything) if self._spent(ended[:i]) < self.plan.max_trials
        ]
        return Outcome(self._chosen_run(asked).key, study_run_id=self.parent.id, trials=asked)

    def _chosen_run(self, records: Sequence[TrialRecord]) -> RunRecord:
        finished = [record for record in records if record.run]
        if not finished:
            raise RisbeamError(f"none of the {len(records)} trials finished; narrow the ranges")
        chosen = self.plan.choose(finished)
        run = self.workspace.store.run(chosen.run or "")
        if run is None:
            raise StoreError(
                f"the files of trial {chosen.number} were deleted from the store; "
                "add fresh=true to run the study anew"
            )
        return run


def _trial_record(trial: FrozenTrial) -> TrialRecord:
    results = trial.user_attrs if trial.state == TrialState.COMPLETE else {}
    state = trial.state.name.lower()
    metrics = results.get("metrics", {})
    return TrialRecord(trial.number, state, trial.params, metrics, results.get("run"))
