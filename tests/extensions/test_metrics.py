"""`metrics=[NAME]` logs a user's metric, and never trains a model again."""

import numpy as np
import pytest

import risbeam as package
from risbeam.store.archive import Archive
from risbeam.training import fit
from tests.running import FILE_DATA, SMALL_DATA, TINY, all_runs, mlflow_client

NETWORK = """
import torch, risbeam
risbeam.register_backbone("single", lambda inputs, outputs: torch.nn.Linear(inputs, outputs))
"""
METRIC = """
SCALE = {}
def first(outcome):
    return SCALE * outcome.rates[..., 0]
risbeam.register_metric("first", first)
"""


def register_first(scale=1.0, name="first"):
    package.register_metric(name, lambda outcome: scale * outcome.rates[..., 0])


def ratio(metrics, name="first"):
    return pytest.approx(metrics[f"test/{name}"] / metrics["test/rate_user_1"])


def forbid_training(monkeypatch):
    monkeypatch.setattr(fit, "fit", lambda *_: pytest.fail("it was trained again"))


@pytest.mark.slow
def test_a_metric_that_is_added_or_edited_only_tests_a_model_again(
    run, store, tmp_path, monkeypatch
):
    plugin = tmp_path / "lab.py"
    plugin.write_text(NETWORK)
    words = ("train", *TINY, "plugins=[lab.py]", "model.backbone=single", "archive=numbers.db")
    (trained,) = run(*words)
    forbid_training(monkeypatch)
    for scale in (3, 2, 3):
        plugin.write_text(NETWORK + METRIC.format(scale))
        (tested,) = run(*words, "metrics=[first]")
        assert tested["metrics"].items() > trained["metrics"].items()
        (logged,) = all_runs(mlflow_client(store))
        archive = Archive("numbers.db")
        archived = archive.run(archive.outcome(archive.manifests()[-1].jobs[0].key).run)
        row = package.results(store).iloc[0]
        places = tested["metrics"], logged.data.metrics, archived.metrics, row
        assert [*map(ratio, places)] == [scale] * 4
    assert run(*words) == [trained]


@pytest.mark.slow
def test_each_trial_of_a_finished_study_gets_the_metric(run, store, monkeypatch):
    words = ("calibrate", *TINY, "study.seeds=[0,1]")
    register_first(2)
    (first,) = run(*words, "metrics=[first]")
    forbid_training(monkeypatch)
    register_first(0.5)
    (again,) = run(*words, "metrics=[first]")
    for result, scale in ((first, 2), (again, 0.5)):
        assert [ratio(each["metrics"]) for each in (result, *result["trials"])] == [scale] * 3
    assert [ratio(each.data.metrics) for each in all_runs(mlflow_client(store))] == [0.5] * 5


@pytest.mark.slow
def test_one_job_with_two_sets_of_metrics_gets_both(risbeam, run, store):
    register_first(2, "a")
    register_first(3, "b")
    words = ("evaluate", *SMALL_DATA, "method=random")
    run(*words)
    assert "1 left" in risbeam(*words, "metrics=[a]", f"store={store}", "--dry-run").out
    a, b = run(*words, "metrics=[a],[b]")
    assert a["run_id"] == b["run_id"]
    assert (ratio(a["metrics"], "a"), ratio(b["metrics"], "b")) == (2, 3)


def test_solve_and_a_file_of_solutions_give_the_metric(run):
    register_first()
    run("channels", *FILE_DATA, "out=h.npz")
    (solved,) = run("solve", "channels=h.npz", "method=random", "metrics=[first]", "out=s.npz")
    (scored,) = run("evaluate", "channels=h.npz", "solution=s.npz", "metrics=[first]")
    mean = pytest.approx(np.load("s.npz")["rates"][:, 0].mean(), rel=1e-5)
    assert solved["metrics"]["test/first"] == mean and scored["metrics"]["test/first"] == mean


def test_a_metric_that_fails_leaves_the_run_finished(risbeam, run, store):
    package.register_metric("broken", lambda outcome: outcome.rates)
    words = ("evaluate", *SMALL_DATA, "method=random")
    finished = run(*words)
    with pytest.raises(package.RisbeamError, match="metric 'broken' must return one real number"):
        run(*words, "metrics=[broken]")
    assert run(*words) == finished


def test_an_unknown_metric_is_refused_before_any_job(risbeam, tmp_path):
    register_first()
    finished = risbeam("train", *TINY, "metrics=[frist]")
    assert finished.code == 2 and "'frist'" in finished.err and "are: first" in finished.err
    assert not (tmp_path / "mlruns").exists()
