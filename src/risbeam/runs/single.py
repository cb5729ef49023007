"""Single runs. Each is done once: finished work is reused, and unfinished work goes on.

The order of writes is what makes a kill harmless. Resume state is saved before MLflow hears of
an epoch; the run's record is written last; only then is the resume state removed.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import torch
import yaml

from risbeam.data.source import DrawnSource
from risbeam.errors import DivergedError
from risbeam.files.atomic import remove_partials, write_bytes, write_text
from risbeam.files.writing import save_tensors
from risbeam.keys.placement import YamlDumper, nested
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.physics.channels import in_chunks
from risbeam.runs import names
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.runs.mlflow_runs import TrialContext, log_where_missing, open_run
from risbeam.runs.retesting import add_metrics, restore_test_rates
from risbeam.runs.scores import Scores, network_cost, score_on, score_test_set, validation_metrics
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.folder import CHECKPOINT, CONFIG
from risbeam.store.models import link_file, write_model
from risbeam.store.provenance import machine
from risbeam.store.records import RunRecord
from risbeam.store.tracking import TrackedRun, without_autologging
from risbeam.training.history import History
from risbeam.training.machine import check_training_fits, choose_device
from risbeam.training.spec import Training

log = logging.getLogger(__name__)

Work = Training | Evaluation


class Pruned(BaseException):
    """Raised by a trial's `on_epoch` to stop its training. It is a decision, not a failure."""


def run_key(work: Work, workspace: Workspace) -> str:
    """The name of this work's record in the store."""
    kind = "training" if isinstance(work, Training) else "evaluation"
    return workspace.key(kind, work.identity())


def run_once(work: Work, workspace: Workspace, trial: TrialContext | None = None) -> RunRecord:
    """Score a method, or train and test a model whose c and lambda are known."""
    store, key = workspace.store, run_key(work, workspace)
    name = names.training_name(work) if isinstance(work, Training) else work.name
    waiting = f"{name}: another worker has it; waiting"
    workspace.note_use(key)
    if isinstance(work, Training) and work.init and work.init.run_id:
        workspace = replace(workspace, links={"init": work.init.run_id} | workspace.links)
    with locks.hold(store.run_lock_path(key), on_wait=lambda: log.info("%s", waiting)):
        record = store.run(key) or restore_test_rates(key, work, workspace)
        if record is None:
            record = _run(work, key, name, workspace, trial)
            store.save_run(record)
        else:
            log.info("%s: already finished, reusing run %s", name, record.run_id)
            record = add_metrics(record, work, workspace)
        store.discard_resume_state(key)
        log_where_missing(record, workspace, trial)
    return record


def _run(
    work: Work, key: str, name: str, workspace: Workspace, trial: TrialContext | None
) -> RunRecord:
    trains = isinstance(work, Training)
    if isinstance(work, Training):
        check_training_fits(work)
    config = work.config()
    params = names.as_params(config)
    run = open_run(key, name, params, "train" if trains else "evaluate", workspace, trial)
    try:
        with run.running():
            remove_partials(run.artifacts / "*")
            note = {"note": work.case.note.replace("${", "\\${")} if work.case.note else {}
            text = yaml.dump(
                nested(config) | workspace.context | note, None, YamlDumper, sort_keys=False
            )
            write_text(run.artifacts / CONFIG, text)
            for path, contents in workspace.files.items():
                write_bytes(run.artifacts / path, contents)
            if isinstance(source := work.case.source, DrawnSource) and source.scenario.site:
                from risbeam.runs.site_picture import site_png  # Matplotlib is slow to import.

                write_bytes(run.artifacts / "site.png", site_png(source.scenario.site))
            if isinstance(work, Training):
                history, scores = _fit_and_test(work, key, name, run, workspace, trial)
            else:
                history, scores = [], _test(work, [*workspace.metrics])
            workspace.store.save_rates(run.id, scores.rates.numpy())
            run.upload_artifacts()
            # One step past the last epoch, so that MLflow's tables show the model that was kept.
            run.log_history([*history, scores.metrics])
    except (DivergedError, Pruned):
        # Going on from here would only end the same way.
        run.retire()
        workspace.store.discard_resume_state(key)
        raise
    return RunRecord(
        key,
        name,
        run.id,
        scores.metrics,
        scores.seconds_per_channel,
        params,
        history,
        has_checkpoint=trains,
        trial=trial.label if trial else None,
        experiments=[workspace.servers.experiment],
        metric_code=workspace.metric_code,
        cost=scores.cost,
        machine=machine() + (_gpu(work.device) if isinstance(work, Training) else ""),
    )


