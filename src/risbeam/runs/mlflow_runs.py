"""Finished runs in further places in MLflow: under another study, or in another experiment."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from risbeam.runs.workspace import Workspace
from risbeam.store.models import REUSED_TAG, link_file
from risbeam.store.records import RunRecord, experiments_of
from risbeam.store.tracking import PARENT_TAG, TrackedRun
from risbeam.training.history import History


@dataclass(frozen=True)
class TrialContext:
    """Ties a run to the study that asked for it. `lead` opens its name in MLflow."""

    label: str
    parent_run_id: str
    on_epoch: Callable[[History], None] = lambda history: None
    lead: str = ""

    @property
    def tags(self) -> dict[str, str]:
        return {PARENT_TAG: self.parent_run_id, "risbeam.trial": self.label}


def open_run(
    key: str,
    name: str,
    params: dict[str, str],
    kind: str,
    workspace: Workspace,
    trial: TrialContext | None = None,
) -> TrackedRun:
    """The MLflow run for the work with this `key`: a new one, or the one that was interrupted."""
    lead = trial.lead if trial else workspace.lead
    tags = workspace.tags | (trial.tags if trial else {})
    tags["risbeam.kind"] = "trial" if trial else kind
    return workspace.tracker.open_run(key, f"{lead} | {name}" if lead else name, params, tags)


def log_where_missing(record: RunRecord, workspace: Workspace, trial: TrialContext | None) -> None:
    """Log it again wherever this job expects it and it is not. Hold the run's lock to call it."""
    store, experiment = workspace.store, workspace.servers.experiment
    borrowed = trial is not None and record.trial != trial.label
    if not borrowed and experiment in experiments_of(record):
        return
    key = trial.label if trial and borrowed else record.key
    kind = "train" if record.has_checkpoint else "evaluate"
    run = open_run(key, record.name, record.params, kind, workspace, trial)
    if not run.finished:
        with run.running():
            run.set_tag(REUSED_TAG, record.run_id)
            run.log_history([*record.history, record.metrics])
            if not borrowed:
                original = store.artifacts(record.run_id)
                for file in (path for path in original.rglob("*") if path.is_file()):
                    link_file(file, run.artifacts / file.relative_to(original))
                run.upload_artifacts()
    if not borrowed:
        store.save_run(replace(record, experiments=[*experiments_of(record), experiment]))
