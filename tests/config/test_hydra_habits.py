import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running import FILE_DATA, SMALL_DATA, TINY, all_runs, mlflow_client

RANDOM = ("evaluate", *SMALL_DATA[:3], "method=random")


@pytest.fixture
def experiment(tmp_path):
    def write(text):
        (tmp_path / "own" / "experiment").mkdir(parents=True, exist_ok=True)
        (tmp_path / "own" / "experiment" / "x.yaml").write_text(f"# @package _global_\n{text}")
        return "--config-dir", "own", "+experiment=x"

    return write


@pytest.mark.slow
def test_a_key_that_nothing_reads_is_named_with_the_nearest_real_one(risbeam, experiment):
    for text, words, named in [
        ("sytem: {elements: 8}", (), ("sytem.elements", "system.elements")),
        ("csi: {etta: 1}", (), ("csi.etta", "csi.eta")),
        ("", ("+trainer.max_epochs=1",), ("trainer.max_epochs", "budget.max_epochs")),
    ]:
        refused = risbeam("train", *experiment(text), *words, "--dry-run")
        assert refused.code == 2 and all(key in refused.err for key in named)
    own = experiment("size: 6\nsystem: {users: '${size}'}")
    assert "K=6" in risbeam("train", *own, "--dry-run").out
    assert risbeam("train", "-m", "+n=4,6", "system.elements=${n}", "--dry-run").err == ""


@pytest.mark.slow
def test_an_experiment_file_can_hold_the_sweep(risbeam, experiment):
    params = "sweeper: {params: {seed: 'range(3)', model: 'dqnn,unfolded'}}"
    own = experiment(f"hydra: {{mode: MULTIRUN, {params}}}")
    assert "6 jobs" in risbeam("train", *own, "--dry-run").out
    assert "4 jobs" in risbeam("train", *own, "seed=5,6", "--dry-run").out
    single = risbeam("train", *experiment(f"hydra: {{{params}}}"), "--dry-run")
    assert "1 jobs" in single.out and "only with -m" in single.err
    own = experiment("hydra: {sweeper: {params: {model.c: 'interval(1,9)'}}}")
    assert "over model.c" in risbeam("tune", *own, "--dry-run").out


def test_glob_sweeps_a_group(risbeam):
    listed = risbeam("train", "-m", "model=glob(*,exclude=[idqnn,*_plus])", "--dry-run").out
    assert "2 jobs" in listed and " unfolded " in listed and " dqnn " in listed


def test_the_time_and_the_jobs_number_are_resolved_once(result_of, store):
    words = ("-m", "note=t${now:%f}", "seed=${hydra:job.num}", "system.bits=1,2")
    results = result_of(*RANDOM, *words)
    assert [result["name"].split()[-2] for result in results] == ["seed=0", "seed=1"]
    tags = mlflow_client(store).get_run(results[1]["run_id"]).data.tags
    assert result_of(*shlex.split(tags["risbeam.command"])[1:]) == results[1]


@pytest.mark.slow
def test_a_runs_config_runs_it_again(result_of, risbeam, store):
    words = (
        "model=idqnn",
        "model.lambda=0.2",
        "optimizer=sgd",
        "+model.backbone_options.width=0.1",
    )
    risbeam("channels", *FILE_DATA, "out=in.npz")
    jiang = ("evaluate", "system=jiang2021", "method=random", "data.test_samples=9")
    for job in [("train", *TINY, *words), (*RANDOM[:1], "channels=in.npz", "split=test"), jiang]:
        first = result_of(*job)
        config = store / "artifacts" / first["run_id"] / "artifacts" / "config.yaml"
        assert result_of("rerun", config) == first
        anew = result_of("rerun", f"runs:/{first['run_id']}", "fresh=again")
        assert anew["metrics"] == first["metrics"]
    assert len(all_runs(mlflow_client(store))) == 6


def test_a_size_that_the_file_contradicts_is_refused(risbeam):
    risbeam("channels", *FILE_DATA, "out=in.npz")
    words = ("evaluate", "channels=in.npz", "--dry-run")
    assert risbeam(*words, "system.users=2").err == ""
    for size in ("system.direct=true", "system.antennas=4,8"):
        refused = risbeam(*words, "-m", size)
        assert refused.code == 2 and size.partition("=")[0] in refused.err


def test_help_lists_the_keys_and_info_the_defaults(risbeam, capsys):
    with pytest.raises(SystemExit):
        risbeam("train", "--help")
    shown = capsys.readouterr().out
    assert "optimizer=adam|adamw|sgd" in shown and "budget.learning_rate=0.002" in shown
    command = [sys.executable, "-m", "risbeam", "train", "model=idqnn", "--info", "defaults"]
    assert "model/idqnn" in subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("risbeam cal", "calibrate"),
        pytest.param(
            "risbeam train model=unfolded model.pro", "model.proposals=", marks=pytest.mark.slow
        ),
        ("risbeam train -m optimizer=sgd,ad", "sgd,adam sgd,adamw"),
    ],
)
def test_bash_completes(line, offered):
    script = (
        'eval "$(risbeam -sc install=bash)"; COMP_WORDBREAKS==; COMP_POINT=${#COMP_LINE};'
        "_risbeam risbeam; echo ${COMPREPLY[*]}"
    )
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"COMP_LINE": line, "PATH": path}
    shell = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert (shell.stdout.strip(), shell.stderr) == (offered, "")
