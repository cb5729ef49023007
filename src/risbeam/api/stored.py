"""Reading a store from Python. Nothing here needs PyTorch."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from risbeam.store.databases import Servers
from risbeam.store.folder import Store, origin_of
from risbeam.store.params import typed_params
from risbeam.store.records import Manifest, RunRecord, cost_of, superseded
from risbeam.store.sweeps import find_sweep

if TYPE_CHECKING:
    import optuna

FIRST_COLUMNS = ["run_id", "name", "checkpoint", "sweep", "trial", "superseded"]


def results(store: str | Path = "./mlruns", sweep: str | Path | None = None) -> pd.DataFrame:
    """A row per finished run, with its config keys and its metrics as columns.

    `sweep` keeps the runs of one sweep file, of a `study.name`, or of the command that the `sweep`
    column shows. A run is `superseded` once the same work has been done again, by a corrected
    risbeam, or after a change in your code or in what it reads.
    """
    folder = Store(store)
    folder.require_existing()
    sweeps: dict[str, str] = {}
    manifests = folder.manifests()
    for manifest in manifests if sweep is None else find_sweep(manifests, sweep):
        for job in manifest.jobs:
            if outcome := folder.outcome(job.key):
                own = (key for key in outcome.runs if key != outcome.model_run)
                sweeps |= dict.fromkeys(own, job.part or manifest.name)
    runs = {run.key: run for run in folder.runs()}
    models = {run.run_id: run for run in runs.values() if run.model}
    outdated = superseded(runs.values()) | _of_older_code(folder, manifests, runs)
    order = [*sweeps, *(key for key in runs if key not in sweeps and sweep is None)]
    rows = [
        _row(folder, runs[key], models.get(origin_of(runs[key]) or ""))
        | {"sweep": sweeps.get(key), "superseded": key in outdated}
        for key in order
        if key in runs
    ]
    table = pd.DataFrame(rows)
    rest = sorted(set(table.columns) - set(FIRST_COLUMNS), key=lambda name: ("/" in name, name))
    return table.reindex(columns=[*FIRST_COLUMNS, *rest])


def load_study(name: str, store: str | Path = "./mlruns") -> "optuna.Study":
    """The Optuna study that ran under `study.name=name`, or whose own name starts with `name`."""
    from risbeam.store.trials import open_study

    folder = Store(store)
    folder.require_existing()
    return open_study(name, folder, Servers.from_environment())


def _of_older_code(store: Store, manifests: list[Manifest], runs: dict[str, RunRecord]) -> set[str]:
    """The keys of the runs for whose settings a later launch of the user's code has another."""

    def settings(key: str) -> tuple[object, ...]:
        return runs[key].name, *sorted(runs[key].params.items())

    latest: dict[tuple[object, ...], set[str]] = {}
    for manifest in sorted(manifests, key=lambda manifest: manifest.launched):
        outcomes = (store.outcome(job.key) for job in manifest.jobs if job.facts.get("code"))
        used = {key for outcome in filter(None, outcomes) for key in outcome.runs if key in runs}
        latest |= dict.fromkeys(map(settings, used), used)
    return {key for key in runs if latest and key not in latest.get(settings(key), [key])}


def _row(store: Store, run: RunRecord, model: RunRecord | None) -> dict[str, Any]:
    """`model` is the training whose checkpoint `run` tested."""
    row = typed_params(run, model)
    for group in ("model", "method", "budget", "system", "surface"):
        if f"{group}.name" in row:
            row[group] = row[f"{group}.name"]
    if label := (model or run).model:
        row["model"] = label
    if "solution" in row:
        row["method"] = Path(row["solution"]).stem
    if checkpoint := store.checkpoint(model or run):
        row["checkpoint"] = str(checkpoint)
    cost = cost_of(run, model) | {"machine": run.machine or None}
    trial = int(run.trial.split("/")[1]) if run.trial else None
    return row | {"run_id": run.run_id, "name": run.name, "trial": trial} | run.metrics | cost
