import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from risbeam.cli.arguments import COMMANDS
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from tests.running import FILE_DATA, SMALL_DATA, TINY, all_runs, histories, mlflow_client


@pytest.mark.parametrize("command", COMMANDS)
def test_help(risbeam, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        risbeam(command, "--help")
    assert f"risbeam {command}" in capsys.readouterr().out


def test_the_paper_budget_and_scenario_are_the_papers(risbeam):
    config = yaml.safe_load(risbeam("train", "budget=paper", "--cfg", "job").out)
    expected = {"train_samples": 200_000, "batch_size": 1024, "max_epochs": 1500, "patience": 50}
    expected |= {"learning_rate": 1e-3, "decay_factor": 0.8, "decay_patience": 20}
    expected |= {"min_learning_rate": 5e-5, "schedule": "plateau", "mixed_precision": False}
    assert config["budget"] | expected == config["budget"]
    assert config["data"]["validation_samples"] == config["data"]["test_samples"] == 1000
    defaults = json.loads(json.dumps(asdict(Scenario()) | asdict(Link())))
    assert (config["surface"]["name"], config["objective"]) == ("ideal", "wsr")
    del defaults["surface"], defaults["objective"], defaults["csi"]
    assert config["system"] | {"eta": config["csi"]["eta"]} == defaults


def test_a_run_is_logged_in_full(result_of, store):
    result = result_of("train", *TINY, "model=idqnn", "model.lambda=0.2", "seed=7")
    client = mlflow_client(store)
    (run,) = all_runs(client)
    assert (run.info.run_id, run.info.status) == (result["run_id"], "FINISHED")
    assert run.info.run_name == "idqnn N=4 b=2 5dBm c=1 lambda=0.2 smoke seed=7"
    assert {
        "seed": "7",
        "system.elements": "4",
        "model.lambda": "0.2",
    }.items() <= run.data.params.items()
    assert {"version.torch", "mlflow.source.git.commit"} <= run.data.tags.keys()
    for name, value in result["metrics"].items():
        assert run.data.metrics.get(name.replace("/", "_kept/"), run.data.metrics[name]) == value
    logged = histories(client, run)
    for name in ("val/wsr_soft", "val/wsr_hard", "val/gap", "val/f_cons", "quantizer/rho_3"):
        assert [step for step, _ in logged[name]] == [0, 1]
    assert logged["train/learning_rate"] == [(0, 1e-3), (1, 1e-3)]
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert files == {"config.yaml", "model", "model.pt", "quantizer.png", "test_rates.npy"}
    assert len(list(store.rglob("*.pt"))) == 1
    assert torch.load(result["checkpoint"], weights_only=True)["format_version"] == 1


def test_names_tell_runs_apart(result_of):
    words = ("system.elements=4", "budget=smoke", "budget.learning_rate=0.1,0.01", "data.seed=3")
    assert [result["name"] for result in result_of("train", "-m", *words)] == [
        f"dqnn N=4 b=2 5dBm c=1 smoke seed=0 learning_rate={rate} data.seed=3"
        for rate in (0.1, 0.01)
    ]


@pytest.mark.slow
def test_training_learns(result_of):
    words = ("system.elements=8", "budget=smoke", "budget.max_epochs=25")
    learned = result_of("train", *words)["metrics"]["test/wsr"]
    assert learned > result_of("evaluate", *words, "method=random")["metrics"]["test/wsr"] + 0.5


@pytest.mark.parametrize(
    "words",
    [
        "system.bits=1 csi.eta=0.4",
        "system.bits=null model=idqnn",
        "system.bits=4 system.users=3 system.direct=true system.weights=[1,2,3]",
        "model.activation=sigmoid",
        "model=unfolded system.bits=3 system.power_dbm=12",
    ],
)
@pytest.mark.slow
def test_train_evaluate_and_solve_agree_on_a_checkpoint(risbeam, result_of, words):
    trained = result_of("train", *TINY, *words.split())
    checkpoint = f"checkpoint={trained['checkpoint']}"
    evaluated = result_of("evaluate", checkpoint, *SMALL_DATA[1:])
    assert evaluated["metrics"]["test/wsr"] == trained["metrics"]["test/wsr"]
    scenario = [word for word in words.split() if not word.startswith("model")]
    assert risbeam("channels", *SMALL_DATA, *scenario, "out=test set.npz").code == 0
    if "csi.eta=0.4" in words:  # The file holds true channels, and `solve` takes estimates.
        arrays = dict(np.load("test set.npz"))
        gains = {name: arrays[name] * 1.4**-0.5 for name in arrays.keys() & {"G", "Hr", "Hd"}}
        np.savez("test set.npz", **arrays | gains)
    assert risbeam("solve", checkpoint, "channels=test set.npz", "out=solved.npz").code == 0
    with np.load("solved.npz") as solved:
        assert solved["wsr"].mean() == pytest.approx(trained["metrics"]["test/wsr"])
        assert ("level" in solved) == ("null" not in words)


@pytest.mark.slow
def test_unfolded_is_trained_once_for_all_sizes_and_can_be_polished(result_of, store):
    words = ("model=unfolded", "train_at.elements=4", "system.elements=4,12")
    small, large = result_of("train", "-m", *TINY, *words)
    assert small["checkpoint"] == large["checkpoint"] and len(list(store.rglob("*.pt"))) == 1
    polish = (f"checkpoint={large['checkpoint']}", "method=search", "method.start=checkpoint")
    polished = result_of("evaluate", *SMALL_DATA, "system.elements=12", *polish)
    assert polished["metrics"]["test/wsr"] > large["metrics"]["test/wsr"] + 1e-4
    assert large["metrics"]["test/wsr"] > small["metrics"]["test/wsr"]


@pytest.mark.slow
def test_minimum_rates_are_learned_and_reported(result_of):
    words = ("train", "system.elements=8", "budget=smoke", "budget.max_epochs=25")
    words += ("system.weights=[0.95,0.05]", "qos.min_rates=[0,1]")
    free, bound = (result_of(*words, f"qos.penalty={weight}")["metrics"] for weight in (0, 20))
    assert free["test/min_rate_share"] < 0.1 and bound["test/min_rate_share"] > 0.7


@pytest.mark.slow
def test_work_is_known_by_its_settings_and_file_contents(risbeam, result_of):
    def run_id(*words):
        return result_of("train", *TINY, *FILE_DATA, *words)["run_id"]

    plain = run_id()
    assert run_id("system.weights=[0.5,0.5]", "system.power_dbm=5", "study.max_trials=9") == plain
    assert run_id("fresh=again") == run_id("fresh=again") != plain
    assert run_id("fresh=true") != plain
    risbeam("channels", *FILE_DATA, "out=first.npz")
    shutil.copy("first.npz", "second.npz")
    from_file = run_id("channels=first.npz")
    assert run_id("channels=second.npz") == from_file != plain
    risbeam("channels", *FILE_DATA, "data.seed=1", "out=first.npz")
    assert run_id("channels=first.npz") != from_file


@pytest.mark.slow
def test_methods_can_meet_the_part_of_a_file_that_training_held_out(risbeam, result_of, store):
    risbeam("channels", *FILE_DATA, "out=own.npz")
    trained = result_of("train", *TINY, *FILE_DATA, "channels=own.npz")
    words = ("evaluate", *FILE_DATA, "channels=own.npz", f"checkpoint={trained['checkpoint']}")
    unsaid, held_out = result_of(*words), result_of(*words, "split=test")
    assert held_out["metrics"].items() <= trained["metrics"].items()
    assert unsaid["metrics"]["test/wsr"] == trained["metrics"]["test/wsr"]
    Path("own.yaml").write_text("shared: ['system.power_dbm=0,5']\njobs: [train, evaluate]")
    result_of("sweep", "own", *TINY, *FILE_DATA, "channels=own.npz")
    assert risbeam("report", f"store={store}").code == 0


def test_a_key_that_the_command_does_not_read_is_pointed_out(risbeam):
    assert (
        "model has no effect on `evaluate`" in risbeam("evaluate", "model=idqnn", "--dry-run").err
    )


@pytest.mark.slow
def test_solve_and_import_need_neither_lightning_nor_mlflow(risbeam, tmp_path):
    risbeam("channels", *FILE_DATA, "out=in.mat")
    script = (
        "import sys, risbeam; assert 'torch' not in sys.modules;"
        "from risbeam.cli.main import main;"
        "assert main(['solve', 'channels=in.mat', 'out=out.mat', 'method=random']) == 0;"
        "risbeam.solve('in.mat', 'random');"
        "assert not {'mlflow', 'pytorch_lightning', 'optuna'} & set(sys.modules)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert "L = 40" in finished.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"in.mat", "out.mat"}


@pytest.mark.slow
def test_an_unfolded_checkpoint_serves_other_arrays_and_direct_links(result_of):
    trained = result_of("train", "model=unfolded", *TINY, "system.columns=4")
    words = ("evaluate", f"checkpoint={trained['checkpoint']}", *SMALL_DATA, "system.elements=10")
    blocked, direct = (result_of(*words, f"system.direct={on}") for on in ("false", "true"))
    assert direct["metrics"]["test/wsr"] > blocked["metrics"]["test/wsr"]
