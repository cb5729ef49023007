import sys

import pytest

from risbeam.launch.planning.plan import plan
from risbeam.launch.request import Request, session


@pytest.fixture
def key_of_job(tmp_path, monkeypatch):
    """Plan one job from an empty folder, and return the key under which it would be stored."""
    monkeypatch.chdir(tmp_path)

    def planned(command, *words):
        with session(None) as composer:
            (job,) = plan(Request.of(command, words, False, None), composer).jobs
        return job.key

    return planned


@pytest.fixture
def importable(tmp_path, monkeypatch):
    """A folder on sys.path, whose modules are forgotten after the test."""
    folder = tmp_path / "importable"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    yield folder
    for path in folder.iterdir():
        for name in [name for name in sys.modules if name.partition(".")[0] == path.stem]:
            del sys.modules[name]
