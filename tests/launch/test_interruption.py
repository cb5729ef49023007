"""Kill risbeam at seeded random moments, and expect the results of an undisturbed run."""

import os
import random
import resource
import signal
import time
from functools import partial
from itertools import count

import pytest
from sqlalchemy import Engine, event

from tests.running import (
    TINY,
    all_runs,
    everything_in,
    finish,
    mlflow_client,
    optuna_trials,
    start,
    wait_until,
)

SETTINGS = (*TINY, "csi.eta=0.2", "budget.max_epochs=8", "budget.decay_patience=1")
WORK = {
    "study": (
        "tune",
        "model.c=interval(1,9)",
        "budget.learning_rate=interval(0.01,0.3)",
        "study.max_trials=6",
    ),
    "multirun": ("train", "-m", "model=dqnn,idqnn", "seed=0,1"),
    "conditional study": (
        "tune",
        *("model=choice(dqnn,unfolded)", "model.c=interval(1,9)", "model.steps=choice(1,2)"),
        *("scheduler=choice(plateau,one_cycle)", "scheduler.patience=choice(0,1)"),
        "study.enqueue=['model=dqnn model.c=5 scheduler=plateau','model=unfolded']",
        *("study.max_trials=5", "study.timeout=3600"),
    ),
}
SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)


@pytest.mark.parametrize(
    ("work", "kills"),
    [
        *(("study", 4), ("multirun", 4)),
        *(pytest.param(work, 20, marks=pytest.mark.slow) for work in ("study", "multirun")),
        pytest.param("conditional study", 6, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_random_kills_change_nothing(tmp_path, work, kills):
    def launch(store):
        return start([*WORK[work], *SETTINGS, f"store={store}"], tmp_path / "log")

    process, began = launch(tmp_path / "calm"), time.monotonic()
    assert finish(process) == 0
    seconds, expected = time.monotonic() - began, everything_in(tmp_path / "calm")
    assert {status for _, status, _, _ in expected[0]} == {"FINISHED"} and not expected[2]

    chance, landed = random.Random(kills), 0
    for attempt in count():
        store = tmp_path / f"store{attempt}"
        while True:
            process = launch(store)
            process.join(chance.uniform(0.05, 0.45) * seconds if landed < kills else 240)
            if process.exitcode is None:
                os.kill(process.pid, number := chance.choice(SIGNALS))
                assert finish(process) in (0, -number, 128 + number), (tmp_path / "log").read_text()
                landed += process.exitcode != 0
            else:
                assert process.exitcode == 0, (tmp_path / "log").read_text()
                break
        assert everything_in(store) == expected
        if landed >= kills:
            break


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_polite_stop_closes_its_runs_at_once(risbeam, store, tmp_path, number):
    words = ("calibrate", *TINY, "budget.max_epochs=9999", "budget.patience=9999", f"store={store}")
    process = start(words, tmp_path / "log")
    wait_until(lambda: any(store.glob("unfinished/*/resume.pt")))
    assert "\nrunning " in risbeam("status", f"store={store}").out
    os.kill(process.pid, number)
    assert finish(process) == 128 + number
    assert (tmp_path / "log").read_text().endswith("run the same command again to go on\n")
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["KILLED"] * 2
    ((trial,),) = optuna_trials(f"sqlite:///{store}/optuna.db").values()
    assert trial.state.name == "WAITING"


def interrupt_during(statement):
    """Ctrl-C once, when `statement` has taken the database's write lock."""
    sent = []

    @event.listens_for(Engine, "after_cursor_execute")
    def interrupt(connection, cursor, text, *others):
        if text.startswith(statement) and not sent:
            sent.append(text)
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("table", ["metrics", "trial_intermediate_values"])
@pytest.mark.slow
def test_a_stop_in_the_middle_of_a_transaction_closes_its_runs(store, tmp_path, table):
    words = ("calibrate", *TINY, "budget.max_epochs=9999", "budget.patience=9999", f"store={store}")
    process = start(words, tmp_path / "log", partial(interrupt_during, f"INSERT INTO {table}"))
    assert finish(process, seconds=60) == 130
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["KILLED"] * 2
    ((trial,),) = optuna_trials(f"sqlite:///{store}/optuna.db").values()
    assert trial.state.name == "WAITING"


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_nothing(store, tmp_path):
    # A limit on file size stands in for the disk: the larger network's state does not fit.
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (8_000_000, 8_000_000))
    words = ("train", "-m", *TINY, "system.elements=4,16", f"store={store}")
    assert finish(start(words, tmp_path / "full.log", before=limit)) == 1
    assert "the disk is full" in (tmp_path / "full.log").read_text()
    assert not list(store.rglob("*.partial"))
    assert finish(start(words, tmp_path / "freed.log")) == 0
    assert "1 of 2 jobs are already done" in (tmp_path / "freed.log").read_text()
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["FINISHED"] * 2