def _gpu(asked: str) -> str:
    device = choose_device(asked)
    return f", trained on {torch.cuda.get_device_name(device)}" if device.type == "cuda" else ""


def _test(evaluation: Evaluation, metrics: Sequence[str]) -> Scores:
    method, scores = evaluation.method, score_test_set(evaluation, metrics)
    if isinstance(method, GivenSolution) or not evaluation.validated:
        return scores
    how = evaluation.case, evaluation.seed, f"method {method.label!r}"
    return replace(scores, metrics=validation_metrics(method.solver(), *how) | scores.metrics)


def _with_other_test_set(training: Training, workspace: Workspace) -> RunRecord | None:
    """The same training, finished with another number of test channels or draws.

    A file's test set is cut from its training set, so this holds for drawn channels only.
    """
    source, store = training.case.source, workspace.store
    if not isinstance(source, DrawnSource):
        return None
    for samples, draws in sorted(store.test_sizes()):
        data = replace(source.data, test_samples=samples, test_draws=draws)
        other = replace(training, case=replace(training.case, source=replace(source, data=data)))
        if record := store.run(run_key(other, workspace)):
            return record
    return None


def _fit_and_test(
    training: Training,
    key: str,
    name: str,
    run: TrackedRun,
    workspace: Workspace,
    trial: TrialContext | None,
) -> tuple[list[dict[str, float]], Scores]:
    # Lightning takes seconds to import, and reused runs do not need it.
    from risbeam.training.fit import Fitted, fit
    from risbeam.training.quantizer_picture import save_quantizer_picture

    def on_epoch(history: History) -> None:
        run.log_progress(history)
        if trial:
            trial.on_epoch(history)

    case = training.case
    splits = case.source.splits(training.budget.train_samples, case.link.csi)
    resume_path = workspace.store.resume_path(key)
    remove_partials(resume_path)
    if earlier := _with_other_test_set(training, workspace):
        log.info("%s: testing the model of run %s", name, earlier.run_id)
        kept = {k: v for k, v in earlier.metrics.items() if not k.startswith("test/")}
        model = load_checkpoint(workspace.store.checkpoint(earlier) or "")
        seconds = earlier.cost.get("training_seconds", math.nan)
        fitted = Fitted(model, earlier.history, kept, seconds)
    else:
        with without_autologging():
            fitted = fit(training, splits, resume_path, name, on_epoch)
    for saved in resume_path.parent.rglob("*.ckpt"):  # By a user's ModelCheckpoint.
        link_file(saved, run.artifacts / "checkpoints" / saved.name)
    history = list(fitted.history)

    subject = f"model {training.model!r}"
    test = in_chunks(splits.test), case, training.seed, subject
    scores = score_on(fitted.model, *test, metrics=[*workspace.metrics])
    metrics = fitted.metrics | {"lambda": training.penalty or 0.0} | scores.metrics
    save_tensors(run.artifacts / CHECKPOINT, fitted.model.contents())
    write_model(run.artifacts)
    save_quantizer_picture(fitted.model, splits.validation, name, run.artifacts / "quantizer.png")
    cost = network_cost(fitted.model, splits.test, case.link)
    cost |= {} if math.isnan(fitted.seconds) else {"training_seconds": fitted.seconds}
    return history, replace(scores, metrics=metrics, cost=cost)
