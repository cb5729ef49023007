import _thread
import json
import logging
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback

import risbeam as package
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client


def test_python_and_the_command_line_share_their_work(run, result_of, store):
    results = run("train", *TINY, "seed=0,1")
    assert results[1] == result_of("train", *TINY, "seed=1") != results[0]
    assert len(all_runs(mlflow_client(store))) == 2


@pytest.mark.slow
def test_results_are_a_table_of_numbers(run, store, tmp_path):
    (tmp_path / "mine.yaml").write_text("jobs: [calibrate, 'evaluate method=random seed=1,2']")
    study, _, random_phases = run("sweep", "mine", *TINY, "budget.learning_rate=1e-5")
    (moved,) = run("train", *TINY, "train_at.power_dbm=0", "optimizer=adamw")
    table = package.results(store, sweep="mine").set_index("run_id")
    assert len(table) == 4 and len(package.results(store)) == 6
    row = table.loc[study["run_id"]]
    assert (row["model"], row["optimizer"], row["trial"]) == ("idqnn", "adam", 1)
    assert (row["checkpoint"], row["budget.learning_rate"]) == (study["checkpoint"], 1e-5)
    assert table.loc[random_phases["run_id"], "test/wsr"] == random_phases["metrics"]["test/wsr"]
    assert table["seed"].tolist() == [0, 0, 1, 2] and table["system.elements"].dtype == np.int64
    row = package.results(store).set_index("run_id").loc[moved["run_id"]]
    assert (row["optimizer"], row["system.power_dbm"]) == ("adamw", 5)
    with pytest.raises(package.InputError, match=r"no sweep 'min'.*mine"):
        package.results(store, sweep="min")


def test_file_commands_and_the_report_run_too(run, tmp_path):
    run("channels", *SMALL_DATA, "out=in.npz")
    (solved,) = run("solve", "channels=in.npz", "method=random", "out=out.npz")
    assert solved["metrics"]["test/wsr"] == pytest.approx(np.load("out.npz")["wsr"].mean())
    run("evaluate", *SMALL_DATA, "method=random")
    run("report", "out=pages")
    assert (tmp_path / "pages" / "index.html").exists()


def test_it_raises_and_keeps_what_finished(run, store):
    with pytest.raises(package.InputError, match=r"system\.bits"):
        run("train", "system.bits=9")
    with pytest.raises(package.InputError, match="command must be one of"):
        run("ui")
    with pytest.raises(package.RisbeamError, match=r"(?s)1 of 2 jobs failed.*NaN") as raised:
        run("train", *TINY, "budget.learning_rate=1e30,1e-3")
    assert "diverged" in str(raised.value.__cause__) and len(package.results(store)) == 1


def process_state():
    return (
        dict(os.environ),
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        random.getstate(),
        torch.get_num_threads(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        [logging.getLogger(name).level for name in ("", "risbeam", "hydra")],
        sys.unraisablehook,
    )


@pytest.mark.slow
def test_threads_get_the_same_results_and_the_process_is_left_alone(run):
    before = process_state()
    words = ("train", *TINY, "threads=2", "tracking.optuna_url=sqlite:///other.db")
    (plain,) = run(*words)
    with ThreadPoolExecutor(2) as pool:
        both = [pool.submit(run, *words, f"fresh={label}") for label in "ab"]
    assert [each.result()[0]["metrics"] for each in both] == [plain["metrics"]] * 2
    assert process_state() == before


class Interrupter(Callback):
    def on_train_batch_start(self, trainer, *_):
        # A variable, or `Path.exists`, would count in the key of the job that is to resume.
        if trainer.current_epoch == 1 and os.access("raise", os.F_OK):
            raise KeyboardInterrupt
        if trainer.current_epoch == 1 and os.access("signal", os.F_OK):
            _thread.interrupt_main()


@pytest.mark.parametrize("how", ["signal", "raise"])
@pytest.mark.slow
def test_an_interrupt_raises_and_the_same_call_goes_on(run, store, capsys, monkeypatch, how):
    monkeypatch.setattr(sys.modules["__main__"], "Interrupter", Interrupter, raising=False)
    words = ("train", *TINY, "callbacks.stop._target_=__main__.Interrupter")
    handler = signal.getsignal(signal.SIGINT)
    Path(how).touch()
    with pytest.raises(KeyboardInterrupt):
        run(*words, "seed=0,1")
    assert [each.info.status for each in all_runs(mlflow_client(store))] == ["KILLED"]
    assert signal.getsignal(signal.SIGINT) is handler
    Path(how).unlink()
    (resumed,) = run(*words)
    assert "resuming after epoch 1" in capsys.readouterr().out
    assert resumed["metrics"] == run("train", *TINY)[0]["metrics"]


HOST = """
import json, sys
import hydra, mlflow
from hydra.core.hydra_config import HydraConfig
from pytorch_lightning import Callback
import risbeam

POWER = 2

def squared(rates, weights):
    return -(rates**POWER @ weights).mean()

class Logs(Callback):
    def on_train_epoch_end(self, trainer, module):
        module.log("own/power", float(POWER))

@hydra.main(version_base="1.2", config_path=None)
def main(config):
    mlflow.set_tracking_uri("sqlite:///host.db")
    risbeam.register_loss("squared", squared)
    words = json.loads(config.words)
    with mlflow.start_run() as outer:
        pooled = risbeam.run("train", *words, "launcher=parallel")
        assert pooled == risbeam.run("train", *words)
        assert pooled[0]["metrics"]["own/power"] == 2
        assert mlflow.active_run().info.run_id == outer.info.run_id
    assert mlflow.get_tracking_uri() == "sqlite:///host.db"
    assert list(mlflow.search_runs(experiment_names=["risbeam"]).status) == ["FINISHED"] * 2
    assert HydraConfig.get().job.name == "host" and str(hydra.version.getbase()) == "1.2"
    assert hydra.compose(overrides=["+own=1"]) == {"own": 1}

main()
"""


@pytest.mark.slow
def test_a_script_that_uses_hydra_and_mlflow_sends_its_own_code_to_workers(
    store, tmp_path, empty_mlflow_database
):
    (tmp_path / "host.py").write_text(HOST)
    (tmp_path / "host.db").write_bytes(empty_mlflow_database.read_bytes())
    words = [*TINY, "seed=0,1", "model.loss=squared", "callbacks.logs._target_=__main__.Logs"]
    listed = json.dumps([*words, f"store={store}"])
    command = [sys.executable, "host.py", f"+words='{listed}'"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
