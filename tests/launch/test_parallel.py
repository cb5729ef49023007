import os
import signal

import psutil
import pytest
from joblib import cpu_count

from tests.running import SMALL_DATA, TINY, all_runs, finish, mlflow_client, start, wait_until

POOL = (
    "train",
    "-m",
    *TINY,
    "budget.patience=9999",
    "launcher=parallel",
    "hydra.launcher.n_jobs=2",
)


@pytest.mark.slow
def test_eight_first_starts_succeed_and_share_their_work(tmp_path):
    store = tmp_path / "new"
    jobs = [("calibrate", *TINY)] * 2 + [("train", *TINY, "seed=1")] * 2
    jobs += [("evaluate", *SMALL_DATA, "method=random", f"seed={seed}") for seed in range(4)]
    processes = [start([*words, f"store={store}"], tmp_path / "log") for words in jobs]
    assert [finish(process) for process in processes] == [0] * 8
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["FINISHED"] * 8
    assert (tmp_path / "log").read_text().count("epoch 1/2") == 3


@pytest.mark.slow
def test_a_pool_shares_the_cores_and_stops_with_its_launcher(risbeam, store, tmp_path):
    jobs = ("seed=0,1", "budget.max_epochs=100")
    words = (*POOL, *jobs, f"store={store}")
    launcher, workers = start_pool(store, tmp_path / "log", *jobs)
    os.kill(launcher.pid, signal.SIGKILL)
    wait_until(lambda: all(not p.is_running() or p.status() == "zombie" for p in workers))
    assert len(workers) == 2 and not list(store.rglob("model.pt"))

    assert risbeam(*words).code == 0
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["FINISHED"] * 2
    assert risbeam(*words, "budget.max_epochs=1").code == 0
    threads = {run.data.tags["threads"] for run in all_runs(mlflow_client(store))[:2]}
    assert threads == {str(max(1, cpu_count() // 2))}


def start_pool(store, log, *more):
    launcher = start([*POOL, *more, f"store={store}"], log)
    wait_until(lambda: len(list(store.glob("unfinished/*/resume.pt"))) == 2)
    children = psutil.Process(launcher.pid).children()
    return launcher, [child for child in children if "popen_loky" in str(child.cmdline())]


@pytest.mark.slow
def test_ctrl_c_closes_the_runs_of_every_worker(store, tmp_path):
    launcher, _ = start_pool(store, tmp_path / "log", "seed=0,1,2", "budget.max_epochs=9999")
    os.killpg(launcher.pid, signal.SIGINT)
    assert finish(launcher) == 130 and "Traceback" not in (tmp_path / "log").read_text()
    assert [run.info.status for run in all_runs(mlflow_client(store))] == ["KILLED"] * 2
