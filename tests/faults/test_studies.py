"""A study's answer does not depend on what its store held, and its run shows that answer alone."""

import re

import optuna
import pytest

from risbeam import InputError, load_study
from tests.running import SMALL_DATA, TINY, mlflow_client

UNTRAINED = (*TINY, "budget.max_epochs=0")
LEARNING = (*TINY, "budget.max_epochs=3", "+model.backbone_options.width=0.05")
# A trial with less power is worse in every epoch.
POWERS = ("system.power_dbm=choice(20,-20,-10)", "study.sampler=grid", "study.pruner=halving")


def states_of(result):
    return [trial["state"] for trial in result["trials"]]


@pytest.mark.slow
def test_an_extended_study_shows_only_its_new_winner(run, store):
    words = ("tune", *UNTRAINED, "model=choice(dqnn,unfolded)", "study.sampler=grid")
    client = mlflow_client(store)
    (first,) = run(*words, "study.max_trials=1")
    before = client.get_run(first["study_run_id"]).data
    assert "model.c" in before.params and "quantizer/c" in before.metrics
    (second,) = run(*words, "study.max_trials=2")
    parent, winner = (client.get_run(second[key]).data for key in ("study_run_id", "run_id"))
    assert winner.params["model.name"] == "unfolded"
    assert {k: v for k, v in parent.params.items() if not k.startswith("study.")} == winner.params
    assert {k for k in parent.metrics if not k.startswith("trial/")} <= winner.metrics.keys()
    assert parent.metrics["val_kept/wsr_hard"] == second["metrics"]["val/wsr_hard"]


@pytest.mark.slow
@pytest.mark.parametrize("earlier", ["nothing", "the good run", "a bad run", "a rebuilt study"])
def test_halving_prunes_as_in_an_empty_store(run, store, earlier):
    if earlier.endswith("run"):
        run("train", *LEARNING, f"system.power_dbm={20 if 'good' in earlier else -20}")
    if earlier == "a rebuilt study":
        run("tune", *LEARNING, *POWERS, "study.max_trials=1")
        url = f"sqlite:///{store}/optuna.db"
        optuna.delete_study(study_name=optuna.get_all_study_names(url)[0], storage=url)
    assert states_of(*run("tune", *LEARNING, *POWERS)) == ["complete", "pruned", "pruned"]


def test_a_search_for_the_luckiest_channels_is_refused(run):
    with pytest.raises(InputError, match=r"data\.seed"):
        run("tune", *UNTRAINED, "data.seed=range(0,5)")


def test_a_search_over_the_seed_advises_means(risbeam):
    assert "study.seeds" in risbeam("tune", "seed=range(0,5)", "--dry-run").err


@pytest.mark.slow
def test_a_line_is_not_enqueued_where_it_would_never_run(run):
    words = ("tune", *SMALL_DATA, "method=ao", "method.starts=1,2,3", "study.name=s")
    words += ("study.sampler=grid", "study.max_trials=1")
    run(*words)
    words += ("study.enqueue=['method.starts=3']",)
    with pytest.raises(InputError, match=r"study\.max_trials"):
        run(*words)
    (result,) = run(*words, "study.max_trials=2")
    assert [trial["params"]["method.starts"] for trial in result["trials"]] == [1, 3]


@pytest.mark.slow
def test_a_name_of_two_studies_is_refused_with_their_whole_names(run, store):
    words = ("tune", *SMALL_DATA, "method=ao", "method.starts=1,2", "study.name=s")
    run(*words, "study.max_trials=1")
    run(*words, "fresh=again")
    with pytest.raises(InputError, match="several") as refusal:
        load_study("s", store)
    names = re.findall(r"'(s \[.*?\])'", str(refusal.value))
    assert sorted(len(load_study(name, store).trials) for name in names) == [1, 2]
