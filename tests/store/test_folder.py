import json
import shutil
from pathlib import Path

import pytest

from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client


@pytest.mark.slow
def test_a_moved_store_keeps_its_artifacts_and_its_work(risbeam, store, tmp_path):
    assert risbeam("train", *TINY, f"store={store}").code == 0
    moved = tmp_path / "other place é#1"
    shutil.move(store, moved)
    again = risbeam("train", "-m", *TINY, "seed=0,1", f"store={moved}")
    assert again.code == 0 and "1 of 2 jobs are already done" in again.out
    assert not store.exists()
    shutil.copy(moved / "mlflow.db", tmp_path)
    client = mlflow_client(tmp_path)
    assert len(all_runs(client)) == 2
    for run in all_runs(client):
        assert "model.pt" in [file.path for file in client.list_artifacts(run.info.run_id)]


@pytest.mark.slow
def test_a_newer_format_is_refused_by_every_command(risbeam, store):
    (store / "store.json").write_text(json.dumps({"format_version": 2, "id": "x"}))
    commands = ("train", "evaluate", "calibrate", "search-c", "tune model.c=1,2", "sweep demo")
    for command in (*commands, "status", "report", "ui"):
        refused = risbeam(*command.split(), f"store={store}")
        assert refused.code == 1 and "has format 2" in refused.err and "upgrade" in refused.err


@pytest.mark.slow
def test_a_run_whose_weights_were_deleted_is_trained_again(result_of):
    first = result_of("train", *TINY)
    Path(first["checkpoint"]).unlink()
    assert result_of("train", *TINY) == first
    assert Path(first["checkpoint"]).exists()


def test_a_damaged_database_is_named(risbeam, store):
    (store / "mlflow.db").write_bytes(b"not a database" * 100)
    failed = risbeam("evaluate", *SMALL_DATA, "method=random", f"store={store}")
    assert failed.code == 1 and "mlflow.db" in failed.err and failed.err.count("\n") == 1
