"""Typed keys beat a chosen YAML, and that beats a checkpoint and a file."""

from pathlib import Path

import numpy as np
import pytest

import risbeam as package
from risbeam import InputError
from tests.running import FILE_DATA, TINY

RANDOM = ("evaluate", "method=random", "channels=f.npz")


@pytest.fixture
def params(store):
    """The config of a result's run."""

    def of(result):
        runs = package.results(store=store).set_index("run_id")
        return runs.loc[result["run_id"]]

    return of


@pytest.fixture
def file(run):
    levels = "system.power_dbm=10", "system.noise_dbm=-110", "system.bits=1"
    run("channels", *FILE_DATA, *levels, "out=f.npz")


def test_a_mapping_replaces_only_its_own_keys_of_a_file(run, file):
    (dotted,) = run(*RANDOM, "system.power_dbm=3")
    assert run(*RANDOM, "system={power_dbm:3}")[0]["run_id"] == dotted["run_id"]


def test_a_scenario_beside_a_file_leaves_the_file_its_resolution(run, file, params):
    assert params(*run(*RANDOM, "system=paper"))["system.bits"] == 1


@pytest.mark.slow
def test_a_group_in_study_space_is_searched_though_the_file_names_its_own(run, file):
    space = "study.space=['surface=choice(ideal,varactor)']"
    words = "method=bcd", "channels=f.npz", "study.max_trials=2", "study.sampler=grid"
    (study,) = run("tune", *words, space)
    rates = {trial["params"]["surface"]: trial["metrics"]["test/wsr"] for trial in study["trials"]}
    for surface, rate in rates.items():
        (alone,) = run("evaluate", *words[:2], "split=test", f"surface={surface}")
        assert rate == alone["metrics"]["test/wsr"]
    assert len({*rates.values()}) == 2


@pytest.mark.slow
def test_an_experiment_file_beats_a_checkpoint(run, params):
    (trained,) = run("train", *TINY, "system.power_dbm=10")
    Path("own/experiment").mkdir(parents=True)
    text = "# @package _global_\nobjective: max_min\ncsi: {eta: 0.25}\nsystem: {weights: [1, 2]}"
    Path("own/experiment/harder.yaml").write_text(text)
    tested = "evaluate", f"checkpoint={trained['checkpoint']}", "data.test_samples=10"
    (chosen,) = run(*tested, "+experiment=harder", config_dir="own")
    (typed,) = run(*tested, "objective=max_min", "csi.eta=0.25", "system.weights=[1,2]")
    assert chosen["run_id"] == typed["run_id"] and params(chosen)["system.power_dbm"] == 10
    (last,) = run(*tested, "+experiment=harder", "csi.eta=0.5", config_dir="own")
    assert params(last)["csi.eta"] == 0.5
    with pytest.raises(InputError, match=r"method\.effort"):
        run(*tested, "method.effort=3")


@pytest.mark.slow
def test_a_rerun_refuses_a_file_that_has_changed(run, file):
    (first,) = run(*RANDOM)
    again = "rerun", f"runs:/{first['run_id']}"
    assert run(*again)[0]["run_id"] == first["run_id"]
    arrays = dict(np.load("f.npz"))
    np.savez("f.npz", **arrays | {"G": arrays["G"] * 2})
    with pytest.raises(InputError, match="channels="):
        run(*again)
    assert run(*again, "channels=f.npz")[0]["metrics"]["test/wsr"] > first["metrics"]["test/wsr"]


@pytest.mark.parametrize("line", ["evaluate model=unfolded", "train imitation.epochs=1"])
def test_a_key_that_does_nothing_on_its_line_of_a_sweep_file_is_refused(risbeam, line):
    Path("mine.yaml").write_text(f"shared: [model.c=3]\njobs: [train, evaluate, {line}]")
    refused = risbeam("sweep", "mine", "--dry-run")
    assert refused.code == 2 and line.split()[1].partition("=")[0] in refused.err
    Path("mine.yaml").write_text("shared: [model.c=3]\njobs: [train, evaluate]")
    assert risbeam("sweep", "mine", "--dry-run").code == 0


def test_a_solution_in_a_sweep_is_scored_on_the_samples_of_the_other_jobs(run, file):
    run("solve", "method=bcd", "channels=f.npz", "out=s.npz")
    jobs = "evaluate solution=s.npz", "evaluate method=bcd csi=pilots csi.training_samples=20"
    Path("mine.yaml").write_text(f"shared: [channels=f.npz]\njobs: {[*jobs]}")
    given, _ = run("sweep", "mine")
    rates = np.load("s.npz")["rates"]
    (alone,) = run("evaluate", "solution=s.npz", "channels=f.npz", "split=test")
    assert given["run_id"] == alone["run_id"]
    assert given["metrics"]["test/wsr"] != pytest.approx(rates.sum(-1).mean())
