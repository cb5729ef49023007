"""Each checkpoint as an MLflow model, and the way from `runs:/RUN_ID` to a run's files."""

import hashlib
import json
import os
import platform
import re
import shutil
from contextlib import suppress
from pathlib import Path

import yaml

from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes, write_text
from risbeam.store.databases import Servers
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.wheel import own_wheel

MODEL_FOLDER = "model"
RUNS_SCHEME = "runs:/"
# A run with one of these tags stands for another, which has the weights.
CHOSEN_TAG, REUSED_TAG = "risbeam.chosen_run", "risbeam.reused_run"
# Stored models name this module, so it can never move.
LOADER = "risbeam.mlflow_model"
# JSON has no complex numbers, so a server takes parts. Python may still pass whole arrays.
# MLflow drops any input that is not named here, so the usual spellings are.
_LINKS = ("G", "g", "Hr", "hr", "HR", "H_r", "h_r", "Hd", "hd", "HD", "H_d", "h_d", "cascade")
_PARTS = [f"{link}{part}" for link in _LINKS for part in ("_real", "_imag", "", "_re", "_im")]
SIGNATURE = {
    "inputs": json.dumps([{"type": "any", "name": name, "required": False} for name in _PARTS]),
    "outputs": None,
}


def link_file(source: Path, target: Path) -> None:
    """A second name for the same bytes. MLflow refuses symbolic links that leave a folder."""
    if not (target.exists() and target.samefile(source)):
        with atomic_path(target) as scratch:
            scratch.unlink(missing_ok=True)
            try:
                os.link(source, scratch)
            except OSError:
                shutil.copyfile(source, scratch)


def write_model(artifacts: Path) -> None:
    """Written by hand, as MLflow's `save_model` takes seconds and copies the weights."""
    folder = artifacts / MODEL_FOLDER
    link_file(artifacts / CHECKPOINT, folder / "weights")
    if (folder / "MLmodel").exists():
        return
    python = platform.python_version()
    environment = {
        "python": python,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    write_text(folder / "python_env.yaml", yaml.safe_dump(environment))
    # No index has risbeam, so each model brings it. All the models of a store share one file.
    name, wheel = own_wheel()
    shared = artifacts.parents[2] / "wheels" / hashlib.sha256(wheel).hexdigest()[:12] / name
    if not shared.exists():
        write_bytes(shared, wheel)
    link_file(shared, folder / name)
    write_text(folder / "requirements.txt", f"./{name}\n")
    flavor = {"loader_module": LOADER, "data": "weights", "env": {"virtualenv": "python_env.yaml"}}
    description = {
        "artifact_path": MODEL_FOLDER,
        "run_id": artifacts.parent.name,
        "signature": SIGNATURE,
        "flavors": {"python_function": flavor | {"python_version": python}},
    }
    write_text(folder / "MLmodel", yaml.safe_dump(description))


def complete_models(store: Store) -> None:
    """Give the runs of format 1 their MLflow models, and free the weights that were deleted."""
    with suppress(OSError):  # An archived store may be read-only.
        for artifacts in store.artifact_root.glob("*/artifacts"):
            if not (artifacts / CHECKPOINT).exists():
                (artifacts / MODEL_FOLDER / "weights").unlink(missing_ok=True)
            elif not (artifacts / MODEL_FOLDER / "MLmodel").exists():
                write_model(artifacts)


def find_artifact(uri: str, name: str, store: Store, servers: Servers) -> Path:
    """The file `name` of `runs:/RUN_ID`. For a study it is that of the trial that it chose."""
    match = re.fullmatch(r"runs:/+([0-9a-fA-F]{32})(/|/model/?|/model\.pt)?", uri)
    if not match:
        raise InputError(f"{uri}: write runs:/RUN_ID, with the 32 characters of its id")
    path = store.artifacts(match[1].lower()) / name
    if path.exists():
        return path
    if not (servers.mlflow_url or store.mlflow_database.exists()):
        raise InputError(f"{uri}: store {store.root} has no such run; name its store")
    from risbeam.store.tracking import Tracker

    tracker = Tracker(store, servers)
    run = tracker.fetch("get_run", path.parents[1].name)
    if run is None:
        raise InputError(f"{uri}: there is no such run in {tracker.shown_url}")
    if other := run.data.tags.get(CHOSEN_TAG) or run.data.tags.get(REUSED_TAG):
        return find_artifact(RUNS_SCHEME + other, name, store, servers)
    if not tracker.download(path.parents[1].name, path):
        raise InputError(f"{uri}: that run has no {name}")
    return path
