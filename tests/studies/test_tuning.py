import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.pruners import NopPruner
from optuna.samplers import RandomSampler

from risbeam.config.overrides import parse
from risbeam.config.search_space import parse_search_space
from risbeam.store import locks
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.trials import SharedStudy
from tests.running import TINY, all_runs, finish, mlflow_client, optuna_trials, start

RATE = "budget.learning_rate=tag(log,interval(1e-6,1e-1))"


def test_hydras_ranges_become_distributions():
    words = ["a=interval(1,5)", "b=int(interval(1,5))", "c=range(2,9,3)", "d=choice(x,y)", RATE]
    assert list(parse_search_space([*map(parse, words)]).values()) == [
        FloatDistribution(1, 5),
        IntDistribution(1, 5),
        IntDistribution(2, 8, step=3),
        CategoricalDistribution(["x", "y"]),
        FloatDistribution(1e-6, 1e-1, log=True),
    ]


@pytest.mark.slow
def test_pruned_trials_are_closed_and_leave_nothing_behind(result_of, store):
    words = (RATE, "model.activation=tanh,arctan", "budget.max_epochs=3", "study.pruning=true")
    result = result_of("tune", *TINY, *words, "study.max_trials=8")
    states = [trial["state"] for trial in result["trials"]]
    assert len(states) == 8 and set(states) == {"complete", "pruned"}
    runs = all_runs(mlflow_client(store))
    assert sum(run.info.status == "KILLED" for run in runs) == states.count("pruned")
    assert len(list(store.rglob("*.pt"))) == states.count("complete")


@pytest.mark.slow
def test_a_diverged_trial_is_a_bad_trial_and_not_the_end(result_of):
    result = result_of(
        "tune", *TINY, "budget.learning_rate=choice(1e-3,1e30)", "seed=1", "study.max_trials=5"
    )
    outcomes = {(t["params"]["budget.learning_rate"], t["state"]) for t in result["trials"]}
    assert outcomes == {(1e-3, "complete"), (1e30, "fail")}


@pytest.mark.slow
def test_a_setting_that_matters_at_one_end_names_another_study(result_of):
    words = ("tune", *TINY, "csi.eta=interval(0,0.6)", "study.max_trials=1")
    few, many = (result_of(*words, f"csi.draws={draws}") for draws in (1, 4))
    assert few["study_run_id"] != many["study_run_id"]


@pytest.mark.slow
def test_workers_share_a_study_and_stop_at_its_total(store, tmp_path):
    words = ("tune", *TINY, RATE, "study.max_trials=6", "budget.max_epochs=8", f"store={store}")
    workers = [start(words, tmp_path / f"{number}.log") for number in range(3)]
    assert [finish(worker) for worker in workers] == [0, 0, 0]
    (trials,) = optuna_trials(f"sqlite:///{store}/optuna.db").values()
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 6
    claims = [log.read_text().count(": trial ") for log in tmp_path.glob("*.log")]
    assert sum(claims) == 6 and max(claims) < 6


def test_a_trial_that_ends_while_another_worker_looks_at_it_stays_finished(store, monkeypatch):
    (folder := Store(store)).create()
    rules = {"val/loss": "minimize"}, RandomSampler(), NopPruner()
    shared = SharedStudy(folder, Servers(), "key", "title", *rules)
    trial = shared.study.ask()
    monkeypatch.setattr(locks, "is_held", lambda path: not shared.study.tell(trial, 1.0))
    assert [each.state.name for each in shared.requeue_abandoned()] == ["COMPLETE"]


@pytest.mark.slow
def test_a_study_on_a_file_travels_to_parallel_workers(run):
    run("channels", "system.elements=6", "data.test_samples=40", "out=in.npz")
    words = ("tune", "channels=in.npz", "method=ao", "method.starts=1,2", "study.sampler=grid")
    (shared,) = run(*words, "study.workers=2", "launcher=parallel", "threads=1")
    assert [trial["params"] for trial in shared["trials"]] == [{"method.starts": n} for n in (1, 2)]
