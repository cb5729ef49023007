import json
import os
import signal

import psutil
import pytest
from mlflow import MlflowClient

import risbeam as package
from tests.cluster.conftest import PASSWORD
from tests.running import (
    SMALL_DATA,
    TINY,
    all_runs,
    finish,
    histories,
    mlflow_client,
    optuna_trials,
    start,
    wait_until,
)
from tests.servers import risbeam_ui

pytestmark = pytest.mark.cluster

LONG = (*TINY, "budget.max_epochs=150", "budget.patience=150")
# It dies once. It reads nothing to know that, since a changed input would run all jobs again.
DOOM = """
import contextlib, os, signal, torch, risbeam
class Doom:
    def __init__(self, number=0): self.number = number
    def solve(self, channels, link, seed):
        if self.number == 0:
            with contextlib.suppress(FileExistsError):
                os.mkdir("died")
                os.kill(os.getpid(), signal.SIGKILL)
        return risbeam.Design(torch.zeros(len(channels), 4), torch.zeros(len(channels), 4, 2))
risbeam.register_solver("doom", Doom)
"""


def files_with_the_password(*folders):
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return [path for path in files if PASSWORD.encode() in path.read_bytes()]


def epochs_logged(client, run):
    return [step for step, _ in histories(client, run)["train/loss"]]


def test_workers_share_a_study_on_both_servers_through_a_kill(
    postgres_url, mlflow_server, tmp_path
):
    store = tmp_path / "store"
    os.environ["MLFLOW_TRACKING_URI"] = mlflow_server.url.replace("://", f"://ada:{PASSWORD}@")
    words = ("tune", *TINY, "budget.max_epochs=20", "model.c=interval(1,9)", "study.max_trials=5")
    words += (f"tracking.optuna_url={postgres_url}", f"store={store}")
    doomed = start(words, tmp_path / "log")
    wait_until(lambda: any(store.glob("unfinished/*/resume.pt")))
    survivor = start(words, tmp_path / "log")
    os.kill(doomed.pid, signal.SIGKILL)
    assert [finish(p) for p in (start(words, tmp_path / "log"), survivor, doomed)] == [0, 0, -9]

    (trials,) = optuna_trials(postgres_url.replace("://", "+psycopg://")).values()
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 5
    client = MlflowClient(mlflow_server.url)
    runs = all_runs(client)
    assert [run.info.status for run in runs] == ["FINISHED"] * 6
    for run in (run for run in runs if "mlflow.parentRunId" in run.data.tags):
        assert epochs_logged(client, run) == list(range(20))
    assert len(list(mlflow_server.folder.rglob("model.pt"))) == 5
    assert not list(store.glob("*.db"))
    assert not files_with_the_password(tmp_path, mlflow_server.folder)


def test_a_wrong_password_is_reported_without_showing_it(risbeam, postgres_url, store):
    wrong = postgres_url.replace(PASSWORD, f"{PASSWORD}@x")
    for url in (postgres_url.replace(PASSWORD, f"{PASSWORD}x"), wrong.replace("@x", "%40x")):
        failed = risbeam("calibrate", *TINY, f"tracking.optuna_url={url}", f"store={store}")
        assert failed.code == 1 and "authentication failed" in failed.err
        assert PASSWORD not in failed.out + failed.err and failed.err.count("\n") == 1
    assert not files_with_the_password(store)


def test_a_tracking_server_that_goes_away_loses_no_epoch(mlflow_server, tmp_path):
    store, log = tmp_path / "store", tmp_path / "log"
    os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
    words = ("train", *LONG, f"tracking.mlflow_url={mlflow_server.url}", f"store={store}")
    process = start(words, log)
    wait_until(lambda: any(store.glob("unfinished/*/resume.pt")))
    mlflow_server.stop()
    assert finish(process) == 1
    assert f"cannot use MLflow at {mlflow_server.url}" in log.read_text().splitlines()[-1]

    mlflow_server.start()
    assert finish(start(words, log)) == 0
    assert "resuming after epoch 150" in log.read_text()
    client = MlflowClient(mlflow_server.url)
    (run,) = all_runs(client)
    assert run.info.status == "FINISHED" and epochs_logged(client, run) == list(range(150))


def test_a_preempted_submitit_job_is_requeued_and_resumes(postgres_url, result_of, store, tmp_path):
    cluster = tmp_path / "cluster"
    words = ("train", *LONG, "hydra/launcher=submitit_local", f"hydra.sweep.dir={tmp_path}/jobs")
    words += (f"tracking.optuna_url={postgres_url}", f"store={cluster}", f"out={tmp_path}/out.json")
    launcher = start(words, tmp_path / "log")
    wait_until(lambda: any(cluster.glob("unfinished/*/resume.pt")))
    children = psutil.Process(launcher.pid).children(recursive=True)
    (job,) = (p for p in children if "submitit.core._submit" in p.cmdline())
    # What Slurm sends when it pre-empts a job.
    job.send_signal(signal.SIGTERM)
    job.send_signal(signal.SIGUSR2)
    assert finish(launcher) == 0, (tmp_path / "log").read_text()

    assert any("resuming after epoch" in log.read_text() for log in tmp_path.rglob("*_log.out"))
    requeued = json.loads((tmp_path / "out.json").read_text())
    assert requeued["metrics"] == result_of("train", *LONG, "threads=1")["metrics"]
    assert not files_with_the_password(tmp_path)


