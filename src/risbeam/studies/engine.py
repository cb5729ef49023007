"""The loop that runs any study to its end, alone or beside other workers."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

from optuna import Trial
from optuna.distributions import CategoricalDistribution
from optuna.pruners import NopPruner
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from risbeam.errors import DivergedError, StoreError
from risbeam.runs import names
from risbeam.runs.mlflow_runs import TrialContext, log_where_missing, open_run
from risbeam.runs.single import Pruned, Work, run_once
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.records import JobResult, RunRecord, StudyRecord, TrialRecord
from risbeam.store.tracking import TrackedRun
from risbeam.store.trials import SharedStudy
from risbeam.studies import spaces
from risbeam.studies.continuing import make_ready
from risbeam.studies.parent_run import show_result, with_winner_alone
from risbeam.studies.plan import ENDED, Plan, as_record, trial_results
from risbeam.studies.pruners import build_pruner
from risbeam.training.history import History, is_finished
from risbeam.training.spec import Training

log = logging.getLogger(__name__)


def run_study(plan: Plan, workspace: Workspace) -> JobResult:
    """Run the trials that are left, beside any other workers, and return the study's result."""
    store, key = workspace.store, plan.key(workspace)
    workspace.note_use(key)
    workspace = replace(workspace, owner=key)
    epochs = [work.budget.max_epochs for work in plan.extremes() if isinstance(work, Training)]
    pruner = build_pruner(plan.settings, max(epochs, default=1))
    rules = plan.objectives, RandomSampler(), pruner if plan.independent else NopPruner()
    with closing(SharedStudy(store, workspace.servers, key, plan.name, *rules)) as shared:
        with shared.turn():
            parent = open_run(key, plan.name, names.as_params(plan.config()), "study", workspace)
        worker = _Worker(plan, shared, parent, workspace)
        try:
            with shared.guard():
                return worker.work()
        except BaseException as error:
            worker.leave(error)
            raise


