"""Input that once gave a wrong answer in silence, or was refused without need."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pytest

from risbeam import InputError, RisbeamError
from risbeam.studies import engine
from tests.running import FILE_DATA, SMALL_DATA, TINY, all_runs, mlflow_client


@pytest.mark.parametrize(
    "word",
    [
        *("system.users=500", "system.antennas=5000", "system.elements=1000000"),
        *("data.test_samples=100000000000", "data.validation_samples=100000000000"),
        *("data.test_draws=1000000", "csi.draws=1000000", "budget.train_samples=100000000000"),
        *("budget.batch_size=100000000000", "budget.max_epochs=100000000000"),
        *("study.max_trials=100000000000", "study.workers=5000"),
        "+model.backbone_options.width=1e12",
    ],
)
def test_every_size_has_a_limit(run, word):
    key = word.removeprefix("+").partition("=")[0]
    with pytest.raises(InputError, match=f"{key} must be at most the limit"):
        run("calibrate", word)


@pytest.mark.parametrize("key", ["train_at.elements", "train_at.users"])
def test_the_sizes_to_train_at_have_limits_under_their_own_names(run, key):
    with pytest.raises(InputError, match=f"{key} must be at most the limit"):
        run("train", "model=unfolded", f"{key}=1000000")


@pytest.mark.slow
def test_a_study_fails_if_its_file_is_replaced(run, monkeypatch):
    run("channels", *FILE_DATA, "out=in.npz")
    run("channels", *FILE_DATA, "out=other.npz", "data.seed=1")
    run_once = engine.run_once

    def and_replace(*arguments):
        record = run_once(*arguments)
        shutil.copy("other.npz", "in.npz")
        return record

    monkeypatch.setattr(engine, "run_once", and_replace)
    for words in (("tune", "model.c=choice(1,2)"), ("calibrate",)):
        run("channels", *FILE_DATA, "out=in.npz")
        with pytest.raises(RisbeamError, match="changed while"):
            run(*words, *TINY[4:], "channels=in.npz")


def test_taps_are_not_taken_for_users_in_silence(risbeam):
    np.savez("taps.npz", G=np.ones((20, 6, 4)) * 1e-4j, Hr=np.ones((20, 16, 6)) * 1e-4j)
    solved = risbeam("solve", "channels=taps.npz", "out=out.npz", "method=random")
    assert "16 users for 4 antennas" in solved.out


def test_the_report_and_the_store_say_what_is_true(risbeam, store, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "mine")
    words = ("+x=20,35", "system.ris_position=[${x},0]", "method=plain_bcd", "method.iterations=3")
    swept = risbeam("evaluate", "-m", *SMALL_DATA, *words, f"store={store}", "archive=tpyo/a.db")
    assert "did not exist" in swept.err and len(all_runs(mlflow_client(store), "mine")) == 2
    assert "nothing reads y" in risbeam("report", "+y=test/min_rate", f"store={store}").err
    fixed = Path("report/index.html").read_text().partition("Fixed:")[2].partition(". ")[0]
    assert "N = 4" in fixed and "position" not in fixed


@pytest.mark.slow
def test_hyperband_repeats_no_value(run):
    words = ("model.c=choice(1,2,3,4)", "study.sampler=grid", "study.pruner=hyperband")
    (result,) = run("tune", *TINY, *words, "budget.max_epochs=9")
    assert [trial["params"]["model.c"] for trial in result["trials"]] == [1, 2, 3, 4]


@pytest.mark.slow
def test_a_larger_test_set_trains_nothing(risbeam, result_of, store):
    result_of("train", *TINY, "model=idqnn")
    larger = ("train", *TINY, "model=idqnn", "data.test_samples=90")
    assert "epoch" not in risbeam(*larger, f"store={store}").out
    assert result_of(*larger)["metrics"] == result_of(*larger, "fresh=anew")["metrics"]


def test_unfolded_serves_another_number_of_users(run):
    words = (*TINY, "system.users=3", "system.power_dbm=25")
    (moved,) = run("train", *words, "model=unfolded", "train_at.users=2")
    (search,) = run("evaluate", *words)
    assert moved["metrics"]["test/wsr"] > 0.9 * search["metrics"]["test/wsr"]
    with pytest.raises(InputError, match=r"train_at\.users must be null"):
        run("train", *words, "train_at.users=2")


@pytest.mark.slow
def test_a_tuned_trial_keeps_its_values_in_its_name(run):
    (tuned,) = run("tune", *TINY[:3], *TINY[4:], "budget.learning_rate=choice(0.01,0.02)")
    (again,) = run("rerun", f"runs:/{tuned['run_id']}", "budget.max_epochs=1")
    assert "learning_rate=0.0" in again["name"] and "max_epochs=1" in again["name"]


@pytest.mark.slow
def test_a_registered_model_outlasts_a_move_and_takes_parts(risbeam, run, store, tmp_path):
    (trained,) = run("train", *TINY, *FILE_DATA)
    url, uri = f"sqlite:///{store}/mlflow.db", f"runs:/{trained['run_id']}/model"
    mlflow.MlflowClient(url, url).create_registered_model("m")
    os.environ["MLFLOW_TRACKING_URI"] = url
    mlflow.MlflowClient(url, url).create_model_version("m", uri, trained["run_id"])
    del os.environ["MLFLOW_TRACKING_URI"]
    moved = store.rename(tmp_path / "moved")
    assert risbeam("evaluate", *SMALL_DATA, "method=random", f"store={moved}").code == 0
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{moved}/mlflow.db"
    model = mlflow.pyfunc.load_model("models:/m/1")
    run("channels", *FILE_DATA, "out=in.npz")
    from mlflow.pyfunc.scoring_server import invocations

    for samples in (1, 3):
        links = {name: gains[:samples] for name, gains in np.load("in.npz").items()}
        parts = {
            f"{n}_{p}": getattr(g, p).tolist() for n, g in links.items() for p in ("real", "imag")
        }
        schema = model.metadata.get_input_schema()
        served = invocations(json.dumps({"inputs": parts}), "application/json", model, schema)
        answer, expected = json.loads(served.response)["predictions"], model.predict(links)
        assert np.allclose(answer["W_imag"], expected["W"].imag, atol=1e-5)
        assert answer["phase"] == expected["phase"].tolist() and len(answer["phase"]) == samples
    folder = moved / "artifacts" / trained["run_id"] / "artifacts" / "model"
    install = [
        "install",
        "--no-deps",
        "--target",
        tmp_path / "site",
        "-r",
        "requirements.txt",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], cwd=folder, check=True)
    assert (tmp_path / "site" / "risbeam" / "mlflow_model.py").exists()


def test_autologging_adds_no_run(run, store):
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{store}/mlflow.db"
    mlflow.pytorch.autolog()
    try:
        run("train", *TINY)
    finally:
        mlflow.pytorch.autolog(disable=True)
    client = mlflow_client(store)
    assert len(client.search_runs([e.experiment_id for e in client.search_experiments()])) == 1
