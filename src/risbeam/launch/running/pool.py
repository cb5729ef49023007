"""`launcher=parallel`: a pool of workers on this machine, which outlives the death of one."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace

from joblib import cpu_count
from joblib.externals.loky import get_reusable_executor
from omegaconf import DictConfig, read_write

from risbeam.launch import interrupts
from risbeam.launch.messages import explain
from risbeam.launch.planning.tasks import Task
from risbeam.launch.running.worker import Failure, Worker

GRACE_SECONDS = interrupts.DATABASE_WAIT_SECONDS + 16
Failures = dict[str, Failure]


def is_used(config: DictConfig) -> bool:
    return "joblib" in config.hydra.launcher._target_


def run(
    tasks: list[Task],
    planned: int,
    config: DictConfig,
    worker: Worker,
    launch: Callable[[Sequence[Task], Worker, DictConfig], Failures],
) -> Failures:
    """Run `tasks` in parallel workers. `planned` also counts those that are already done."""
    # From all the planned jobs, not those left, so that a resumed job keeps its thread count.
    asked = config.hydra.launcher.n_jobs
    size = min(planned, asked if asked > 0 else max(1, cpu_count() + 1 + asked))
    with read_write(config.hydra):
        config.hydra.launcher.n_jobs = size
    worker = replace(worker, threads=max(1, cpu_count() // size), parent=os.getpid())
    interrupts.state.before_raising = lambda: _stop(tasks)
    failures: Failures = {}
    # Idle workers of the program's own would have its earlier folder and environment.
    _dismiss_workers()
    while tasks:
        began = time.time()
        try:
            return failures | launch(tasks, worker, config)
        except Exception as error:
            # A worker died outright, as when memory runs out, and took its pool with it.
            interrupts.raise_if_interrupted()
            reason = f"its worker died or did not start: {explain(error)}"
            if isinstance(error, BrokenExecutor):
                reason = "its worker died, or another in its pool did; memory may have run out"
        finally:
            if interrupts.state.received is None:
                _dismiss_workers()
        untried = [task for task in tasks if not _tried_since(task, began)]
        again = untried if len(untried) < len(tasks) else []
        for task in tasks:
            if task not in again and not task.has_result:
                record = task.store.job(task.key) if task not in untried else None
                failures[task.key] = Failure((record and record.error) or reason)
        tasks = again
    return failures


def _dismiss_workers() -> None:
    get_reusable_executor(reuse=True).shutdown()


def _tried_since(task: Task, moment: float) -> bool:
    record = task.store.job(task.key)
    return record is not None and record.started >= moment


def _stop(tasks: Sequence[Task]) -> None:
    """Give the workers a moment to close their runs before the pool is killed."""
    children = multiprocessing.active_children()
    workers = [process for process in children if process.name.startswith("LokyProcess")]
    for process in workers:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while workers and time.monotonic() < deadline:
        if all(task.store.job_state(task.key) != "running" for task in tasks):
            return
        time.sleep(0.1)
