"""`delete` and `repair`."""

import contextlib
import itertools
import sys
from pathlib import Path

import mlflow
import pytest

from risbeam import results
from risbeam.store import locks
from risbeam.store.folder import Store
from tests.running import TINY, all_runs, histories, mlflow_client, optuna_trials
from tests.store.killing import Killed, dying_at

SWEEPS = {
    "kept": ["train model=dqnn", "evaluate method=random"],
    "trial": ["train model=idqnn seed=0,1", "evaluate method=random,search"],
}


@pytest.fixture
def sweep(risbeam, store, tmp_path):
    def run(name, *words):
        lines = "".join(f"  - {job}\n" for job in SWEEPS[name])
        (tmp_path / f"{name}.yaml").write_text(f"jobs:\n{lines}")
        finished = risbeam("sweep", name, *TINY, f"store={store}", *words)
        assert finished.code == 0, finished.err
        return finished

    return run


def rows_of(store):
    client = mlflow_client(store)
    return {
        run.info.run_id: (
            run.info.run_name,
            run.info.status,
            run.data.params,
            run.data.tags,
            histories(client, run),
        )
        for run in all_runs(client)
    }


def files_of(store):
    paths = (path for folder in ("artifacts", "records") for path in (store / folder).rglob("*"))
    return {str(path.relative_to(store)) for path in paths if path.is_file()}


