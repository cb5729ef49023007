import math

import pytest

from risbeam.store.records import TrialRecord
from risbeam.studies.c_search import algorithm_1, by_factors
from risbeam.studies.options import StudySettings
from tests.running import TINY, all_runs, mlflow_client, optuna_trials

CLOSE, WIDE = 0.001, 0.02


def trial(c, hard, gap):
    return TrialRecord(0, "complete", {"c": c}, {"val/wsr_hard": hard, "val/gap": gap}, "run")


def step(done, seed=0, two_sided=False, **settings):
    return algorithm_1(done, StudySettings(**settings), seed, "val/wsr_hard", two_sided)


def walk(outcomes, **settings):
    """Feed Algorithm 1 (hard WSR, gap) pairs, and give the values of c and why it stopped."""
    done = []
    for hard, gap in outcomes:
        done.append(trial(step(done, **settings), hard, gap))
    last = step(done, **settings)
    return [each.params["c"] for each in done], last if isinstance(last, str) else None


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
        return [step([], seed) for seed in range(30)]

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


@pytest.mark.slow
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
    assert [step([trial(5.0, 1, -WIDE)], two_sided=both) for both in (False, True)] == [4, 6]


@pytest.mark.parametrize("peak", [1, 1.3, 2.5, 6, 8, 13, 30, 50, 64])
def test_steps_by_factors_find_a_peak_anywhere_in_few_trials(peak):
    settings, scores = StudySettings(sampler="factors", c_step=4), {}
    while not isinstance(c := by_factors(scores, settings), str):
        assert c not in scores and len(scores) < 8
        scores[c] = -abs(math.log(c / peak))
    assert 1 / 1.2 < max(scores, key=scores.get) / peak < 1.2


@pytest.mark.slow
def test_steps_by_factors_go_towards_the_least_of_a_metric_that_is_minimised(result_of):
    words = "study=factors", "study.objective=val/loss", "study.max_trials=3", "budget.max_epochs=1"
    first, second, third = result_of("search-c", *TINY, *words)["trials"]
    fell = second["metrics"]["val/loss"] < first["metrics"]["val/loss"]
    assert [each["params"]["c"] for each in (first, second, third)] == [8, 32, 64 if fell else 2]


@pytest.mark.slow
def test_the_search_by_factors_runs_on_a_preset(result_of):
    found = result_of("search-c", *TINY, "model=dqnn_plus", "study=factors", "study.max_trials=2")
    assert [trial["metrics"]["quantizer/c"] for trial in found["trials"]] == [8, 32]
