"""Work as MLflow runs: its own, and those that show it again as reused.

Work is shown again under another study, as a job's own run if it began as a trial, and in another
experiment.
"""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from risbeam.runs.workspace import Workspace
from risbeam.store.folder import CHECKPOINT
from risbeam.store.models import MODEL_FOLDER, REUSED_TAG, RUNS_SCHEME, link_file
from risbeam.store.records import DEFAULT_EXPERIMENT, Metrics, RunRecord
from risbeam.store.tracking import DESCRIPTION_TAG, MAX_NAME, PARENT_TAG, TrackedRun
from risbeam.training.history import History

KIND_TAG, TRIAL_TAG, COMMAND_TAG = "risbeam.kind", "risbeam.trial", "risbeam.command"
# For each kind of origin, its tag and its words in a run's description.
LINKS = {
    "init": ("risbeam.init_run", "the run that it started from"),
    "from_study": ("risbeam.study_run", "the study that chose its values"),
    "search-c": ("risbeam.c_search_run", "its search for c"),
    "calibrate": ("risbeam.calibration_run", "its calibration of lambda"),
    "reused training": (REUSED_TAG, "the run that has its weights"),
    "reused evaluation": (REUSED_TAG, "the run that first did this work"),
}


@dataclass(frozen=True)
class TrialContext:
    """Ties a run to the study that asked for it. `lead` opens its name in MLflow."""

    label: str
    parent_run_id: str
    on_epoch: Callable[[History], None] = lambda history: None
    lead: str = ""

    @property
    def tags(self) -> dict[str, str]:
        return {PARENT_TAG: self.parent_run_id, TRIAL_TAG: self.label}


def titled(name: str, workspace: Workspace, trial: TrialContext | None) -> str:
    """With what sets it apart in front, since tables and progress lines show only its start."""
    lead = trial.lead if trial else workspace.lead
    return f"{lead} | {name}" if lead else name


def final_metrics(history: History, metrics: Metrics) -> Metrics:
    """A table shows a curve's last point, so the kept epoch's values get names of their own.

    Log them at step 0, where MLflow draws them as bars.
    """
    curves = {name for epoch in history for name in epoch}
    kept = [name for name in metrics if name in curves or name.startswith("val/")]
    plain = {name: value for name, value in metrics.items() if name not in curves}
    # As val_kept/loss, whose chart comes after the curves. kept/val/loss would come before them.
    return plain | {re.sub(r"(?=/|$)", "_kept", n, count=1)[:MAX_NAME]: metrics[n] for n in kept}


def open_run(
    key: str,
    name: str,
    params: dict[str, str],
    kind: str,
    workspace: Workspace,
    trial: TrialContext | None = None,
    reused: RunRecord | None = None,
) -> TrackedRun:
    """The MLflow run for the work with this `key`: a new one, or the one that was interrupted."""
    tracker, origins = workspace.tracker, workspace.links
    if reused:
        origin = "reused training" if reused.has_checkpoint else "reused evaluation"
        origins = {origin: reused.run_id} | origins
    tags = workspace.tags | (trial.tags if trial else {}) | {KIND_TAG: "trial" if trial else kind}
    links = {LINKS[origin]: run_id for origin, run_id in origins.items()}
    if links and kind != "study":
        tags |= {tag: run_id for (tag, _), run_id in links.items()}
        listed = (tracker.link(words, run_id) for (_, words), run_id in links.items())
        tags[DESCRIPTION_TAG] = f"See {' and '.join(listed)}."
    if params.get("model.name") == "dqnn" and kind != "study":
        params = {"model.lambda": "0.0"} | params  # So that it compares with an I-DQNN.
    run = tracker.open_run(key, titled(name, workspace, trial), params, tags)
    if trial:
        run.update_tags({COMMAND_TAG: _command_of_trial(run.id, workspace)})
    else:
        # It may have been interrupted as a study's trial.
        run.update_tags({PARENT_TAG: None, TRIAL_TAG: None})
    return run


def log_where_missing(record: RunRecord, workspace: Workspace, trial: TrialContext | None) -> None:
    """Log it again wherever this job expects it and it is not. Hold the run's lock to call it."""
    store, experiment = workspace.store, workspace.servers.experiment
    kind, label = "train" if record.has_checkpoint else "evaluate", trial.label if trial else None
    in_own_place = label == record.trial
    if in_own_place and experiment in record.experiments:
        return
    key = record.key if in_own_place else label or f"{record.key}/{kind}"
    workspace.note_use(key)
    if not ((shown := workspace.tracker.find_run(key)) and shown.finished):
        run = open_run(key, record.name, record.params, kind, workspace, trial, record)
        with run.running():
            run.log_history(record.history)
            run.log({0: final_metrics(record.history, record.metrics)})
            original = store.artifacts(record.run_id)
            for file in (p.relative_to(original) for p in original.rglob("*") if p.is_file()):
                # A server would keep the weights once more for every study that borrows them.
                if in_own_place or not trial or file.parts[0] not in (CHECKPOINT, MODEL_FOLDER):
                    link_file(original / file, run.artifacts / file)
            run.upload_artifacts()
    if in_own_place:
        store.save_run(replace(record, experiments=[*record.experiments, experiment]))


def _command_of_trial(run_id: str, workspace: Workspace) -> str:
    words = ["risbeam", "rerun", RUNS_SCHEME + run_id]
    if workspace.store.root != Path("mlruns").resolve():
        words.append(f"store={workspace.store.root}")
    if (experiment := workspace.servers.experiment) != DEFAULT_EXPERIMENT:
        words.append(f"tracking.experiment={experiment}")
    return shlex.join(words)
