"""Running planned jobs through one of Hydra's launchers."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from joblib import cpu_count
from joblib.externals.loky import get_reusable_executor
from omegaconf import DictConfig, read_write

from risbeam.cli import summary as results
from risbeam.cli.console import explain, log
from risbeam.config.composer import Composer
from risbeam.config.overrides import key_of_word
from risbeam.errors import InputError
from risbeam.launch import interrupts
from risbeam.launch.planning import Launch, Task
from risbeam.launch.worker import Worker
from risbeam.store.records import JobRecord, Manifest

GRACE_SECONDS = interrupts.DATABASE_WAIT_SECONDS + 16
Failures = dict[str, str]


def launch(plan: Launch, composer: Composer, dry_run: bool) -> int:
    tasks = list({(task.store.root, task.planned.key): task for task in plan.tasks}.values())
    config = _launcher_config(tasks, composer)
    left = [task for task in tasks if task.job and not task.store.outcome(task.planned.key)]
    if "submitit" not in config.hydra.launcher._target_:
        # A cluster's nodes check for themselves, as they may have more memory than this one.
        for task in left:
            assert task.job is not None
            task.job.check_memory()
    if dry_run:
        results.print_states(tasks)
        return 0
    _record(plan)
    unreadable = {task.planned.key: task.error for task in tasks if task.error}
    if done := len(tasks) - len(left) - len(unreadable):
        log.info("Reusing finished work: %d of %d jobs are already done.", done, len(tasks))
    failures = _run(left, sum(task.workers for task in tasks), config, composer) if left else {}
    for task in left:
        if not task.store.outcome(task.planned.key):
            failures.setdefault(task.planned.key, "its config or files changed after the launch")
    results.conclude(plan.tasks, tasks, unreadable | failures)
    return 1 if failures or unreadable else 0


def _launcher_config(tasks: Sequence[Task], composer: Composer) -> DictConfig:
    runnable = [task.overrides for task in tasks if task.job]
    choices = {
        tuple(word for word in words if key_of_word(word).startswith(("launcher", "hydra")))
        for words in runnable
    }
    if len(choices) > 1:
        raise InputError("launcher and hydra.* must be the same for all the jobs of a sweep")
    return composer.with_hydra(runnable[0])


def _record(plan: Launch) -> None:
    for store in {task.store.root: task.store for task in plan.tasks}.values():
        own = [task for task in plan.tasks if task.store.root == store.root]
        jobs = {(task.planned.part, task.planned.key): task.planned for task in own}
        store.create()
        store.save_manifest(Manifest(plan.name, plan.command, time.time(), list(jobs.values())))
        for task in own:
            if task.error:
                store.save_job(task.planned.key, JobRecord("failed", time.time(), error=task.error))


def _run(tasks: list[Task], planned: int, config: DictConfig, composer: Composer) -> Failures:
    pooled = "joblib" in config.hydra.launcher._target_
    worker = Worker()
    if pooled:
        # From all the planned jobs, not those left, so that a resumed job keeps its thread count.
        asked = config.hydra.launcher.n_jobs
        size = min(planned, asked if asked > 0 else max(1, cpu_count() + 1 + asked))
        with read_write(config.hydra):
            config.hydra.launcher.n_jobs = size
        worker = Worker(max(1, cpu_count() // size), os.getpid())
        interrupts.state.before_raising = lambda: _stop_pool(tasks)
    failures: Failures = {}
    while tasks:
        began = time.time()
        try:
            return failures | _launch_once(tasks, worker, config, composer)
        except Exception as error:
            # A worker died outright, as when memory runs out, and took its pool with it.
            interrupts.raise_if_interrupted()
            reason = f"its worker died or did not start: {explain(error)}"
            if isinstance(error, BrokenExecutor):
                reason = "its worker died, or another in its pool did; memory may have run out"
        finally:
            if pooled and interrupts.state.received is None:
                # Idle workers would stay for minutes.
                get_reusable_executor(reuse=True).shutdown()
        untried = [task for task in tasks if not _tried_since(task, began)]
        again = untried if pooled and len(untried) < len(tasks) else []
        for task in tasks:
            if task not in again and not task.store.outcome(task.planned.key):
                record = task.store.job(task.planned.key) if task not in untried else None
                failures[task.planned.key] = (record and record.error) or reason
        tasks = again
    return failures


def _launch_once(
    tasks: Sequence[Task], worker: Worker, config: DictConfig, composer: Composer
) -> Failures:
    context = HydraContext(composer.loader, Callbacks(config))
    launcher = Plugins.instance().instantiate_launcher(context, worker, config)
    copies = [task for task in tasks for _ in range(task.workers)]
    if "submitit" in config.hydra.launcher._target_:
        os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")
        log.info("Submitting %d jobs; their logs are in %s", len(copies), config.hydra.sweep.dir)
    # The launcher adds the hydra.* overrides itself.
    overrides = [[w for w in t.overrides if not key_of_word(w).startswith("hydra")] for t in copies]
    returns = launcher.launch(overrides, initial_job_idx=0)
    interrupts.raise_if_interrupted()
    reasons = zip(copies, (job.return_value for job in returns), strict=True)
    return {task.planned.key: reason for task, reason in reasons if reason}


def _tried_since(task: Task, moment: float) -> bool:
    record = task.store.job(task.planned.key)
    return record is not None and record.started >= moment


def _stop_pool(tasks: Sequence[Task]) -> None:
    """Give the workers a moment to close their runs before the pool is killed."""
    workers = multiprocessing.active_children()
    for process in workers:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while workers and time.monotonic() < deadline:
        if all(task.store.job_state(task.planned.key) != "running" for task in tasks):
            return
        time.sleep(0.1)
