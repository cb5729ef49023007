"""Reading a store from Python. Nothing here needs PyTorch."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from risbeam.errors import InputError
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.params import typed_params
from risbeam.store.records import RunRecord, cost_of

if TYPE_CHECKING:
    import optuna

FIRST_COLUMNS = ["run_id", "name", "checkpoint", "sweep", "trial"]


def results(store: str | Path = "./mlruns", sweep: str | None = None) -> pd.DataFrame:
    """A row per finished run, with its config keys and its metrics as columns.

    `sweep` keeps the runs of one sweep file, or of the command that the `sweep` column shows.
    """
    folder = Store(store)
    folder.require_existing()
    sweeps: dict[str, str] = {}
    models: dict[str, str] = {}
    known: set[str] = set()
    for manifest in folder.manifests():
        for job in manifest.jobs:
            names = {manifest.name, job.part} - {""}
            known |= names
            wanted = sweep is None or {str(sweep), Path(sweep).stem} & names
            if wanted and (outcome := folder.outcome(job.key)):
                trials = (
                    key for trial in outcome.trials for key in trial.runs or [trial.run or ""]
                )
                for key in filter(None, (*trials, outcome.run)):
                    sweeps[key] = job.part or manifest.name
                if outcome.model_run:
                    models[outcome.run] = outcome.model_run
    if sweep is not None and not {str(sweep), Path(sweep).stem} & known:
        raise InputError(f"no sweep {sweep!r} ran in {folder.root}; it has {sorted(known)}")
    runs = {run.key: run for run in folder.runs()}
    order = [*sweeps, *(key for key in runs if key not in sweeps and sweep is None)]
    rows = [
        _row(folder, runs[key], runs.get(models.get(key, ""))) | {"sweep": sweeps.get(key)}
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


def _row(store: Store, run: RunRecord, model: RunRecord | None) -> dict[str, Any]:
    """`model` is the training that `run` tested at another size or power."""
    row = typed_params(run, model)
    for group in ("model", "method", "budget", "system", "surface"):
        if f"{group}.name" in row:
            row[group] = row[f"{group}.name"]
    if str(row.get("model")) + "_plus" == re.split("[ /]", (model or run).name)[0]:
        row["model"] += "_plus"  # A preset keeps the model.name of the paper's network.
    if "solution" in row:
        row["method"] = Path(row["solution"]).stem
    if checkpoint := store.checkpoint(model or run):
        row["checkpoint"] = str(checkpoint)
    cost = cost_of(run, model) | {"machine": run.machine or None}
    trial = int(run.trial.split("/")[1]) if run.trial else None
    return row | {"run_id": run.run_id, "name": run.name, "trial": trial} | run.metrics | cost