def forget_connections():
    """MLflow keeps a database open, and would go on using the file that was replaced."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    for engine in SqlAlchemyStore._engine_map.values():
        engine.dispose()


@pytest.mark.slow
def test_delete_leaves_the_store_as_it_was_before_the_sweep(risbeam, sweep, store):
    sweep("kept")
    before = rows_of(store), files_of(store), results(store).to_json()
    sweep("trial")
    everything = files_of(store)
    listed = risbeam("delete", "trial", f"store={store}", "--dry-run").out
    assert "Runs: 4. Studies: 2." in listed and files_of(store) == everything
    assert risbeam("delete", "trial", f"store={store}").code == 0
    assert (rows_of(store), files_of(store), results(store).to_json()) == before
    assert optuna_trials(f"sqlite:///{store}/optuna.db") == {}
    assert "trial" not in risbeam("status", f"store={store}").out.replace(str(store), "")
    assert "2 of 2 jobs are already done" in sweep("kept").out
    sweep("trial")
    assert len(results(store)) == 6


@pytest.mark.slow
def test_delete_spares_what_others_need(risbeam, run, sweep, store):
    sweep("trial")
    sweep("kept")
    table = results(store).set_index(["model", "seed"])
    origin, registered = table.run_id["idqnn", 0], table.run_id["idqnn", 1]
    (further,) = run("train", *TINY, f"init=runs:/{origin}")
    mlflow.MlflowClient(url := f"sqlite:///{store}/mlflow.db", url).create_registered_model("m")
    mlflow.MlflowClient(url, url).create_model_version("m", f"runs:/{registered}/model", registered)
    assert risbeam("delete", "trial.yaml", f"store={store}").code == 0
    left, rows = set(results(store).run_id), rows_of(store)
    assert {origin, registered, further["run_id"], table.run_id["dqnn", 0]} < left and len(
        left
    ) == 5
    assert left <= rows.keys() and not any("mlflow.parentRunId" in row[3] for row in rows.values())
    assert "2 of 2 jobs are already done" in sweep("kept").out


@pytest.mark.slow
def test_delete_spares_a_sweep_whose_manifest_was_lost_and_frees_an_origin_last(
    risbeam, sweep, store
):
    sweep("kept")
    (manifest,) = store.glob("records/sweeps/*.json")
    origin = results(store).set_index("model").run_id["dqnn"]
    kept = manifest.read_text()
    manifest.unlink()
    sweep("trial")
    assert "does not narrow" in risbeam("delete", "trial", "budget=smoke", f"store={store}").err
    assert risbeam("delete", "trial", f"store={store}").code == 0 and origin in set(
        results(store).run_id
    )
    manifest.write_text(kept)
    words = ("train", *TINY, f"init=runs:/{origin}")
    assert risbeam(*words, f"store={store}").code == 0
    for name, left in (("kept", 2), (" ".join(words), 0)):
        assert risbeam("delete", name, f"store={store}").code == 0 and len(results(store)) == left


@pytest.mark.slow
def test_a_damaged_trial_that_did_not_win_is_made_again(risbeam, result_of, store):
    result_of("calibrate", *TINY)
    folder = Store(store)
    (pretraining,) = (run for run in folder.runs() if not run.metrics["lambda"])
    folder.checkpoint(pretraining).write_bytes(b"")
    assert risbeam("calibrate", *TINY, f"store={store}").code == 0
    assert "Found nothing wrong" in risbeam("repair", f"store={store}").out


def test_delete_asks_on_a_terminal_and_refuses_what_is_running(risbeam, sweep, store, monkeypatch):
    sweep("kept")
    words, folder = ("delete", "kept", f"store={store}"), Store(store)
    (manifest,) = folder.manifests()
    for lock in (folder.sweep_lock_path(manifest), folder.job_lock_path(manifest.jobs[0].key)):
        with locks.hold(lock, shared=True):
            assert "is running" in risbeam(*words).err
            assert "is running" in risbeam("repair", f"store={store}").err
    assert "'kept'" in risbeam("delete", "kep", f"store={store}").err
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    for answer, left in (("", 2), ("y", 0)):
        monkeypatch.setattr("builtins.input", lambda question, answer=answer: answer)
        assert risbeam(*words).code == 0 and len(folder.runs()) == left


def until_it_ends(risbeam, monkeypatch, words, check):
    """Each attempt is killed one step later than the last. Returns how many were."""
    for step in itertools.count():
        with contextlib.suppress(Killed), dying_at(step, monkeypatch):
            finished = risbeam(*words)
            # The last attempt may have been killed after its last change to the store.
            assert finished.code == 0 or "has no sweep" in finished.err
            return step
        check()


@pytest.mark.slow
def test_a_killed_delete_loses_nothing_else_and_finishes(risbeam, sweep, store, monkeypatch):
    sweep("kept")
    before, kept = (rows_of(store), files_of(store)), set(results(store).run_id)
    sweep("trial")

    def check():
        assert set(results(store, "kept").run_id) == kept

    assert until_it_ends(risbeam, monkeypatch, ("delete", "trial", f"store={store}"), check) > 20
    assert (rows_of(store), files_of(store)) == before


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"x" * 5000)])
@pytest.mark.slow
def test_a_killed_repair_still_restores_every_run(risbeam, sweep, store, monkeypatch, damage):
    sweep("trial")
    sweep("kept")
    before = rows_of(store)
    assert "Found nothing wrong" in risbeam("repair", f"store={store}").out
    forget_connections()
    damage(store / "mlflow.db")
    assert "Mended: 0." in risbeam("repair", f"store={store}", "--dry-run").out
    assert until_it_ends(risbeam, monkeypatch, ("repair", f"store={store}"), lambda: None) > 4
    assert rows_of(store) == before


def test_a_record_that_was_cut_short_costs_nothing(risbeam, sweep, store):
    sweep("kept")
    before = results(store).sort_values("run_id").to_json(orient="records")
    for kind in ("runs", "jobs", "sweeps"):
        path = next(store.glob(f"records/{kind}/*.json"))
        path.write_text(path.read_text()[:40])
        status = risbeam("status", f"store={store}")
        assert status.code == 0 and f"{path} is damaged" in status.err
    assert "Faults found: 3. Mended: 3." in risbeam("repair", f"store={store}").out
    assert len(list(store.glob("damaged/*"))) == 2 and "epoch" not in sweep("kept").out
    assert results(store).sort_values("run_id").to_json(orient="records") == before


@pytest.mark.parametrize("command", ["train", "calibrate"])
@pytest.mark.parametrize(("name", "trains"), [("test_rates.npy", False), ("model.pt", True)])
@pytest.mark.slow
def test_a_damaged_file_is_named_and_made_again(risbeam, result_of, store, command, name, trains):
    first = result_of(command, *TINY)
    path = Path(first["checkpoint"]).with_name(name)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2 if trains else 0])
    assert f"{path} is damaged" in risbeam("repair", f"store={store}").out
    again = risbeam(command, *TINY, f"store={store}")
    assert again.code == 0 and ("epoch" in again.out) == trains
    assert result_of(command, *TINY)["metrics"] == first["metrics"] and path.read_bytes() == whole


@pytest.mark.parametrize("mend", [("repair",), ("calibrate", *TINY)])
@pytest.mark.slow
def test_a_studys_record_is_rebuilt_from_its_trials(risbeam, result_of, store, mend):
    result_of("calibrate", *TINY)
    (path,) = store.glob("records/studies/*.json")
    whole = path.read_text()
    path.unlink()
    mended = risbeam(*mend, f"store={store}")
    assert mended.code == 0 and "epoch" not in mended.out and path.read_text() == whole
