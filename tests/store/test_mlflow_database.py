"""Each use of MLflow's tables, checked through MLflow's own client. Run it for a new version."""

from mlflow.entities import Metric, Param

from risbeam.store import mlflow_database
from risbeam.store.folder import Store
from risbeam.store.records import RunBackup
from tests.running import mlflow_client

RUN = "a" * 32


def test_a_run_is_inserted_found_changed_and_moved(store, tmp_path):
    folder, client = Store(store), mlflow_client(store)
    mlflow_database.insert_run(folder, "0", RunBackup(RUN, "kept", "Default", {}, {}, 5, 6))
    client.set_tag(RUN, mlflow_database.KEY_TAG, "label")
    assert mlflow_database.runs_with_key(folder, "label") == [RUN]
    client.log_batch(RUN, [Metric(k, 1, 0, 0) for k in "ab"], [Param(k, "1") for k in "ab"])
    mlflow_database.forget(folder, RUN, ["a"], ["b"])
    run = client.get_run(RUN)
    assert (run.info.run_name, run.info.start_time) == ("kept", 5)
    assert (run.data.params, run.data.metrics) == ({"b": "1"}, {"a": 1})
    assert not client.get_metric_history(RUN, "b")

    client.create_registered_model("best")
    client.create_model_version("best", f"{run.info.artifact_uri}/model")
    moved = store.rename(tmp_path / "moved")
    mlflow_database.prepare_mlflow_database(Store(moved))
    client, files = mlflow_client(moved), (moved / "artifacts" / RUN / "artifacts").as_uri()
    assert client.get_run(RUN).info.artifact_uri == files
    assert client.get_model_version_download_uri("best", "1") == f"{files}/model"
