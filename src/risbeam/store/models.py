"""Each checkpoint as an MLflow model, and the way from `runs:/RUN_ID` to a run's files."""

import functools
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
import uuid
import zipfile
from importlib import metadata
from pathlib import Path

from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes
from risbeam.store.databases import Servers, set_mlflow_defaults
from risbeam.store.folder import CHECKPOINT, Store

MODEL_FOLDER = "model"
RUNS_SCHEME = "runs:/"
# A run with one of these tags stands for another, which has the weights.
CHOSEN_TAG, REUSED_TAG = "risbeam.chosen_run", "risbeam.reused_run"
# Stored models name this module, so it can never move.
LOADER = "risbeam.mlflow_model"
ENVIRONMENT = ("conda.yaml", "python_env.yaml", "requirements.txt")
# The libraries whose versions decide a model's answers.
PINNED = ("torch", "numpy")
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

    `save_model` takes a second and copies the weights. So it runs once for each store and code,
    with empty weights, and each model is a copy of that one with a link to its own.
    """
    set_mlflow_defaults()
    from mlflow.models import Model

    name, source = _own_source()
    shared, folder = artifacts.parents[2] / "models" / Path(name).stem, artifacts / MODEL_FOLDER
    if not (shared / "MLmodel").exists():
        write_bytes(shared / name, source)
        _save_empty_model(shared, name)
    model = Model.load(shared / "MLmodel")
    model.run_id, model.artifact_path = artifacts.parent.name, MODEL_FOLDER
    model.model_uuid = uuid.uuid4().hex
    shutil.rmtree(folder, ignore_errors=True)
    link_file(artifacts / CHECKPOINT, folder / model.flavors["python_function"]["data"])
    link_file(shared / name, folder / name)
    for file in ENVIRONMENT:  # Not links, as MLflow's `update_model_requirements` edits them.
        shutil.copyfile(shared / file, folder / file)
    with atomic_path(folder / "MLmodel") as scratch:
        model.save(scratch)


def _save_empty_model(folder: Path, source: str) -> None:
    from mlflow.pyfunc import save_model

    # An index has no local versions, such as +cpu.
    pins = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in PINNED]
    with tempfile.TemporaryDirectory() as scratch:
        weights, saved = Path(scratch, "weights"), Path(scratch, MODEL_FOLDER)
        weights.touch()
        save_model(saved, LOADER, str(weights), pip_requirements=[f"./{source}", *pins])
        # These alone, since MLflow adds the files of any uv project in the current folder.
        for file in (*ENVIRONMENT, "MLmodel"):
            write_bytes(folder / file, (saved / file).read_bytes())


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
