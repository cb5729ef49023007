"""What MLflow's table holds for trainings, studies and trials."""

import csv
import shlex
import subprocess
from pathlib import Path

import pytest

import risbeam as package
from risbeam import load_model
from tests.running import SMALL_DATA, TINY, all_runs, histories, mlflow_client


def of_kind(client, kind):
    return [run for run in all_runs(client) if run.data.tags["risbeam.kind"] == kind]


def as_seen(client, run_id):
    run = client.get_run(run_id)
    files = sorted((file.path, file.file_size) for file in client.list_artifacts(run_id))
    return run.to_dictionary(), histories(client, run), files


@pytest.mark.parametrize("models", ["dqnn,idqnn", "idqnn,dqnn"])
@pytest.mark.slow
def test_every_job_has_a_whole_row_that_never_changes(run, store, models):
    results = run("train", *TINY, f"model={models}", "system.bits=1")
    client = mlflow_client(store)
    rows = {row.data.params["model.name"]: row for row in of_kind(client, "train")}
    (study,) = of_kind(client, "study")
    assert len(of_kind(client, "train")) == 2 and len(of_kind(client, "trial")) == 2
    assert rows["dqnn"].data.params["model.lambda"] == "0.0"
    assert rows["idqnn"].data.tags["risbeam.calibration_run"] == study.info.run_id
    assert rows["idqnn"].info.run_id in [result["run_id"] for result in results]
    before = {name: as_seen(client, row.info.run_id) for name, row in rows.items()}
    for (row, curves, files), result in zip(
        map(before.get, models.split(",")), results, strict=True
    ):
        assert "mlflow.parentRunId" not in row["data"]["tags"] and len(curves["val/wsr_hard"]) == 2
        assert {"config.yaml", "model.pt", "quantizer.png"} <= {path for path, _ in files}
        assert run("rerun", f"runs:/{row['info']['run_id']}")[0]["metrics"] == result["metrics"]

    (extended,) = run("calibrate", *TINY, "system.bits=1", "study.max_trials=5")
    assert extended["study_run_id"] == study.info.run_id
    assert {name: as_seen(client, row.info.run_id) for name, row in rows.items()} == before
    kept = load_model(f"runs:/{rows['idqnn'].info.run_id}", store=store)
    assert kept.penalty == float(rows["idqnn"].data.params["model.lambda"])


@pytest.mark.slow
def test_a_study_says_why_it_stopped_and_marks_only_its_present_winner(run, store):
    words = ("tune", *TINY, "system.power_dbm=choice(0,20)", "study.sampler=grid")
    client = mlflow_client(store)
    for trials, reason, power in (
        (1, "it has all its 1 trials", "0.0"),
        (2, "every value has been tried", "20.0"),
    ):
        (result,) = run(*words, f"study.max_trials={trials}")
        (study,) = of_kind(client, "study")
        assert study.data.tags["risbeam.stop_reason"] == result["stop_reason"] == reason
        (winner,) = (t for t in of_kind(client, "trial") if "risbeam.winner" in t.data.tags)
        assert float(winner.data.params["system.power_dbm"]) == float(power)
        assert winner.info.run_id in study.data.tags["mlflow.note.content"]
    folder = store / "artifacts" / study.info.run_id / "artifacts"
    table = list(csv.DictReader((folder / "trials.csv").read_text().splitlines()))
    assert [(row["system.power_dbm"], row["winner"]) for row in table] == [("0", ""), ("20", "yes")]
    assert (folder / "history.png").read_bytes().startswith(b"\x89PNG")
    assert run("rerun", f"runs:/{study.info.run_id}")[0]["run_id"] == result["run_id"]


@pytest.mark.slow
def test_a_trials_command_runs_that_trial_alone(risbeam, run, store):
    run("train", *TINY, "model=idqnn")
    client = mlflow_client(store)
    for trial in of_kind(client, "trial"):
        words = shlex.split(trial.data.tags["risbeam.command"])[1:]
        known = {row.info.run_id for row in all_runs(client)}
        assert risbeam(*words, "fresh=again").code == 0
        (new,) = (row for row in all_runs(client) if row.info.run_id not in known)
        assert new.data.metrics == trial.data.metrics


@pytest.mark.slow
def test_a_curve_has_only_its_epochs_and_the_kept_one_has_its_own_names(run, store):
    (result,) = run("train", *TINY, "budget.max_epochs=50", "budget.patience=2")
    client, kept = mlflow_client(store), int(result["metrics"]["best_epoch"])
    row = client.get_run(result["run_id"])
    curves = histories(client, row)
    assert [step for step, _ in curves["val/loss"]] == [*range(kept + 3)]
    assert max(step for points in curves.values() for step, _ in points) == kept + 2
    value = curves["val/loss"][kept][1]
    assert row.data.metrics["val_kept/loss"] == value < row.data.metrics["val/loss"]
    assert package.results(store)["val/loss"].tolist() == [value]


@pytest.mark.slow
def test_a_calibration_states_its_rule_and_its_trials_lead_to_their_weights(run, store):
    run("train", *TINY, "model=dqnn,idqnn")
    client = mlflow_client(store)
    note = of_kind(client, "study")[0].data.tags["mlflow.note.content"]
    assert "Algorithm 2" in note and "winner" not in note and "best" not in note
    trials = of_kind(client, "trial")
    assert len(trials) == 2
    for trial in trials:
        holder = trial.data.tags["risbeam.reused_run"]
        assert f"/runs/{holder})" in trial.data.tags["mlflow.note.content"]
        assert "model.pt" in [file.path for file in client.list_artifacts(holder)]
    run("calibrate", *TINY, "study.max_trials=3")
    note = of_kind(client, "study")[0].data.tags["mlflow.note.content"]
    assert "Algorithm 2" in note and "the best by `val/wsr_hard`" in note


def test_a_run_records_the_commit_of_the_folder_that_launched_it(run, store):
    def git(*words):
        who = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        return subprocess.check_output(["git", *who, *words], text=True).strip()

    def tags_of(*words):
        (result,) = run("evaluate", *SMALL_DATA, "method=random", *words)
        return mlflow_client(store).get_run(result["run_id"]).data.tags

    Path("notes.txt").write_text("first")
    git("init", "--quiet")
    git("add", "notes.txt")
    git("commit", "--quiet", "--no-gpg-sign", "--message", "Start")
    tags, commit = tags_of(), git("rev-parse", "HEAD")
    assert tags["mlflow.source.git.commit"] == commit != tags["version.risbeam_commit"]
    assert tags["version.risbeam"] == package.__version__
    Path("notes.txt").write_text("second")
    assert tags_of("seed=1")["mlflow.source.git.commit"] == f"{commit}-dirty"
