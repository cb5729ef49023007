"""What a launcher runs for each job, in this process or in another."""

import contextlib
import ctypes
import functools
import gc
import os
import platform
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import torch
import yaml
from omegaconf import DictConfig

from risbeam.config.editing import plain
from risbeam.config.job_config import JobConfig
from risbeam.errors import InputError
from risbeam.extensions.carrying import unpack
from risbeam.jobs.building import build_job, build_workspace
from risbeam.jobs.kinds import Job, job_key
from risbeam.keys.placement import YamlLoader
from risbeam.launch import interrupts
from risbeam.launch.messages import explain, log, start_logging
from risbeam.runs.workspace import Workspace
from risbeam.store import locks
from risbeam.store.records import JobRecord, experiments_of

# The key of a job's config under which the planner's additions travel.
PLANNED = "_planned"


@dataclass(frozen=True)
class Failure:
    """`error` stays in the process that raised it."""

    reason: str
    bad_input: bool = False
    error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.reason, self.bad_input)


@dataclass(frozen=True)
class Worker:
    """`threads` is each job's share of the cores, and `parent` is set for a pool's workers.

    `extensions` is the user's registered code, packed for another process.
    """

    threads: int | None = None
    parent: int | None = None
    extensions: bytes | None = None

    def __call__(self, config: DictConfig) -> Failure | None:
        values = plain(config)
        additions = yaml.load(bytes.fromhex(values.pop(PLANNED)[1:]), YamlLoader)
        frozen = additions | {"config": values}
        if self.parent == os.getpid():
            return replace(self, extensions=None).attempt(frozen)
        if self.parent is None:
            return self.attempt(frozen)
        _watch(self.parent)
        try:
            interrupts.catch_signals(exit_on_second=False)
            return self.attempt(frozen)
        except interrupts.Interrupted:
            return Failure("interrupted")
        finally:
            interrupts.note_signals()

    def attempt(self, frozen: dict[str, Any]) -> Failure | None:
        """Rebuild the job of a `Task.frozen`, and run it."""
        interrupts.raise_if_interrupted()
        start_logging()
        started, job = time.time(), None
        try:
            if self.extensions:
                unpack(self.extensions)
            config = JobConfig(frozen["config"])
            allocated = int(os.environ.get("SLURM_CPUS_PER_TASK", 0))
            if threads := config.threads or self.threads or allocated:
                torch.set_num_threads(threads)
            workspace = replace(build_workspace(config), tags=frozen["tags"], lead=frozen["lead"])
            job = build_job(config, frozen["variants"])
            with reusing_memory():
                perform(job, workspace)
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and "SUBMITIT_EXECUTOR" in os.environ:
                raise  # That is how submitit ends a job that it has requeued.
            interrupts.raise_if_interrupted()
            reason = explain(error)
            if job is not None:
                log.info("%s: failed", job.name)
                # The disk may be the very thing that failed.
                with contextlib.suppress(OSError):
                    _record_failure(job_key(job, workspace), workspace, started, reason)
            # Its frames would hold the job's data until the launch ends.
            traceback.clear_frames(error.__traceback__)
            return Failure(reason, isinstance(error, InputError), error)
        return None


def perform(job: Job, workspace: Workspace) -> None:
    """Run a job and record how it went. Any number of workers may be given the same one."""
    store, key = workspace.store, job_key(job, workspace)
    job.check_machine()
    store.create()
    with locks.hold(store.job_lock_path(key), shared=True):
        attempt, earlier = JobRecord("started", time.time()), store.job(key)
        experiments = experiments_of(earlier) if earlier and store.outcome(key) else []
        if not experiments:
            store.save_job(key, attempt)
        outcome = job.run(replace(workspace, owner=key))
        experiments = list(dict.fromkeys([*experiments, workspace.servers.experiment]))
        store.save_job(
            key, replace(attempt, state="done", outcome=outcome, experiments=experiments)
        )
    if workspace.archive:
        workspace.archive.keep_job(store, key)


def _record_failure(key: str, workspace: Workspace, started: float, reason: str) -> None:
    # A finished job that could not be shown in a further place is still finished.
    if workspace.store.outcome(key) is None:
        workspace.store.save_job(key, JobRecord("failed", started, error=reason))


_watch = functools.cache(interrupts.exit_with_parent)


M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
MIB = 2**20


@functools.cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@contextmanager
def reusing_memory() -> Iterator[None]:
    libc = _glibc()
    if libc:
        libc.mallopt(M_MMAP_THRESHOLD, 32 * MIB)
        libc.mallopt(M_TRIM_THRESHOLD, 512 * MIB)
    # So that the collection below looks only at the job's objects, and not at every library's.
    gc.freeze()
    try:
        yield
    finally:
        # A trainer and its module refer to each other, and would hold the data for a while.
        gc.collect()
        gc.unfreeze()
        if libc:
            libc.malloc_trim(0)
