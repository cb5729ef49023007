import json
import os
import shutil
import signal
import sys

import pytest
import torch
from hypothesis import settings

from risbeam.api import running
from risbeam.cli.main import main
from risbeam.extensions import plugins, registry
from risbeam.launch import interrupts, messages
from risbeam.store.databases import MLFLOW_VARIABLE, OPTUNA_VARIABLE, set_mlflow_defaults
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import prepare_mlflow_database
from tests.running import Finished

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
set_mlflow_defaults()
# The tests run one process per core.
torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def own_environment():
    """No test reaches a developer's servers, or leaves a URL behind for the next."""
    saved = dict(os.environ)
    for variable in (MLFLOW_VARIABLE, OPTUNA_VARIABLE):
        os.environ.pop(variable, None)
    yield
    os.environ.clear()
    os.environ.update(saved)


@pytest.fixture(autouse=True)
def own_registrations():
    yield
    plugins.begin(plugins.Launch())
    registry.entries.clear()
    plugins.begin(plugins.Launch())


@pytest.fixture(scope="session")
def empty_mlflow_database(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("template"))
    store.create()
    prepare_mlflow_database(store)
    return store.mlflow_database


@pytest.fixture
def store(tmp_path, empty_mlflow_database):
    """A store with MLflow's schema ready made, which saves seconds a test."""
    root = tmp_path / "store"
    root.mkdir()
    shutil.copy(empty_mlflow_database, root)
    return root


@pytest.fixture
def risbeam(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        handlers = {number: signal.getsignal(number) for number in interrupts.SIGNALS}
        hook = sys.unraisablehook
        try:
            code = main([str(word) for word in words])
        finally:
            messages.log.handlers.clear()
            sys.unraisablehook = hook
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Finished(code, *capsys.readouterr())

    return run


@pytest.fixture
def run(store, tmp_path, monkeypatch):
    """`risbeam.run` in `store`, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda command, *words, **more: running.run(command, *words, f"store={store}", **more)


@pytest.fixture
def result_of(risbeam, store, tmp_path):
    """Run a job that must succeed, in `store`, and return its JSON."""

    def run(*words):
        out = tmp_path / "result.json"
        finished = risbeam(*words, f"store={store}", f"out={out}")
        assert (finished.code, finished.err) == (0, "")
        return json.loads(out.read_text())

    return run
