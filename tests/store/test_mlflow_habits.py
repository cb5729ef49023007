import os
import shlex
from pathlib import Path

import mlflow
import numpy as np
import pytest

import risbeam as package
from tests.running import SMALL_DATA, TINY, all_runs, histories, mlflow_client

RANDOM = ("evaluate", *SMALL_DATA, "method=random")


def artifact_names(client, run_id):
    return {file.path for file in client.list_artifacts(run_id)}


def distinct_files(store, size):
    return {file.stat().st_ino for file in store.rglob("*") if file.stat().st_size == size}


def test_runs_are_tagged_and_what_differs_comes_first(run, result_of, store, tmp_path):
    (tmp_path / "mine.yaml").write_text("jobs: ['evaluate method=random seed=0,1']")
    results = run("sweep", "mine", *SMALL_DATA, "system.rician_factor=1,100")
    client = mlflow_client(store)
    runs = [client.get_run(result["run_id"]) for result in results]
    leads = [each.info.run_name.partition(" | ")[0] for each in runs]
    assert leads == [f"seed={seed} rf={factor}" for seed in (0, 1) for factor in (1, 100)]
    tags = runs[3].data.tags
    assert (tags["risbeam.kind"], tags["risbeam.sweep"]) == ("evaluate", "mine")
    assert result_of(*shlex.split(tags["risbeam.command"])[1:]) == results[3]


def test_a_model_goes_into_the_registry_and_predicts_with_no_second_copy(run, store, tmp_path):
    (trained,) = run("train", *TINY, "system.elements=6", "system.direct=true")
    assert len(distinct_files(store, Path(trained["checkpoint"]).stat().st_size)) == 1
    run("channels", *SMALL_DATA, "system.elements=6", "system.direct=true", "out=in.npz")
    channels = {name: np.load("in.npz")[name] for name in ("G", "Hr", "Hd")}
    expected = package.solve(channels, checkpoint=trained["checkpoint"])
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{store}/mlflow.db"
    uri = f"runs:/{trained['run_id']}/model"
    mlflow.register_model(uri, "best")
    copied = mlflow.artifacts.download_artifacts(uri, dst_path=tmp_path / "elsewhere")
    for source in (uri, "models:/best/1", copied):
        predicted = mlflow.pyfunc.load_model(source).predict(channels)
        np.testing.assert_array_equal(predicted["phase"], expected.phase)
        np.testing.assert_array_equal(predicted["W"], expected.W)


@pytest.mark.slow
def test_finished_work_appears_in_a_new_experiment(run, store, capsys):
    (first,) = run("calibrate", *TINY)
    capsys.readouterr()
    (again,) = run("calibrate", *TINY, "tracking.experiment=new")
    run("calibrate", *TINY, "tracking.experiment=new")
    assert "epoch " not in capsys.readouterr().out and again["metrics"] == first["metrics"]
    client = mlflow_client(store)
    runs = all_runs(client, "new")
    assert sorted(each.data.tags["risbeam.kind"] for each in runs) == ["study", "trial", "trial"]
    (copy,) = (each for each in runs if each.data.tags.get("risbeam.reused_run") == first["run_id"])
    assert histories(client, copy) == histories(client, client.get_run(first["run_id"]))
    assert artifact_names(client, copy.info.run_id) == artifact_names(client, first["run_id"])
    assert len({file.stat().st_ino for file in store.rglob("model.pt")}) == 2


def test_a_deleted_experiment_is_restored_aloud(risbeam, result_of, store):
    result_of(*RANDOM)
    mlflow_client(store).delete_experiment("1")
    assert "'risbeam' was deleted" in risbeam(*RANDOM, "seed=1", f"store={store}").err
    client = mlflow_client(store)
    assert client.get_experiment("1").lifecycle_stage == "active" and len(all_runs(client)) == 2


@pytest.mark.parametrize("experiment", ["Default", "theirs"])
def test_artifacts_show_in_any_experiment(run, store, tmp_path, experiment):
    client = mlflow_client(store)
    client.create_experiment("theirs", str(tmp_path / "elsewhere"))
    os.environ["MLFLOW_TRACKING_URI"] = "sqlite:///store/mlflow.db"
    (result,) = run(*RANDOM, f"tracking.experiment={experiment}", f"note={'x' * 300}")
    assert [each.info.run_id for each in all_runs(client, experiment)] == [result["run_id"]]
    assert artifact_names(client, result["run_id"]) == {"config.yaml", "test_rates.npy"}
    assert len(client.get_run(result["run_id"]).info.run_name) == 250


def test_a_run_with_no_model_is_no_checkpoint(run):
    (result,) = run(*RANDOM)
    for run_id, message in ((result["run_id"], "has no model"), ("0" * 32, "no such run")):
        with pytest.raises(package.InputError, match=message):
            run("evaluate", f"checkpoint=runs:/{run_id}")
