"""`from_study=NAME`, alone and in a sweep file."""

from pathlib import Path

import pytest
import yaml

import risbeam as api
from tests.running import SMALL_DATA, TINY, finish, start, wait_until

RATE = "budget.learning_rate"
TUNE = ("tune", *TINY, "model=idqnn_plus", f"{RATE}=interval(1e-4,1e-2)", "study.name=s")
SWEEP = f"""
shared: [{" ".join(TINY)}]
jobs:
  - train from_study=s seed=1,2
  - tune model=idqnn_plus {RATE}=interval(1e-4,1e-2) study.name=s study.max_trials=2
"""


def row_of(result, store):
    return api.results(store).set_index("run_id").loc[result["run_id"]]


@pytest.mark.slow
def test_it_repeats_the_best_trial_exactly_and_typed_keys_win(run, store):
    (study,) = run(*TUNE, "study.max_trials=2")
    best = api.load_study("s", store).best_params[RATE]
    assert run("train", "from_study=s")[0]["run_id"] == study["run_id"]

    (other,) = run("train", "from_study=s", "seed=3")
    assert row_of(other, store)[[RATE, "seed", "model"]].tolist() == [best, 3, "idqnn_plus"]
    (typed,) = run("train", *TINY, "model=idqnn_plus", f"{RATE}={best!r}", "seed=3")
    assert typed["run_id"] == other["run_id"]
    assert row_of(run("train", "from_study=s", f"{RATE}=0.02")[0], store)[RATE] == 0.02

    (long,) = run("train", "from_study=s", "budget=quick", "budget.max_epochs=0")
    assert row_of(long, store)[[RATE, "budget.batch_size"]].tolist() == [best, 128]
    with pytest.raises(api.InputError, match="from_study"):
        run("evaluate", "from_study=s")


@pytest.mark.slow
def test_a_job_follows_a_study_that_is_extended(run, store):
    tune = "tune", *SMALL_DATA, "method=choice(random,bcd)", "study.name=m"
    tune += ("study.enqueue=['method=random']",)
    run(*tune, "study.max_trials=1")
    assert row_of(run("evaluate", "from_study=m")[0], store)["method"] == "random"
    run(*tune, "study.max_trials=2")
    run(*tune, "study.max_trials=1")
    assert row_of(run("evaluate", "from_study=m")[0], store)["method"] == "bcd"


@pytest.mark.slow
def test_the_papers_studies_give_their_c_and_lambda(run, store):
    for command, key in (("search-c", "c"), ("calibrate", "lambda")):
        run(command, *TINY, "study.max_trials=2", f"study.name={key}")
        row = row_of(run("train", f"from_study={key}", "budget.max_epochs=0")[0], store)
        assert row[f"model.{key}"] == api.load_study(key, store).best_params[key]


@pytest.mark.slow
def test_an_unknown_or_unfinished_study_is_refused(risbeam, store):
    for command in (["train"], ["channels", "out=f.npz"]):
        unknown = risbeam(*command, "from_study=s", "store=new")
        assert unknown.code == 2 and "from_study" in unknown.err and not Path("new").exists()
    assert risbeam(*TUNE, "study.timeout=1e-6", f"store={store}").code == 0
    early = risbeam("train", "from_study=s", f"store={store}")
    assert early.code == 2 and "has not finished" in early.err and "risbeam tune" in early.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [
        [],
        ["launcher=parallel", "hydra.launcher.n_jobs=2"],
        ["hydra/launcher=submitit_local"],
    ],
)
def test_a_sweep_waits_for_its_study(risbeam, store, launcher):
    Path("paper.yaml").write_text(SWEEP)
    words = "sweep", "paper", f"store={store}", *launcher
    assert "3 jobs: 2 waiting, 1 left" in risbeam(*words, "--dry-run").out
    assert risbeam(*words).code == 0
    table = api.results(store, "paper").query("seed > 0")
    assert table[RATE].tolist() == [api.load_study("s", store).best_params[RATE]] * 2
    assert "3 jobs: 3 done" in risbeam(*words, "--dry-run").out
    counts = risbeam("status", f"store={store}").out.splitlines()[-1].split()[:4]
    assert counts == ["3", "0", "0", "0"]


