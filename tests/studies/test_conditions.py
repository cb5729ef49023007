"""Conditional ranges, enqueued trials, time-outs and importances."""

import optuna
import pytest

from risbeam import InputError, load_study
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client

MODELS = ("model=choice(dqnn,unfolded)", "model.c=interval(1,60)", "model.steps=choice(4,8)")
UNTRAINED = (*TINY, "budget.max_epochs=0")


def params_of(result):
    return [trial["params"] for trial in result["trials"]]


@pytest.mark.slow
def test_a_range_is_drawn_only_where_it_is_read_and_no_point_is_repeated(result_of):
    tried = params_of(result_of("tune", *UNTRAINED, *MODELS, "study.max_trials=7"))
    keys = {(params["model"], *sorted(params)) for params in tried}
    assert keys == {("dqnn", "model", "model.c"), ("unfolded", "model", "model.steps")}
    assert len({str(params) for params in tried}) == 7


@pytest.mark.slow
def test_a_conditional_grid_has_each_real_point_once(result_of):
    ranges = ("system.bits=choice(1,null)", "model.c=choice(2,3)", "study.sampler=grid")
    result = result_of("tune", *UNTRAINED, *ranges)
    assert sorted(params_of(result), key=str) == [
        {"model.c": 2, "system.bits": 1},
        {"model.c": 3, "system.bits": 1},
        {"system.bits": None},
    ]
    assert result["stop_reason"] == "every value has been tried"


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("model.lambda=interval(0,1)", "model.lambda"),
        ("csi.draws=choice(2,4)", "csi.draws cannot be tuned"),
        ("study.enqueue=['modle.c=5']", "modle.c has no range.*model.c"),
        ("study.enqueue=['model=dqnn model.c=61']", "outside its range, 1.0 to 60.0"),
        ("study.enqueue=['model=idqnn']", "outside its range, dqnn, unfolded"),
        ("study.enqueue=['model=unfolded model.c=5']", "would not read model.c"),
        ("study.enqueue=['model.c=5']", "would not read model.c with model=unfolded model.steps=4"),
        ("study.timeout=0", "study.timeout"),
    ],
)
def test_what_no_trial_could_use_is_refused(run, store, word, named):
    with pytest.raises(InputError, match=named):
        run("tune", *TINY, *MODELS, word)
    assert not (store / "records").exists()


@pytest.mark.slow
def test_enqueued_trials_run_first_and_once(result_of):
    queue = "study.enqueue=['model=unfolded model.steps=8','model=dqnn model.c=5']"
    words = ("tune", *UNTRAINED, *MODELS, queue)
    first = [{"model": "unfolded", "model.steps": 8}, {"model": "dqnn", "model.c": 5.0}]
    assert params_of(result_of(*words, "study.max_trials=2")) == first
    longer = params_of(result_of(*words, "study.max_trials=4"))
    assert longer[:2] == first and not any(params in first for params in longer[2:])


@pytest.mark.slow
def test_a_study_that_timed_out_goes_on_to_the_same_end(risbeam, result_of, store):
    words = ("tune", *UNTRAINED, "model.c=interval(1,60)", "study.max_trials=3")
    stopped = result_of(*words, "study.timeout=0.001")
    assert (len(stopped["trials"]), stopped["stop_reason"]) == (1, "study.timeout was reached")
    assert "1 left" in risbeam(*words, f"store={store}", "--dry-run").out
    assert len(result_of(*words, "study.timeout=0.001")["trials"]) == 2
    ended = result_of(*words, "study.timeout=600")
    assert ended["stop_reason"] == "it has all its 3 trials"
    assert params_of(ended) == params_of(result_of(*words, "fresh=again"))


@pytest.mark.slow
def test_a_named_study_goes_on_without_the_choice_of_an_interrupted_trial(run, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    words = ("tune", *UNTRAINED, "study.name=s", "study.sampler=grid")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("risbeam.studies.engine.run_once", interrupt)
        run(*words, "model=choice(unfolded,dqnn,dqnn_plus)")
    (result,) = run(*words, "model=choice(dqnn,dqnn_plus)")
    assert params_of(result) == [{"model": "dqnn"}, {"model": "dqnn_plus"}]


def test_the_workers_of_one_launch_share_its_clock(result_of):
    words = ("tune", *UNTRAINED, "model.c=interval(1,60)", "study.workers=3")
    assert len(result_of(*words, "study.timeout=0.001")["trials"]) == 1


@pytest.mark.slow
def test_a_calibration_goes_on_until_it_has_a_lambda(result_of):
    stopped = result_of("calibrate", *TINY, "study.max_trials=4", "study.timeout=0.001")
    assert len(stopped["trials"]) == 2 and stopped["metrics"]["lambda"] > 0


@pytest.mark.slow
def test_the_key_that_matters_is_named_in_the_run_and_the_report(run, store, tmp_path):
    ranges = ("system.power_dbm=interval(-20,20)", "method.effort=choice(1,2)")
    (result,) = run("tune", *SMALL_DATA, *ranges, "study.max_trials=12", "study.sampler=random")
    expected = optuna.importance.get_param_importances(load_study("tune", store))
    assert result["importances"] == pytest.approx(expected)
    assert expected["system.power_dbm"] > 0.7
    (parent,) = (
        r for r in all_runs(mlflow_client(store)) if r.data.tags["risbeam.kind"] == "study"
    )
    assert parent.data.metrics["importance/system.power_dbm"] == expected["system.power_dbm"]
    run("report", "out=report")
    (table,) = tmp_path.glob("report/*importances.csv")
    assert f"{expected['system.power_dbm']:.6g}" in table.read_text()
