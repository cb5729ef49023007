"""Each checkpoint as an MLflow model, and the way from `runs:/RUN_ID` to a run's files."""

import functools
import hashlib
import io
import json
import os
import platform
import re
import shutil
import zipfile
from importlib import metadata
from pathlib import Path

import yaml

from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes
from risbeam.store.databases import Servers, set_mlflow_defaults
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.passwords import redact

MODEL_FOLDER = "model"
RUNS_SCHEME = "runs:/"
# A run with one of these tags stands for another, which has the weights.
CHOSEN_TAG, REUSED_TAG = "risbeam.chosen_run", "risbeam.reused_run"
# Stored models name this module, so it can never move.
LOADER = "risbeam.mlflow_model"
WEIGHTS, CONDA_ENV, PYTHON_ENV = "data/weights", "conda.yaml", "python_env.yaml"
# The libraries whose versions decide a model's answers.
PINNED = ("mlflow", "torch", "numpy")
PROJECT = """[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "risbeam"
version = "{version}"
dependencies = {dependencies}
"""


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
    """Make the run's checkpoint an MLflow model too.

    `save_model` would copy the weights, and take a second to scan the installed packages.
    """
    set_mlflow_defaults()
    from mlflow.models import Model
    from mlflow.pyfunc import add_to_model

    folder, python = artifacts / MODEL_FOLDER, platform.python_version()
    shutil.rmtree(folder, ignore_errors=True)
    name, source = _own_source()
    if not (shared := artifacts.parents[2] / "models" / name).exists():
        write_bytes(shared, source)
    link_file(shared, folder / name)
    link_file(artifacts / CHECKPOINT, folder / WEIGHTS)
    # An index has no local versions, such as +cpu.
    needs = [f"./{name}", *(f"{n}=={metadata.version(n).partition('+')[0]}" for n in PINNED)]
    conda = {
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": needs}],
    }
    venv = {
        "python": python,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    (folder / "requirements.txt").write_text("\n".join(needs))
    (folder / CONDA_ENV).write_text(yaml.safe_dump(conda))
    (folder / PYTHON_ENV).write_text(yaml.safe_dump(venv))
    model = Model(MODEL_FOLDER, artifacts.parent.name)
    add_to_model(model, LOADER, WEIGHTS, conda_env=CONDA_ENV, python_env=PYTHON_ENV)
    with atomic_path(folder / "MLmodel") as scratch:  # Last, as it makes the folder a model.
        model.save(scratch)


@functools.cache
def _own_source() -> tuple[str, bytes]:
    """The name and contents of a zip file that pip can install, since no index has risbeam.

    The name has a digest, because MLflow reuses the environment of any model with the same
    requirements. It is not `code_paths`, which would upload hundreds of files with each model.
    """
    package, buffer = Path(__file__).parents[1], io.BytesIO()
    needs = [need for need in metadata.requires("risbeam") or () if "extra ==" not in need]
    project = PROJECT.format(version=metadata.version("risbeam"), dependencies=json.dumps(needs))
    files = {f"risbeam/{p.relative_to(package)}": p.read_bytes() for p in package.rglob("*.py")}
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in sorted((files | {"pyproject.toml": project.encode()}).items()):
            # Without a date, so that the same code gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED, 1)
    return f"risbeam-{hashlib.sha256(buffer.getvalue()).hexdigest()[:12]}.zip", buffer.getvalue()


def original_of(run_id: str, store: Store) -> str:
    """The run that did the work which a study, or a run that reused it, shows under `run_id`."""
    tags = backup.tags if (backup := store.backup(run_id)) else {}
    return tags.get(CHOSEN_TAG) or tags.get(REUSED_TAG) or run_id


def find_artifact(uri: str, name: str, store: Store, servers: Servers) -> Path:
    """The file `name` of `runs:/RUN_ID`. For a study it is that of the trial that it chose."""
    match = re.fullmatch(r"runs:/+([0-9a-fA-F]{32})(/|/model/?|/model\.pt)?", uri)
    if not match:
        raise InputError(f"{uri}: write runs:/RUN_ID, with the 32 characters of its id")
    run_id = match[1].lower()
    # A test of a checkpoint knows its training by the id in the path.
    for each in (original_of(run_id, store), run_id):
        if (path := store.artifacts(each) / name).exists():
            return path
    if not (servers.mlflow_url or store.mlflow_database.exists()):
        raise InputError(f"{uri}: store {store.root} has no such run; name its store")
    from risbeam.store.tracking import Tracker

    tracker = Tracker(store, servers)
    if (run := tracker.fetch("get_run", run_id)) is None:
        raise InputError(f"{uri}: there is no such run in {redact(tracker.url, tracker.url)}")
    if other := run.data.tags.get(CHOSEN_TAG) or run.data.tags.get(REUSED_TAG):
        return find_artifact(RUNS_SCHEME + other, name, store, servers)
    if not tracker.download(run_id, path):
        raise InputError(f"{uri}: that run has no {name}")
    return path
