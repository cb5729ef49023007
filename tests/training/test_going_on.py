"""`init`, and the group `scheduler`."""

import pytest

from risbeam import InputError, load_model
from risbeam.store.folder import Store
from tests.running import SMALL_DATA, TINY, mlflow_client

BUDGET = (*TINY[1:],)


def rates_of(result, store):
    (record,) = (run for run in Store(store).runs() if run.run_id == result["run_id"])
    return [epoch["train/learning_rate"] for epoch in record.history]


@pytest.mark.parametrize("model", ["model=idqnn", "model=idqnn_plus", "model=unfolded"])
@pytest.mark.slow
def test_a_training_starts_where_another_ended_and_links_to_it(run, store, model):
    (first,) = run("train", *TINY, model, "system.bits=1", "system.power_dbm=9")
    init = f"init=runs:/{first['run_id']}"
    (kept,) = run("train", *BUDGET, init, "budget.max_epochs=0")
    for metric in ("test/wsr", "lambda"):
        assert kept["metrics"][metric] == first["metrics"][metric]
    (further,) = run("train", *BUDGET, init, "csi.eta=0.2", "surface=varactor", "seed=1")
    before, after = (load_model(r["checkpoint"]).network.state_dict() for r in (first, further))
    moved = [(after[name] - before[name]).abs().max() for name in before if "norm" not in name]
    assert max(moved) > 0
    logged = mlflow_client(store).get_run(further["run_id"]).data
    assert logged.tags["risbeam.init_run"] == first["run_id"]
    assert run("rerun", f"runs:/{further['run_id']}") == [further]
    by_path = (f"init={first['checkpoint']}", "budget.max_epochs=0")
    assert run("train", *BUDGET, *by_path)[0]["run_id"] == kept["run_id"]


@pytest.mark.slow
def test_weights_that_do_not_fit_are_refused_by_key(run):
    paper, preset = run("train", *TINY, "model=dqnn,dqnn_plus", "budget.max_epochs=0")
    for word, named in [
        ("system.elements=6", "system.elements is 6 here and 4 there"),
        ("system.bits=1", "system.bits is 1 here and 2 there"),
        ("model=unfolded", "a checkpoint of model=dqnn"),
        ("model.precoder=closed_form", "model.precoder is closed_form here and learned there"),
    ]:
        with pytest.raises(InputError, match=named):
            run("train", *BUDGET, f"init={paper['checkpoint']}", word)
    (larger,) = run("train", *BUDGET, f"init={preset['checkpoint']}", "system.elements=9")
    assert larger["name"].startswith("dqnn_plus N=9")


def test_the_keys_of_the_checkpoints_model_can_be_set(run):
    (first,) = run("train", *TINY, "model=idqnn", "model.c=4", "model.lambda=0.1")
    (further,) = run("train", *BUDGET, f"init={first['checkpoint']}", "model.lambda=0.5")
    assert further["name"].startswith("idqnn N=4 b=2 5dBm c=4 lambda=0.5")


@pytest.mark.slow
def test_a_study_tunes_a_fine_tuning_on_a_file(run):
    (first,) = run("train", *TINY, "system.elements=6", "model.activation=arctan")
    run("channels", *SMALL_DATA, "system.elements=6", "data.test_samples=200", "out=mine.npz")
    words = (f"init={first['checkpoint']}", "channels=mine.npz", "optimizer=choice(adam,sgd)")
    (tuned,) = run("tune", *BUDGET, *words)
    assert load_model(tuned["checkpoint"]).settings.activation == "arctan"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("scheduler=none", [1, 1, 1, 1]),
        ("scheduler=step scheduler.step_size=2", [1, 1, 0.5, 0.5]),
        (
            "scheduler=exponential scheduler.gamma=0.5 +scheduler.interval=step",
            [1, 1 / 4, 1 / 16, 1 / 64],
        ),
        ("scheduler=plateau scheduler.patience=0 scheduler.monitor=quantizer/c", [1, 1, 0.5, 0.25]),
    ],
)
def test_a_scheduler_sets_the_rate(run, store, words, expected):
    (result,) = run("train", *TINY, "budget.max_epochs=4", *words.split())
    assert rates_of(result, store) == pytest.approx([1e-3 * share for share in expected])


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("scheduler=step +scheduler.steps=2", "scheduler does not suit"),
        ("+scheduler.gamma=2", "scheduler must be"),
        ("scheduler=step +scheduler.interval=batch", "scheduler.interval"),
        ("scheduler=step budget.schedule=cosine,plateau", "with this scheduler"),
        ("scheduler=step imitation.method=two_beams imitation.epochs=1", "imitation.rate_share"),
    ],
)
def test_a_scheduler_that_cannot_work_is_refused(run, words, named):
    with pytest.raises(InputError, match=named):
        run("train", *TINY, *words.split())
