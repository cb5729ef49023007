"""Single runs. Each is done once: finished work is reused, and unfinished work goes on.

The order of writes is what makes a kill harmless. Resume state is saved before MLflow hears of
an epoch; the run's record is written last; only then is the resume state removed.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import yaml

from risbeam.errors import DivergedError, StoreError
from risbeam.files.atomic import atomic_path, remove_partials, write_text
from risbeam.files.tensors import save_tensors
from risbeam.networks.dqnn import Dqnn
from risbeam.physics.channels import in_chunks
from risbeam.runs import names
from risbeam.runs.methods import Method
from risbeam.runs.scores import Scores, score_on
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.folder import CHECKPOINT, TEST_RATES
from risbeam.store.records import Metrics, RunRecord
from risbeam.store.tracking import PARENT_TAG, TrackedRun
from risbeam.training.history import History, best_epoch
from risbeam.training.memory import check_training_fits
from risbeam.training.spec import Case, Training

log = logging.getLogger(__name__)


class Pruned(BaseException):
    """Raised by a trial's `on_epoch` to stop its training. It is a decision, not a failure."""


@dataclass(frozen=True)
class TrialContext:
    """Ties a training to the study that asked for it."""

    label: str
    parent_run_id: str
    on_epoch: Callable[[History], None]

    @property
    def tags(self) -> dict[str, str]:
        return {PARENT_TAG: self.parent_run_id, "risbeam.trial": self.label}


def evaluate(method: Method, case: Case, seed: int, workspace: Workspace) -> RunRecord:
    key = workspace.key("evaluation", evaluation_identity(method, case, seed))
    name = names.evaluation_name(method, case, seed)

    def work() -> RunRecord:
        config = names.evaluation_config(method, case, seed)
        params = names.flatten(config)
        run = workspace.tracker.open_run(key, name, params, {})
        with run.running():
            _start_artifacts(run, config)
            chunks = case.source.test_chunks(case.link.eta)
            scores = score_on(method.solver(), chunks, case, seed)
            _publish(run, scores, scores.metrics, step=0)
        return RunRecord(key, name, run.id, scores.metrics, scores.seconds_per_channel, params)

    return _once(key, name, workspace, work)


def evaluation_identity(method: Method, case: Case, seed: int) -> dict[str, object]:
    identity = case.identity()
    # These two matter only in training.
    del identity["data"]["validation_samples"]
    identity["floor"] = case.floor.min_rates
    return {**identity, **method.identity(), "seed": seed}


def train(training: Training, workspace: Workspace, trial: TrialContext | None = None) -> RunRecord:
    """Train and test a model whose c and lambda are known."""
    key = workspace.key("training", training.identity())
    name = names.training_name(training)

    def work() -> RunRecord:
        check_training_fits(training)
        config = names.training_config(training)
        params = names.flatten(config)
        run = workspace.tracker.open_run(key, name, params, trial.tags if trial else {})
        try:
            with run.running():
                _start_artifacts(run, config)
                history, metrics, scores = _fit_and_test(training, key, name, run, workspace, trial)
        except (DivergedError, Pruned):
            # Going on from here would only end the same way.
            run.retire()
            workspace.store.discard_resume_state(key)
            raise
        label = trial.label if trial else None
        seconds = scores.seconds_per_channel
        return RunRecord(key, name, run.id, metrics, seconds, params, list(history), True, label)

    record = _once(key, name, workspace, work)
    if trial and record.trial != trial.label:
        _link_as_child(record, trial, workspace)
    return record


def _once(key: str, name: str, workspace: Workspace, work: Callable[[], RunRecord]) -> RunRecord:
    store = workspace.store
    waiting = f"{name}: another worker has it; waiting"
    with locks.hold(store.lock_path(f"run-{key}"), on_wait=lambda: log.info("%s", waiting)):
        record = store.run(key)
        if record is None:
            record = work()
            store.save_run(record)
        else:
            log.info("%s: already finished, reusing run %s", name, record.run_id)
        store.discard_resume_state(key)
    return record


def _fit_and_test(
    training: Training,
    key: str,
    name: str,
    run: TrackedRun,
    workspace: Workspace,
    trial: TrialContext | None,
) -> tuple[History, Metrics, Scores]:
    # Lightning and Matplotlib take seconds to import, and reused runs need neither.
    from risbeam.training.fit import fit
    from risbeam.training.quantizer_picture import save_quantizer_picture

    logged = 0

    def on_epoch(history: History) -> None:
        nonlocal logged
        try:
            run.log_history(history, logged)
            logged = len(history)
        except StoreError:
            log.warning("%s: MLflow did not answer; training goes on and will log later", name)
        if trial:
            trial.on_epoch(history)

    case = training.case
    splits = case.source.splits(training.budget.train_samples, case.link.eta)
    resume_path = workspace.store.resume_path(key)
    remove_partials(resume_path)
    fitted = fit(training, splits, resume_path, name, on_epoch)
    history, network = fitted.history, fitted.model.network

    scores = score_on(fitted.model, in_chunks(splits.test), case, training.seed)
    chosen = best_epoch(history)
    metrics = {k: v for k, v in history[chosen].items() if not k.startswith("train/")}
    metrics |= {"lambda": training.penalty or 0.0, "best_epoch": float(chosen), **scores.metrics}
    save_tensors(run.artifacts / CHECKPOINT, fitted.model.contents())
    if isinstance(network, Dqnn) and training.has_quantizer:
        save_quantizer_picture(network, splits.validation, name, run.artifacts / "quantizer.png")
    run.log_history(history, logged)
    # One step past the last epoch, so that MLflow's tables show the model that was kept.
    _publish(run, scores, metrics, step=len(history))
    return history, metrics, scores


def _start_artifacts(run: TrackedRun, config: names.Config) -> None:
    remove_partials(run.artifacts / "*")
    write_text(run.artifacts / "config.yaml", yaml.safe_dump(config))


def _publish(run: TrackedRun, scores: Scores, metrics: Metrics, step: int) -> None:
    with atomic_path(run.artifacts / TEST_RATES) as scratch, scratch.open("wb") as file:
        np.save(file, scores.rates.numpy())
    run.upload_artifacts()
    run.log({step: metrics})


def _link_as_child(record: RunRecord, trial: TrialContext, workspace: Workspace) -> None:
    """Show a reused training under this study too, without a second set of weights."""
    tags = trial.tags | {"risbeam.reused_run": record.run_id}
    run = workspace.tracker.open_run(trial.label, record.name, record.params, tags)
    with run.running():
        run.log_history([*record.history, record.metrics])
