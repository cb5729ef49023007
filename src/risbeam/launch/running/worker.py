"""Running one built job, in this process or in another."""

import contextlib
import gc
import logging
import os
import time
import traceback
from dataclasses import dataclass, replace
from typing import Any

import torch

from risbeam.errors import InputError
from risbeam.jobs.job import Job
from risbeam.launch import interrupts
from risbeam.launch.messages import explain
from risbeam.store import locks
from risbeam.store.records import JobRecord

log = logging.getLogger(__name__)

# After a job this long, the time of a full collection of garbage no longer counts.
LONG_JOB_SECONDS = 5


@dataclass(frozen=True)
class Failure:
    """`error` stays in the process that raised it."""

    reason: str
    bad_input: bool = False
    error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.reason, self.bad_input)


def attempt(job: Job) -> Failure | None:
    """Run a job and record how it went. Any number of workers may be given the same one."""
    interrupts.raise_if_interrupted()
    workspace, store = job.workspace, job.store
    key, record = None, JobRecord("started", time.time())
    try:
        if threads := job.threads or int(os.environ.get("SLURM_CPUS_PER_TASK", 0)):
            torch.set_num_threads(threads)
        with (
            workspace.using_code(),
            locks.hold(store.job_lock_path(key := job.current_key()), shared=True),
        ):
            job.check_machine()
            earlier = store.job(key)
            experiments = earlier.experiments if earlier and store.outcome(key) else []
            if not experiments:
                store.save_job(key, record)
            outcome = replace(job, workspace=replace(workspace, owner=key)).run()
            experiments = list(dict.fromkeys([*experiments, workspace.servers.experiment]))
            done = replace(record, state="done", outcome=outcome, experiments=experiments)
            store.save_job(key, done)
        if workspace.archive:
            workspace.archive.keep_job(store, key)
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and "SUBMITIT_EXECUTOR" in os.environ:
            raise  # That is how submitit ends a job that it has requeued.
        interrupts.raise_if_interrupted()
        reason = explain(error)
        log.info("%s: failed", job.name)
        with contextlib.suppress(OSError):  # The disk may be the very thing that failed.
            # A finished job that could not be shown in a further place is still finished.
            if key and store.outcome(key) is None:
                store.save_job(key, replace(record, state="failed", error=reason))
        # Its frames would hold the job's data until the launch ends.
        traceback.clear_frames(error.__traceback__)
        return Failure(reason, isinstance(error, InputError), error)
    finally:
        # A trainer and its module refer to each other, and would hold the data for a while.
        gc.collect(2 if time.time() - record.started > LONG_JOB_SECONDS else 0)
    return None
