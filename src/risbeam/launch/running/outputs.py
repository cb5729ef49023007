"""Each job's result, as `out=FILE.json` holds it and `risbeam.run` returns it."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from risbeam.files.atomic import write_text
from risbeam.jobs.job import Job
from risbeam.launch.planning.plan import Launch
from risbeam.launch.running.worker import Failure
from risbeam.runs.workspace import Workspace
from risbeam.store.records import Metrics, RunRecord, TrialRecord


def job_result(job: Job) -> dict[str, Any] | None:
    """None unless the job is done."""
    store, outcome = job.store, job.store.outcome(job.key)
    run = store.run(outcome.run) if outcome else None
    if outcome is None or run is None:
        return None
    metrics = _metrics(outcome.chosen or run, job.workspace)
    result: dict[str, Any] = {"name": run.name, "run_id": run.run_id, "metrics": metrics}
    if checkpoint := store.checkpoint(store.run(outcome.model_run or outcome.run) or run):
        result["checkpoint"] = str(checkpoint)
    if outcome.study_run_id:
        result["study_run_id"] = outcome.study_run_id
        result["stop_reason"] = outcome.stop_reason
        result["trials"] = [
            {"number": t.number, "state": t.state, "params": t.params}
            | {"metrics": _metrics(t, job.workspace)}
            for t in outcome.trials
        ]
    if outcome.front:
        result["front"] = outcome.front
    if outcome.importances:
        result["importances"] = outcome.importances
    return result


def _metrics(tested: RunRecord | TrialRecord, workspace: Workspace) -> Metrics:
    """Of the user's metrics only those asked for, since the code of the others may have changed."""
    keys = [tested.key] if isinstance(tested, RunRecord) else tested.runs
    runs = filter(None, map(workspace.store.run, keys))
    logged = {f"test/{name}" for run in runs for name in run.metric_code}
    built_in = {name: value for name, value in tested.metrics.items() if name not in logged}
    return built_in | workspace.own_metrics(keys)


def failure_lines(plan: Launch, failures: dict[str, Failure]) -> list[str]:
    names = [(line.record.key, line.record.label) for line in plan.unreadable]
    names += [(job.key, job.name) for job in plan.distinct if job.key in failures]
    return [f"{name}: {failures[key].reason}" for key, name in names]


def write_outputs(plan: Launch) -> None:
    """Jobs that name one file share it, as a list."""
    files: dict[Path, dict[tuple[str, ...], Job]] = defaultdict(dict)
    for job in plan.jobs:
        if job.out:
            files[job.out][job.key, *sorted(job.workspace.metrics)] = job
    for path, sharing in files.items():
        if results := [*filter(None, map(job_result, sharing.values()))]:
            contents = results if len(sharing) > 1 else results[0]
            write_text(path, json.dumps(contents, indent=2) + "\n")
