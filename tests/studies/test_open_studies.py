import optuna
import pytest

import risbeam as package
from risbeam.runs import single
from risbeam.store.records import TrialRecord
from risbeam.studies.plan import choose, pareto_front
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client

BRIEF = (*TINY, "budget.max_epochs=1", "+model.backbone_options.width=0.05")


def tried(result, key):
    return [trial["params"][key] for trial in result["trials"]]


@pytest.mark.slow
def test_a_finite_space_is_tried_once_and_goes_on_under_its_name(run, store):
    words = ("tune", *BRIEF, "study.name=steep")
    (first,) = run(*words, "model.c=choice(1,3,9,27)")
    assert sorted(tried(first, "model.c")) == [1, 3, 9, 27]
    (wider,) = run(*words, "model.c=choice(3,9,27,50)")
    assert wider["trials"][:4] == first["trials"] and tried(wider, "model.c")[4:] == [50]
    study = package.load_study("steep", store)
    assert study.best_params == {"model.c": wider["metrics"]["quantizer/c"]}
    parent = mlflow_client(store).get_run(wider["study_run_id"])
    assert float(parent.data.params["model.c"]) == study.best_params["model.c"]
    assert wider["study_run_id"] == first["study_run_id"]
    with pytest.raises(package.InputError, match="differs in more than its ranges"):
        run(*words, "model.c=choice(3,9)", "system.bits=1")
    with pytest.raises(package.InputError, match="no study is named 'stee'"):
        package.load_study("stee", store)


@pytest.mark.slow
def test_an_interval_is_widened_and_a_key_added(run):
    words = ("tune", *BRIEF, "study.name=wide")
    (first,) = run(*words, "model.c=interval(1,2)", "study.max_trials=2")
    (later,) = run(*words, "model.c=interval(5,9)", "optimizer=adam,sgd", "study.max_trials=3")
    assert later["trials"][:2] == first["trials"] and tried(later, "model.c")[2] >= 5
    assert later["trials"][2]["params"]["optimizer"] in ("adam", "sgd")


@pytest.mark.slow
def test_groups_null_and_new_keys_are_searched(run, store):
    words = ("model=choice(dqnn,idqnn)", "budget.gradient_clip=choice(null,0.001)")
    (result,) = run("tune", *BRIEF[:-1], *words, "+model.backbone_options.width=interval(0.02,0.1)",
                    "study.max_trials=4", "study.sampler=qmc")  # fmt: skip
    table = package.results(store).set_index("val/wsr_hard")
    for trial in result["trials"]:
        row, params = table.loc[[trial["metrics"]["val/wsr_hard"]]].iloc[0], trial["params"]
        assert row["model"] == params["model"]
        assert row["model.backbone_options.width"] == params["model.backbone_options.width"]
    assert set(tried(result, "budget.gradient_clip")) == {None, 0.001}
    assert set(tried(result, "model")) == {"dqnn", "idqnn"}


@pytest.mark.slow
def test_a_trial_is_the_mean_over_its_seeds(risbeam, run, store):
    words = ("tune", *BRIEF, "model.c=2,4", "study.seeds=[1,2]", "study.objective=val/loss")
    (result,) = run(*words)
    alone = ("train", "-m", *BRIEF, f"model.c={result['metrics']['quantizer/c']}", "seed=1,2")
    assert "2 jobs: 2 done" in risbeam(*alone, f"store={store}", "--dry-run").out
    first, second = (each["metrics"]["val/loss"] for each in run(*alone))
    assert result["metrics"]["val/loss"] == pytest.approx((first + second) / 2) and first != second
    assert result["metrics"]["val/loss"] == min(t["metrics"]["val/loss"] for t in result["trials"])


def test_the_pick_from_a_front_is_nearest_to_the_ideal():
    objectives = {"rate": "maximize", "gap": "minimize"}
    points = [(5.0, 0.9), (4.8, 0.3), (4.7, 0.4), (4.0, 0.1)]
    trials = [
        TrialRecord(n, "complete", {}, dict(zip(objectives, point, strict=True)), "run")
        for n, point in enumerate(points)
    ]
    front = pareto_front(trials, objectives)
    assert [trial.number for trial in front] == [0, 1, 3]
    assert choose(front, objectives).number == 1
    assert choose([trials[3], trials[0]], objectives).number == 0


