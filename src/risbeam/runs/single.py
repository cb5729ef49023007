"""Single runs. Each is done once: finished work is reused, and unfinished work goes on.

The order of writes is what makes a kill harmless. Resume state is saved before MLflow hears of
an epoch; the run's record is written last; only then is the resume state removed.
"""

import json
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
import yaml

from risbeam.data.case import Case
from risbeam.data.source import DrawnSource
from risbeam.errors import DivergedError
from risbeam.files.atomic import remove_partials, write_bytes, write_text
from risbeam.keys.placement import Config, YamlDumper, nested
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.runs import names
from risbeam.runs.beams import beam_patterns, beams_png
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.mlflow_runs import (
    TrialContext,
    final_metrics,
    log_where_missing,
    open_run,
    titled,
)
from risbeam.runs.scores import Scores, evaluate, score
from risbeam.runs.training import train
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.folder import CONFIG, TEST_OBJECTIVE
from risbeam.store.provenance import machine
from risbeam.store.records import RunRecord
from risbeam.store.tracking import TrackedRun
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
    title = titled(name, workspace, trial)
    waiting = partial(log.info, "%s: another worker has it; waiting", title)
    workspace.note_use(key)
    if isinstance(work, Training) and work.init and work.init.run_id:
        workspace = replace(workspace, links={"init": work.init.run_id} | workspace.links)
    with locks.hold(store.run_lock_path(key), on_wait=waiting):
        if record := store.run(key) or _restore_test_rates(key, work, workspace):
            log.info("%s: already finished, reusing run %s", title, record.run_id)
            record = add_metrics(record, work, workspace)
        else:
            if isinstance(work, Training):
                check_training_fits(work)
            kind = "train" if isinstance(work, Training) else "evaluate"
            revised = {k: v for k, v in work.identity().items() if k == "revisions"}
            params = names.as_params(work.config() | revised)
            run = open_run(key, name, params, kind, workspace, trial)
            record = _finish(run, work, params, key, name, workspace, trial)
            store.save_run(record)
        store.discard_resume_state(key)
        log_where_missing(record, workspace, trial)
    return record


def _finish(
    run: TrackedRun,
    work: Work,
    params: dict[str, str],
    key: str,
    name: str,
    workspace: Workspace,
    trial: TrialContext | None,
) -> RunRecord:
    def on_epoch(history: History) -> None:
        run.log_progress(history)
        if trial:
            trial.on_epoch(history)

    try:
        with run.running():
            _write_inputs(run.artifacts, work.case, work.config(), workspace)
            if isinstance(work, Training):
                title = titled(name, workspace, trial)
                history, scores = train(work, key, title, run.artifacts, workspace, on_epoch)
            else:
                history, scores = [], evaluate(work, [*workspace.metrics])
            workspace.store.save_rates(run.id, scores.rates.numpy())
            if scores.objective is not None:
                workspace.store.save_rates(run.id, scores.objective.numpy(), TEST_OBJECTIVE)
            if beams := beam_patterns(work.case, *scores.first):
                write_bytes(run.artifacts / "beams.png", beams_png(beams))
            if inputs := workspace.inputs():
                write_text(run.artifacts / "inputs.json", json.dumps(inputs, indent=1))
            run.upload_artifacts()
            run.log_history(history)
            run.log({0: final_metrics(history, scores.metrics)})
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
        list(history),
        has_checkpoint=isinstance(work, Training),
        trial=trial.label if trial else None,
        experiments=[workspace.servers.experiment],
        metric_code=workspace.metric_code,
        cost=scores.cost,
        beams=beams,
        model=work.label if isinstance(work, Training) else "",
        machine=machine() + (_gpu(work.device) if isinstance(work, Training) else ""),
    )


def add_metrics(record: RunRecord, work: Work, workspace: Workspace) -> RunRecord:
    """Test `work` again if its record lacks a metric. Hold the run's lock to call it."""
    if not (names := workspace.missing_metrics(record)):
        return record
    log.info("%s: testing it again for %s", record.name, ", ".join(names))
    scores = _test_again(record, work, workspace, names)
    values = {f"test/{name}": scores.metrics[f"test/{name}"] for name in names}
    for run in workspace.tracker.showing(record.run_id):
        run.update_test_metrics(values)
    code = record.metric_code | workspace.metric_code
    record = replace(record, metrics=record.metrics | values, metric_code=code)
    workspace.store.save_run(record)
    return record


def _restore_test_rates(key: str, work: Work, workspace: Workspace) -> RunRecord | None:
    """The training with this key, if its rates were all that it lacked. Hold the run's lock."""
    store = workspace.store
    record = store.run_record(key)
    if not (record and record.has_checkpoint) or store.checkpoint(record) in store.unusable(record):
        return None
    log.info("%s: testing it again for its rates", record.name)
    store.save_rates(record.run_id, _test_again(record, work, workspace, []).rates.numpy())
    return record


def _test_again(record: RunRecord, work: Work, workspace: Workspace, metrics: list[str]) -> Scores:
    if isinstance(work, Evaluation):
        return evaluate(replace(work, validated=False), metrics)
    model = load_checkpoint(workspace.store.checkpoint(record) or "")
    return score(model, f"model {work.model!r}", work.case, work.seed, metrics)


def _write_inputs(artifacts: Path, case: Case, config: Config, workspace: Workspace) -> None:
    """All that `rerun` needs, and a picture of the site."""
    remove_partials(artifacts / "*")
    note = {"note": case.note.replace("${", "\\${")} if case.note else {}
    text = yaml.dump(nested(config) | workspace.context | note, None, YamlDumper, sort_keys=False)
    write_text(artifacts / CONFIG, text)
    for path, contents in workspace.files.items():
        write_bytes(artifacts / path, contents)
    if isinstance(case.source, DrawnSource) and case.source.scenario.site:
        from risbeam.runs.site_picture import site_png  # Matplotlib is slow to import.

        write_bytes(artifacts / "site.png", site_png(case.source.scenario.site))


def _gpu(asked: str) -> str:
    device = choose_device(asked)
    return f", trained on {torch.cuda.get_device_name(device)}" if device.type == "cuda" else ""