@dataclass
class _Worker:
    plan: Plan
    shared: SharedStudy
    parent: TrackedRun
    workspace: Workspace

    def work(self) -> JobResult:
        with self.shared.turn():
            make_ready(self.plan, self.shared, self.workspace, self.parent.id)
            if earlier := self.plan.spent(self._trials()):
                log.info("%s: reusing %d finished trials", self.plan.name, earlier)
        while True:
            with ExitStack() as held:
                with self.shared.turn():
                    trials = self._trials()
                    running = [trial for trial in trials if trial.state == "running"]
                    trial = None
                    if self._may_start(trials, len(running)):
                        self.parent.mark_running()
                        if self.plan.settings.timeout:
                            self.shared.first_start(self.workspace.launch, time.time())
                        trial = self.shared.study.ask()
                        held.enter_context(self.shared.trial_lock(trial.number))
                        self._suggest(trial, trials)
                    elif not running:
                        return self._conclude(trials)
                if trial is None:
                    log.info("%s: waiting for another worker's trial", self.plan.name)
                    held.enter_context(self.shared.trial_lock(running[0].number))
                else:
                    self._run(trial)

    def leave(self, error: BaseException) -> None:
        """Requeue this worker's trial, and close the study's run if nobody else is at work."""
        with suppress(StoreError), self.shared.guard(), self.shared.turn():
            if all(trial.state != "running" for trial in self._trials()):
                self.parent.end_because(error)

    def _trials(self) -> list[TrialRecord]:
        return [*map(as_record, self.shared.requeue_abandoned())]

    def _may_start(self, trials: Sequence[TrialRecord], running: int) -> bool:
        """Past its time-out a study still ends what it began, and goes on until it can answer."""
        if (running and not self.plan.independent) or self.plan.has_ended(trials, running):
            return False
        timeout = self.plan.settings.timeout
        started = timeout and self.shared.first_start(self.workspace.launch)
        if not (timeout and started) or any(t.state == "waiting" for t in trials):
            return True
        return time.time() - started < timeout or not (running or self.plan.eligible(trials))

    def _suggest(self, trial: Trial, trials: Sequence[TrialRecord]) -> None:
        study = self.shared.study
        params = self.plan.propose(study, study.get_trials(False)[trial.number])
        study.sampler = PartialFixedSampler(params, RandomSampler())
        # Optuna wants the same choices in every trial, so those that were dropped stay listed.
        stored = spaces.covering(self.plan.space, (other.params for other in trials))
        for key in params:
            values = self.plan.space[key]
            listed = isinstance(values, CategoricalDistribution)
            spaces.suggest(trial, key, stored[key] if listed else values)

    def _run(self, trial: Trial) -> None:
        plan, study = self.plan, self.shared.study
        log.info("%s: trial %d, %s", plan.name, trial.number, names.shown_params(trial.params))
        try:
            runs = [self._run_seed(trial, *each) for each in enumerate(plan.works(trial.params))]
        except Pruned:
            log.info("%s: trial %d pruned", plan.name, trial.number)
            study.tell(trial, state=TrialState.PRUNED)
        except DivergedError as error:
            study.tell(trial, state=TrialState.FAIL)
            if not plan.independent:
                raise
            log.info("%s: trial %d failed: %s", plan.name, trial.number, error)
        else:
            shared = (name for name in runs[0].metrics if all(name in run.metrics for run in runs))
            metrics = {name: fmean(run.metrics[name] for run in runs) for name in shared}
            for name, value in trial_results([run.key for run in runs], metrics).items():
                trial.set_user_attr(name, value)
            for name, excess in plan.constraints(trial.params).items():
                trial.set_constraint(name, excess)
            study.tell(trial, [metrics[name] for name in plan.objectives])

    def _run_seed(self, trial: Trial, index: int, work: Work) -> RunRecord:
        """Optuna follows the first seed's curve, and only for a single objective."""
        objective, *others = self.plan.objectives
        # A trial that was cut short has reported some epochs, and perhaps not judged the last.
        reported = len(self.shared.study.get_trials(False)[trial.number].intermediate_values)
        judged = max(reported - 1, 0)

        def on_epoch(history: History) -> None:
            nonlocal judged
            for epoch in range(judged, 0 if index or others else len(history)):
                assert isinstance(work, Training)
                judged = epoch + 1
                with self.shared.guard():
                    if epoch >= reported:
                        trial.report(history[epoch][objective], epoch)
                    if not is_finished(history[:judged], work.budget) and trial.should_prune():
                        raise Pruned

        context = replace(self._context(trial.number, trial.params, index), on_epoch=on_epoch)
        resolved = self.plan.prepare(work, partial(run_study, workspace=self.workspace))
        if self.plan.is_asked_for(trial.params):
            # So that it is a run of its own, and the study shows it as reused.
            links = self.workspace.links | {self.plan.kind: self.parent.id}
            record = run_once(resolved, replace(self.workspace, links=links))
            self._show(record.key, context)
        else:
            record = run_once(resolved, self.workspace, context)
        # A reused run is judged too, so that a study ends as it would in an empty store.
        on_epoch(record.history)
        return record

    def _context(self, number: int, params: spaces.Params, index: int) -> TrialContext:
        seeds = self.plan.settings.seeds
        mark = f"#{number}" + (f".{seeds[index]}" if seeds else "")
        label = f"{self.shared.key}/{number}" + (f"/{index}" if index else "")
        lead = f"{mark} {names.lead_on(params, names.VISIBLE - len(mark) - 1)}"
        return TrialContext(label, self.parent.id, lead=lead)

    def _conclude(self, records: Sequence[TrialRecord]) -> JobResult:
        plan, store, key = self.plan, self.workspace.store, self.shared.key
        records = [record for record in records if record.state in ENDED]
        self._mend(records)
        overall = plan.best_of(records, self.parent.id)
        overall = replace(overall, importances=plan.importances(records))
        best = self._run_of(overall.chosen)
        # Another worker may have given the study a new run since this one opened it.
        parent = open_run(key, plan.name, {}, "study", self.workspace)
        self.parent = with_winner_alone(parent, plan, overall, best)
        earlier = store.study(key)
        experiments = earlier.experiments if earlier else []
        if (experiment := self.workspace.servers.experiment) not in experiments:
            self._show_trials(records)
            experiments = [*experiments, experiment]
        show_result(self.parent, plan, overall, best.run_id, self.workspace)
        store.write("studies", key, StudyRecord(records, self.parent.id, experiments))
        outcome = plan.answer(records, self.parent.id)
        self._run_of(outcome.chosen)
        ending = "stopped" if outcome.timed_out else "finished"
        advice = "; the same command goes on" if outcome.timed_out else ""
        log.info("%s: %s, as %s%s", plan.name, ending, outcome.stop_reason, advice)
        return replace(outcome, importances=plan.importances(outcome.trials))

    def _mend(self, records: Sequence[TrialRecord]) -> None:
        """Do again the runs whose files are damaged. Those that were deleted stay so."""
        plan, study = self.plan, partial(run_study, workspace=self.workspace)
        for record in records:
            for index, key in enumerate(record.runs):
                if self.workspace.store.is_damaged(key) and plan.can_express(record.params):
                    work = plan.prepare(plan.works(record.params)[index], study)
                    context = self._context(record.number, record.params, index)
                    run_once(work, self.workspace, context)

    def _show_trials(self, records: Sequence[TrialRecord]) -> None:
        for record in records:
            for index, key in enumerate(record.runs):
                self._show(key, self._context(record.number, record.params, index))

    def _show(self, key: str, context: TrialContext) -> None:
        """Make the finished run with this key appear under the study."""
        with locks.hold(self.workspace.store.run_lock_path(key)):
            if run := self.workspace.store.run(key):
                log_where_missing(run, self.workspace, context)

    def _run_of(self, trial: TrialRecord | None) -> RunRecord:
        assert trial is not None
        run = self.workspace.store.run(trial.run or "")
        if run is None:
            raise StoreError(
                f"the files of trial {trial.number} were deleted from the store; "
                "add fresh=true to run the study anew"
            )
        return run
