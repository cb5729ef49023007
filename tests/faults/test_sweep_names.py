"""A command touches only what it names."""

import os
import shlex
import shutil
from pathlib import Path

import mlflow
import pytest

import risbeam as package
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client, optuna_trials

RANDOM = "evaluate method=random"
STUDY = "tune method=bcd method.iterations=range(1,3)"


@pytest.fixture
def sweep(run):
    def write_and_run(path, *jobs):
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_text(f"jobs: {[*jobs]}")
        return [result["run_id"] for result in run("sweep", path, *SMALL_DATA)]

    return write_and_run


@pytest.fixture
def delete(risbeam, store):
    return lambda name: risbeam("delete", name, f"store={store}")


def ids(store, sweep=None):
    return set(package.results(store, sweep).run_id)


def studies(store):
    return [name.split()[0] for name in optuna_trials(f"sqlite:///{store}/optuna.db")]


@pytest.mark.slow
def test_a_study_goes_without_the_rest_of_its_sweep(sweep, delete, store):
    other, _ = sweep("exp.yaml", RANDOM, f"{STUDY} study.name=side study.max_trials=1")
    # After this edit the first job of the study is known only by its key.
    sweep("exp.yaml", RANDOM, f"{STUDY} study.name=side study.max_trials=2")
    assert len(ids(store, "side")) == 2
    assert delete("side").code == 0
    assert ids(store) == ids(store, "exp") == {other} and studies(store) == []
    assert [run.info.run_id for run in all_runs(mlflow_client(store))] == [other]


@pytest.mark.slow
def test_one_study_of_a_multirun_goes_and_leaves_the_trials_that_it_shares(run, delete, store):
    run(*STUDY.split(), *SMALL_DATA, "-m", "study.name=s1,s2")
    trials = ids(store)
    assert delete("s1").code == 0
    assert studies(store) == ["s2"] and ids(store) == ids(store, "s2") == trials
    assert delete("s2").code == 0 and not ids(store)


@pytest.mark.slow
def test_a_name_of_both_a_sweep_and_a_study_is_refused(sweep, delete, store):
    other, _ = sweep("side.yaml", RANDOM, f"{STUDY} study.name=side")
    refused = delete("side")
    assert refused.code == 2 and "study:side" in refused.err and len(ids(store)) == 3
    assert delete("study:side").code == 0 and ids(store) == {other}


def test_a_path_names_one_file_and_a_bare_name_of_two_is_refused(risbeam, sweep, delete, store):
    (a,), (b,) = sweep("a/exp.yaml", f"{RANDOM} seed=1"), sweep("b/exp.yaml", f"{RANDOM} seed=2")
    assert (ids(store, "a/exp.yaml"), ids(store, Path("b/exp.yaml").resolve())) == ({a}, {b})
    status = risbeam("status", "a/exp.yaml", f"store={store}").out
    assert "a/exp.yaml" in status and "b/exp.yaml" not in status
    for refused in (delete("exp"), risbeam("status", "exp", f"store={store}")):
        assert refused.code == 2 and "a/exp.yaml" in refused.err and "b/exp.yaml" in refused.err
    with pytest.raises(package.InputError, match=r"a/exp\.yaml"):
        package.results(store, "exp")
    assert delete("exp.yaml").code == delete("c/exp.yaml").code == 2
    Path("a/exp.yaml").unlink()
    assert delete("a/exp.yaml").code == 0 and ids(store) == ids(store, "exp") == {b}
    assert delete("a/exp.yaml").code == 2 and ids(store) == {b}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_one_command_in_two_folders_makes_two_sweeps(sweep, delete, store, tmp_path, seed):
    made = []
    for folder, job in (("a", RANDOM), ("b", f"{RANDOM} seed={seed}")):
        (tmp_path / folder).mkdir()
        os.chdir(tmp_path / folder)
        made += sweep("exp.yaml", job)
    refused = delete(shlex.join(["sweep", "exp.yaml", *SMALL_DATA, f"store={store}"]))
    assert refused.code == 2 and "a/exp.yaml and " in refused.err
    assert delete("exp.yaml").code == 0
    assert ids(store) == ids(store, "../a/exp.yaml") == {made[0]}


def test_a_sweep_file_that_moved_is_still_one_sweep(run, sweep, store):
    first = sweep("a/exp.yaml", RANDOM)
    (second,) = run("sweep", "a/exp.yaml", *SMALL_DATA, "seed=1")
    shutil.rmtree("a")
    sweep("b/exp.yaml", RANDOM, f"{RANDOM} seed=2")
    assert {*first, second["run_id"]} < ids(store, "exp") == ids(store, "b/exp.yaml")


@pytest.mark.slow
def test_delete_spares_a_model_on_any_page_of_another_registry(
    run, delete, store, tmp_path, monkeypatch
):
    *kept, _ = (result["run_id"] for result in run("train", *TINY, "seed=0,1,2"))
    shutil.copy(store / "mlflow.db", tmp_path / "registry.db")
    os.environ["MLFLOW_REGISTRY_URI"] = f"sqlite:///{tmp_path}/registry.db"
    client = mlflow_client(store)
    client.create_registered_model("best")
    for run_id in kept:
        client.create_model_version("best", f"runs:/{run_id}/model", run_id)
    search = mlflow.MlflowClient.search_model_versions
    monkeypatch.setattr(
        mlflow.MlflowClient,
        "search_model_versions",
        lambda client, **page: search(client, max_results=1, **page),
    )
    assert delete(package.results(store).sweep[0]).code == 0
    assert ids(store) == {*kept}
    assert all(package.load_model(f"runs:/{run_id}", store) for run_id in kept)


def test_delete_stops_if_the_registry_cannot_be_asked(sweep, delete, store, tmp_path):
    made = sweep("exp.yaml", RANDOM)
    (tmp_path / "registry.db").write_text("not a database" * 100)
    os.environ["MLFLOW_REGISTRY_URI"] = f"sqlite:///{tmp_path}/registry.db"
    stopped = delete("exp")
    assert stopped.code == 1 and "registry.db" in stopped.err and ids(store) == {*made}


def test_delete_takes_no_other_file_for_one_whose_jobs_read_alike(sweep, delete, store):
    (a,) = sweep("a/exp.yaml", f"{RANDOM} fresh=a")
    shutil.rmtree("a")
    sweep("b/exp.yaml", f"{RANDOM} fresh=b")
    assert delete("b/exp.yaml").code == 0 and ids(store) == {a}


@pytest.mark.slow
def test_delete_leaves_another_stores_run_whose_model_it_used(run, risbeam, store, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    shutil.copy(store / "mlflow.db", shared)
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{shared}/mlflow.db"
    (theirs,) = package.run("train", *TINY, "store=theirs")
    run("evaluate", *SMALL_DATA, f"checkpoint=runs:/{theirs['run_id']}")
    assert risbeam("delete", package.results(store).sweep[0], f"store={store}").code == 0
    assert [each.info.run_id for each in all_runs(mlflow_client(shared))] == [theirs["run_id"]]