@pytest.mark.slow
def test_a_study_that_stops_early_holds_its_jobs_back_until_it_is_resumed(risbeam, store):
    Path("paper.yaml").write_text(SWEEP)
    stopped = risbeam("sweep", "paper", f"store={store}", "study.timeout=1e-6")
    assert stopped.code == 1 and stopped.err.count("its study has not finished") == 2
    assert risbeam("status", "paper", f"store={store}").out.count("from_study=s") == 2
    assert set(api.results(store)["seed"]) == {0}
    assert risbeam("sweep", "paper", f"store={store}").code == 0
    assert set(api.results(store)["seed"]) == {0, 1, 2}


@pytest.mark.slow
def test_a_sweep_that_is_killed_in_its_study_resumes(risbeam, store, tmp_path):
    Path("paper.yaml").write_text(SWEEP)
    words = "sweep", tmp_path / "paper.yaml", f"store={store}"
    process = start(words, log := tmp_path / "log")
    wait_until(lambda: log.exists() and "trial 1" in log.read_text())
    process.kill()
    finish(process)
    assert risbeam(*words).code == 0
    table = api.results(store).query("seed > 0")
    assert table[RATE].tolist() == [api.load_study("s", store).best_params[RATE]] * 2


def test_a_slip_in_a_waiting_job_is_refused_before_the_study_runs(risbeam):
    Path("paper.yaml").write_text(SWEEP.replace("seed=1,2", "model.steps=4"))
    refused = risbeam("sweep", "paper")
    assert refused.code == 2 and "model.steps" in refused.err and not Path("mlruns").exists()


def planned(risbeam, *jobs, shared=""):
    sweep = {"shared": [*TINY, *shared.split()], "jobs": [*jobs]}
    Path("paper.yaml").write_text(yaml.safe_dump(sweep))
    return risbeam("sweep", "paper", "--dry-run")


def test_studies_start_from_each_other_in_the_order_of_the_file(risbeam):
    search, calibrate = "search-c study.name=c", "calibrate from_study=c study.name=l"
    tune = f"tune from_study=l {RATE}=interval(1e-4,1e-2) study.name=t"
    assert "3 waiting" in planned(risbeam, "train from_study=t", search, calibrate, tune).out


@pytest.mark.slow
def test_a_stored_study_never_stands_in_for_one_that_the_sweep_lists(run, risbeam, store):
    run("calibrate", *TINY, "study.name=l")
    jobs = "search-c study.name=c", f"tune from_study=l {RATE}=interval(1e-4,1e-2)"
    refused = planned(
        risbeam, *jobs, "calibrate from_study=c study.name=l", shared=f"store={store}"
    )
    assert refused.code == 2 and "study.name=l must come before" in refused.err


@pytest.mark.slow
def test_a_c_stays_with_its_quantizer_and_network(run, risbeam, store):
    run("search-c", *TINY, "model.quantizer=gumbel", "study.max_trials=1", "study.name=c")
    for words in (["calibrate"], ["train", "model=idqnn"]):
        shown = yaml.safe_load(risbeam(*words, "from_study=c", f"store={store}", "--cfg=job").out)
        assert (shown["model"]["name"], shown["model"]["quantizer"]) == ("idqnn", "gumbel")
    run(*TUNE, "study.max_trials=1")
    shown = risbeam("calibrate", "from_study=s", f"store={store}", "--cfg=job").out
    assert yaml.safe_load(shown)["model"]["backbone"] == "equivariant"


@pytest.mark.slow
def test_the_winner_of_all_trials_beats_a_shared_key(risbeam, run, store):
    tune = """tune method=choice(random,bcd) study.name=m 'study.enqueue=["method=random"]'"""
    jobs = [f"{tune} study.max_trials={trials}" for trials in (1, 2)]
    planned(risbeam, *jobs, "evaluate from_study=m seed=1", shared="method=ao")
    assert row_of(run("sweep", "paper")[-1], store)["method"] == "bcd"