def test_one_submitit_job_that_is_killed_hard_stops_no_other(risbeam, store, tmp_path):
    (tmp_path / "doom.py").write_text(DOOM)
    os.environ["HOME"] = str(tmp_path)
    words = ("evaluate", "-m", *SMALL_DATA, "plugins=[doom.py]", "method=doom", "store=~/store")
    words += (
        "method.number=range(6)",
        "hydra/launcher=submitit_local",
        "hydra.sweep.dir=${store}/jobs",
    )
    first = risbeam(*words)
    assert first.code == 1 and "1 of 6 jobs failed" in first.err and "worker died" in first.err
    assert len(list(store.glob("records/runs/*"))) == 5 and not (tmp_path / "~").exists()
    second = risbeam(*words)
    assert second.code == 0 and "Submitting 1 jobs" in second.out
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["FINISHED"] * 6


def test_a_silent_server_holds_up_no_epoch(mlflow_server, tmp_path):
    store, log = tmp_path / "store", tmp_path / "log"
    os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"] = "8"
    words = ("train", *LONG, f"tracking.mlflow_url={mlflow_server.url}", f"store={store}")
    process = start(words, log)
    wait_until(lambda: any(store.glob("unfinished/*/resume.pt")))
    # A stopped process still has its connections accepted by the kernel.
    os.killpg(mlflow_server.process.pid, signal.SIGSTOP)
    assert finish(process) == 1
    assert "epoch 150/150" in log.read_text() and "did not answer within 8 s" in log.read_text()
    os.killpg(mlflow_server.process.pid, signal.SIGCONT)
    assert finish(start(words, log)) == 0
    client = MlflowClient(mlflow_server.url)
    (run,) = all_runs(client)
    assert run.info.status == "FINISHED" and epochs_logged(client, run) == list(range(150))


def test_a_servers_study_shows_its_new_winner_and_lends_its_model(mlflow_server, run, tmp_path):
    server = f"tracking.mlflow_url={mlflow_server.url}"
    words = ("tune", *TINY, "study.name=rate", server)
    run(*words, "budget.learning_rate=1e-7,1e-6")
    (result,) = run(*words, "budget.learning_rate=1e-7,1e-6,0.01")
    runs = all_runs(MlflowClient(mlflow_server.url))
    (parent,) = (each for each in runs if each.data.tags["risbeam.kind"] == "study")
    assert parent.data.params["budget.learning_rate"] == "0.01" and len(runs) == 4
    assert {each.data.tags.get("mlflow.parentRunId") for each in runs} == {None, parent.info.run_id}
    words = (*SMALL_DATA, server, f"checkpoint=runs:/{result['study_run_id']}")
    (elsewhere,) = package.run("evaluate", *words, f"store={tmp_path}/other")
    assert elsewhere["metrics"]["test/wsr"] == result["metrics"]["test/wsr"]


def test_a_training_on_a_server_outlasts_its_calibrations_new_winner(mlflow_server, run, tmp_path):
    server, client = f"tracking.mlflow_url={mlflow_server.url}", MlflowClient(mlflow_server.url)
    words = (*TINY, "budget.max_epochs=4", "budget.learning_rate=0.03", server)
    run("train", *words, "model=idqnn,dqnn")
    rows = [each for each in all_runs(client) if each.data.tags["risbeam.kind"] == "train"]
    assert sorted(row.data.params["model.name"] for row in rows) == ["dqnn", "idqnn"]
    for row in rows:
        files = {file.path for file in client.list_artifacts(row.info.run_id)}
        assert {"config.yaml", "model.pt", "quantizer.png"} <= files
    (first,) = {row.data.tags.get("risbeam.calibration_run") for row in rows} - {None}
    (result,) = run("calibrate", *words, "study.max_trials=6")
    assert result["study_run_id"] != first, "the winner must change for this test"
    assert result["study_run_id"] in client.get_run(first).data.tags["mlflow.note.content"]
    assert all(
        client.get_run(row.info.run_id).to_dictionary() == row.to_dictionary() for row in rows
    )
    (winner,) = (each for each in all_runs(client) if "risbeam.winner" in each.data.tags)
    assert winner.data.metrics["lambda"] == result["metrics"]["lambda"]
    files = {file.path for file in client.list_artifacts(result["study_run_id"])}
    assert files == {"trials.csv", "history.png"}
    for row in rows:
        (again,) = package.run("rerun", f"runs:/{row.info.run_id}", server, f"store={tmp_path}/b")
        assert again["metrics"]["test/wsr"] == row.data.metrics["test/wsr"]


def test_delete_reaches_both_servers(mlflow_server, postgres_url, risbeam, store):
    places = (f"tracking.mlflow_url={mlflow_server.url}", f"tracking.optuna_url={postgres_url}")
    places += (f"store={store}",)
    assert risbeam("calibrate", *TINY, *places).code == 0
    assert risbeam("delete", " ".join(["calibrate", *TINY]), *places).code == 0
    assert not all_runs(MlflowClient(mlflow_server.url)) and not list(store.glob("artifacts/*"))
    assert "trial 0" in risbeam("calibrate", *TINY, *places).out


def test_the_stores_own_ui_and_postgresql_can_be_the_tracker(postgres_url, run, store, tmp_path):
    run("evaluate", *SMALL_DATA, "method=random")
    with risbeam_ui(store, tmp_path) as ui:
        (result,) = run("train", *TINY, f"tracking.mlflow_url={ui.url}")
        assert ui.get(f"/get-artifact?path=quantizer.png&run_uuid={result['run_id']}")
    url = postgres_url.replace("://", "+psycopg://").removesuffix("postgres") + "template1"
    (long,) = run("evaluate", *SMALL_DATA, f"note={'x' * 300}", f"tracking.mlflow_url={url}")
    assert MlflowClient(url).get_run(long["run_id"]).info.run_name.endswith("xxx...")