@pytest.mark.slow
def test_several_objectives_give_optunas_own_front(run, store):
    words = ("model.c=1,4,16,64", "study.objective=[val/wsr_hard,val/f_cons]", "study.name=two")
    (result,) = run("tune", *BRIEF, *words)
    front = package.load_study("two", store).best_trials
    assert result["front"] == [trial.number for trial in front]


@pytest.mark.slow
def test_a_method_is_tuned_on_validation_channels(run):
    (result,) = run("tune", *SMALL_DATA, "method=ao", "method.starts=1,3")
    (tested,) = run("evaluate", *SMALL_DATA, "method=ao", "method.starts=3")
    assert result["metrics"]["test/wsr"] == tested["metrics"]["test/wsr"]
    scores = sorted(trial["metrics"]["val/wsr_hard"] for trial in result["trials"])
    assert (
        scores[0] < scores[1] == result["metrics"]["val/wsr_hard"] != tested["metrics"]["test/wsr"]
    )


@pytest.mark.slow
def test_optuna_never_calls_the_pretraining_best(run, store):
    # With these settings the pre-training scores higher than the trial after it.
    results = run("calibrate", *TINY, "seed=0,1,2", "study.name=s${seed}")
    scores = [[trial["metrics"]["val/wsr_hard"] for trial in r["trials"]] for r in results]
    assert any(pretraining >= idqnn for pretraining, idqnn in scores)
    for seed, result in enumerate(results):
        best = package.load_study(f"s{seed}", store).best_params
        assert best == {"lambda": result["metrics"]["lambda"]}


@pytest.mark.parametrize("job", ["tune model.c=interval(1,9)", "train model=idqnn"])
@pytest.mark.slow
def test_a_deleted_study_is_rebuilt_without_training(run, store, capsys, job):
    def contents():
        (name,) = optuna.get_all_study_names(url)
        trials = optuna.load_study(study_name=name, storage=url).trials
        return name, [(t.params, t.value, t.intermediate_values, t.constraints) for t in trials]

    url, words = f"sqlite:///{store}/optuna.db", (*job.split(), *BRIEF, "study.max_trials=2")
    first, before = run(*words), contents()
    optuna.delete_study(study_name=before[0], storage=url)
    capsys.readouterr()
    assert run(*words) == first and contents() == before
    assert "epoch" not in capsys.readouterr().out.replace("max_epochs", "")
    assert len(all_runs(mlflow_client(store))) == (4 if "train" in job else 3)


@pytest.mark.parametrize(
    "choice",
    [
        "study.sampler=random study.pruner=hyperband",
        pytest.param("study.sampler=qmc study.pruner=halving", marks=pytest.mark.slow),
        pytest.param("study.sampler=cmaes study.pruner=percentile", marks=pytest.mark.slow),
        pytest.param("study.sampler=gp study.pruner=median", marks=pytest.mark.slow),
        pytest.param(
            "study.sampler=nsga2 study.sampler_options.population_size=3", marks=pytest.mark.slow
        ),
        pytest.param(
            "study.sampler=grid model.c=1,2,3 budget.learning_rate=0.1,0.01,0.001",
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_each_sampler_and_pruner_resumes(run, monkeypatch, choice):
    words = ("tune", *BRIEF, "budget.max_epochs=4", "model.c=interval(1,9)", "study.max_trials=7")
    words += ("budget.learning_rate=tag(log,interval(1e-4,1e-1))", *choice.split())
    (calm,) = run(*words)
    real, calls = single.run_once, []

    def fail_every_other(*arguments):
        calls.append(1)
        if len(calls) % 2:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr("risbeam.studies.engine.run_once", fail_every_other)
    for _ in range(7):
        with pytest.raises(KeyboardInterrupt):
            run(*words, "fresh=shaken")
    assert run(*words, "fresh=shaken")[0]["trials"] == calm["trials"]
    assert len({str(trial["params"]) for trial in calm["trials"]}) == 7
