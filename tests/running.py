"""Running risbeam in other processes, and looking into what it stored."""

import multiprocessing
import os
import time
from pathlib import Path
from typing import NamedTuple

import torch

EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL_DATA = (
    "system.elements=4",
    "data.validation_samples=40",
    "data.test_samples=40",
    "note=null",
)
# With N = M a file's axes would be a guess, and get a warning.
FILE_DATA = (*SMALL_DATA, "system.elements=6")
TINY = (*SMALL_DATA, "budget=smoke", "budget.train_samples=64", "budget.batch_size=32")

# Forking from a process that has the libraries loaded saves seconds per start.
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        "tests.preload",
    ]
)


class Finished(NamedTuple):
    code: int
    out: str
    err: str


def start(words, log, before=None):
    """Start `risbeam WORDS` as its own process group, with all its output in the file `log`."""
    arguments = ([str(word) for word in words], str(log), dict(os.environ), before)
    process = _context.Process(target=_run, args=arguments)
    process.start()
    return process


def finish(process, seconds=240):
    process.join(seconds)
    if process.exitcode is None:
        process.kill()
        raise AssertionError("risbeam did not end")
    return process.exitcode


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def _run(words, log, environment, before):
    from risbeam.cli.main import main

    os.setsid()
    os.environ.clear()
    os.environ.update(environment)
    with Path(log).open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if before:
        before()
    raise SystemExit(main([*words, "threads=1"]))


def mlflow_client(store):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{store}/mlflow.db")


def all_runs(client, experiment="risbeam"):
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def histories(client, run):
    """Every logged point of every metric, as sorted (step, value) pairs."""
    return {
        name: sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, name))
        for name in run.data.metrics
    }


def optuna_trials(url):
    import optuna

    names = optuna.get_all_study_names(url)
    return {name: optuna.load_study(study_name=name, storage=url).trials for name in names}


def everything_in(store):
    """All that two stores with the same results have in common."""
    client, runs = mlflow_client(store), []
    for run in all_runs(client):
        model = store / "artifacts" / run.info.run_id / "artifacts" / "model.pt"
        weights = torch.load(model)["state_dict"].values() if model.exists() else []
        digest = [float(values.double().sum()) for values in weights]
        runs.append(
            (run.info.run_name, run.info.status, sorted(histories(client, run).items()), digest)
        )
    trials = sorted(
        (name.partition(" [")[0], t.number, t.state.name, t.params, t.intermediate_values, t.values)
        for name, study in optuna_trials(f"sqlite:///{store}/optuna.db").items()
        for t in study
    )
    leftovers = [*store.glob("unfinished/*"), *store.glob("artifacts/**/*.partial")]
    return sorted(runs), trials, leftovers
