import math

import optuna
import pytest

from risbeam.studies.c_search import ComparativeSampler, FactorSampler
from risbeam.studies.options import StudySettings
from tests.running import TINY, all_runs, mlflow_client, optuna_trials

CLOSE, WIDE = 0.001, 0.02


def walk(outcomes, **settings):
    """Feed Algorithm 1 (hard WSR, gap) pairs, with a new sampler each time as after a restart."""
    study = optuna.create_study(direction="maximize")
    for hard, gap in outcomes:
        study.sampler = ComparativeSampler(StudySettings(**settings), seed=0)
        assert study.sampler.stop_reason(study.trials) is None
        trial = study.ask()
        trial.suggest_float("c", 1, 64)
        trial.set_user_attr("metrics", {"val/wsr_hard": hard, "val/gap": gap})
        study.tell(trial, hard)
    return [trial.params["c"] for trial in study.trials], study.sampler.stop_reason(study.trials)


@pytest.mark.parametrize(
    ("outcomes", "settings", "tried", "reason"),
    [
        ([(1, WIDE), (2, WIDE), (2, WIDE)], {"c_start": 10}, [10, 11, 12], None),
        ([(1, CLOSE), (2, CLOSE)], {"c_start": 10, "c_step": 4}, [10, 6], None),
        ([(1, 0.005), (2, WIDE)], {"c_start": 10}, [10, 11], None),
        ([(2, WIDE), (1, WIDE)], {"c_start": 10}, [10, 11], "the hard WSR fell"),
        (
            [(1, WIDE), (2, CLOSE)],
            {"c_start": 1.1, "c_step": 0.1},
            [1.1, 1.2],
            "c = 1.1 was already tried",
        ),
        ([(1, CLOSE), (2, CLOSE)], {"c_start": 3, "c_step": 5}, [3, 1], "c is at its bound"),
        ([(1, WIDE)], {"c_start": 64}, [64], "c is at its bound"),
    ],
)
def test_each_branch_of_algorithm_1(outcomes, settings, tried, reason):
    assert walk(outcomes, **settings) == (tried, reason)


def test_the_start_is_random_from_the_seed():
    def starts():
        return [ComparativeSampler(StudySettings(), seed).next_c([]) for seed in range(30)]

    assert starts() == starts()
    assert len(set(starts())) > 15 and all(1 <= c <= 64 for c in starts())


@pytest.mark.slow
def test_the_study_is_extended_and_returns_its_best_trial(result_of, store):
    first = result_of("search-c", *TINY, "study=tpe", "study.max_trials=2")
    second = result_of("search-c", *TINY, "study=tpe", "study.max_trials=3")
    assert second["trials"][:2] == first["trials"] and len(second["trials"]) == 3
    best = max(second["trials"], key=lambda trial: trial["metrics"]["val/wsr_hard"])
    assert second["metrics"] == best["metrics"]
    assert second["metrics"]["quantizer/c"] == best["params"]["c"]
    assert [len(trials) for trials in optuna_trials(f"sqlite:///{store}/optuna.db").values()] == [3]
    parents = [run.data.tags.get("mlflow.parentRunId") for run in all_runs(mlflow_client(store))]
    assert sorted(parents, key=bool) == [None, *[second["study_run_id"]] * 3]


def test_a_changed_setting_starts_another_study(result_of, store):
    for step in (1, 2):
        result_of(
            "search-c", *TINY, "study.c_start=5", f"study.c_step={step}", "study.max_trials=1"
        )
    assert len(optuna_trials(f"sqlite:///{store}/optuna.db")) == 2
    # Their one trial is the same training: shown under both studies, stored once.
    assert len(all_runs(mlflow_client(store))) == 4
    assert len(list(store.rglob("model.pt"))) == 1


def test_a_soft_rate_below_the_hard_one_raises_a_circular_quantizers_c():
    trial = optuna.create_trial(
        value=1.0,
        params={"c": 5.0},
        distributions={"c": optuna.distributions.FloatDistribution(1, 64)},
        user_attrs={"metrics": {"val/gap": -WIDE}},
    )
    steps = [ComparativeSampler(StudySettings(), 0, two_sided=both) for both in (False, True)]
    assert [sampler.next_c([trial]) for sampler in steps] == [4, 6]


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
@pytest.mark.parametrize("peak", [1, 1.3, 2.5, 6, 8, 13, 30, 50, 64])
def test_steps_by_factors_find_a_peak_anywhere_in_few_trials(peak, direction):
    study = optuna.create_study(direction=direction)
    settings = StudySettings(sampler="factors", c_step=4)
    study.sampler = FactorSampler(settings, "metric", direction)
    while study.sampler.stop_reason(study.trials) is None:
        trial = study.ask()
        distance = abs(math.log(trial.suggest_float("c", 1, 64) / peak))
        value = -distance if direction == "maximize" else distance
        trial.set_user_attr("metrics", {"metric": value})
        study.tell(trial, value)
    tried = [trial.params["c"] for trial in study.trials]
    assert len(set(tried)) == len(tried) <= 8
    assert 1 / 1.2 < study.best_params["c"] / peak < 1.2


def test_the_search_by_factors_runs_on_a_preset(result_of):
    found = result_of("search-c", *TINY, "model=dqnn_plus", "study=factors", "study.max_trials=2")
    assert [trial["metrics"]["quantizer/c"] for trial in found["trials"]] == [8, 32]
