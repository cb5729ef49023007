"""A job keeps what it makes, reads what it planned, and is computed again after a fix."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import risbeam as package
from risbeam import InputError
from tests.running import FILE_DATA, TINY

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_every_file_of_a_model_checkpoint_is_kept(run):
    options = {
        "_target_": "pytorch_lightning.callbacks.ModelCheckpoint",
        "filename": "'{epoch}-{val/loss:.0f}'",
        "save_top_k": -1,
    }
    words = [f"callbacks.keep.{key}={value}" for key, value in options.items()]
    (trained,) = run("train", *TINY, "budget.max_epochs=5", *words)
    assert len([*Path(trained["checkpoint"]).with_name("checkpoints").rglob("*.ckpt")]) == 5


@pytest.mark.slow
def test_the_validation_channels_of_an_estimator_are_in_the_key(run):
    words = (*FILE_DATA, "csi=pilots", "csi.pilots=4", "csi.training_samples=50")
    words += ("csi.pilot_power_dbm=-10",)
    few, many = run("evaluate", *words, "data.validation_samples=1,200")
    (fresh,) = run("evaluate", *words, "data.validation_samples=200", "fresh=anew")
    assert few["metrics"] != many["metrics"] == fresh["metrics"]


@pytest.mark.parametrize("size", ["system.elements=64", "system.users=3", "system.direct=true"])
def test_a_size_that_the_file_contradicts_is_refused(run, size):
    run("channels", *FILE_DATA, "out=in.npz")
    for words in (("evaluate",), ("train",), ("solve", "out=out.npz")):
        with pytest.raises(InputError, match=size):
            run(*words, "channels=in.npz", size)


def test_a_key_of_the_scenario_is_refused_beside_a_file(run):
    run("channels", *FILE_DATA, "out=in.npz")
    with pytest.raises(InputError, match=r"system\.rician_factor has no effect"):
        run("evaluate", "channels=in.npz", "system.rician_factor=0,3")


def test_the_noise_in_a_users_own_file_does_not_excuse_its_snr(run):
    np.savez("own.npz", G=np.full((3, 6, 4), 1j), Hr=np.full((3, 2, 6), 1j), noise_dbm=-94)
    with pytest.raises(InputError, match="implausibly high"):
        run("evaluate", "channels=own.npz", "method=random")


@pytest.mark.slow
def test_a_checkpoint_from_another_site_gets_the_files_power_with_its_noise(run):
    run("channels", *FILE_DATA, "out=in.npz")
    (trained,) = run("train", *TINY, *FILE_DATA, "model=dqnn_plus", "system=geometric")
    (tested,) = run("evaluate", "channels=in.npz", f"checkpoint={trained['checkpoint']}")
    assert " 20dBm" in trained["name"] and " 5dBm" in tested["name"]


def test_a_command_does_not_write_over_its_input(run):
    run("channels", *FILE_DATA, "out=in.npz")
    with pytest.raises(InputError, match="overwrite"):
        run("solve", "channels=in.npz", "out=in.npz")


@pytest.mark.parametrize(
    ("words", "best"),
    [
        (["objective=max_min"], "search"),
        (["objective=energy_efficiency"], "gradient"),
        (["surface=star", "surface.behind=[2]"], "gradient"),
    ],
)
@pytest.mark.slow
def test_with_no_method_named_the_best_for_the_problem_is_used(run, words, best):
    few = (*FILE_DATA, "data.test_samples=2", *words)
    assert run("evaluate", *few) == run("evaluate", *few, f"method={best}")


def test_a_method_that_is_named_is_never_replaced(run):
    with pytest.raises(InputError, match="method=search"):
        run("evaluate", "method=search", "objective=energy_efficiency")


def test_a_released_test_on_training_samples_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(FIXTURES / "release_786dacb" / "store.tar.xz", filter="data")
    before = package.results("store")
    on_file = before[before["name"].str.contains("own.npz")]
    trained = on_file[on_file["model"] == "dqnn_plus"].iloc[0]
    wrong = on_file[on_file["name"].str.startswith("checkpoint")].iloc[0]
    words = f"checkpoint=runs:/{trained['run_id']}", "channels=own.npz", "store=store"
    (again,) = package.run("evaluate", *words)
    assert again["metrics"]["test/wsr"] == pytest.approx(trained["test/wsr"], rel=1e-3)
    assert again["metrics"]["test/wsr"] != pytest.approx(wrong["test/wsr"], rel=2e-3)
    assert {*before["run_id"]} < {*package.results("store")["run_id"]}


@pytest.mark.slow
def test_a_file_is_split_by_the_seed(run):
    run("channels", *FILE_DATA, "data.test_samples=100", "out=in.npz")

    def rates(*words):
        (result,) = run("evaluate", "channels=in.npz", "method=exhaustive", "system.bits=1", *words)
        (file,) = Path("store/artifacts", result["run_id"]).rglob("test_rates.npy")
        return {*np.load(file).sum(-1).round(4)}

    whole, first, second = rates(), rates("split=test"), rates("split=test", "data.seed=1")
    assert first != second and first | second < whole
    assert (len(first), len(rates("split=test", "data.test_samples=3"))) == (10, 3)
