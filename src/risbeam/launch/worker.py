"""What a launcher runs for each job, in this process or in another."""

import contextlib
import functools
import os
import time
from dataclasses import dataclass

import torch
from omegaconf import DictConfig

from risbeam.cli.console import explain, log, start_logging
from risbeam.config.building import build_job, build_workspace
from risbeam.config.job_config import JobConfig
from risbeam.config.jobs import job_key, perform
from risbeam.launch import interrupts
from risbeam.launch.allocator import reusing_memory
from risbeam.store.records import JobRecord


@dataclass(frozen=True)
class Worker:
    """`threads` is each job's share of the cores; `parent` is set for a pool's workers."""

    threads: int | None = None
    parent: int | None = None

    def __call__(self, config: DictConfig) -> str | None:
        """Return None on success, or the reason for the failure."""
        if self.parent in (None, os.getpid()):
            return self._attempt(config)
        _watch(self.parent)
        try:
            interrupts.catch_signals(impatient=False)
            return self._attempt(config)
        except interrupts.Interrupted:
            return "interrupted"
        finally:
            interrupts.note_signals()

    def _attempt(self, config: DictConfig) -> str | None:
        interrupts.raise_if_interrupted()
        start_logging()
        started, job = time.time(), None
        try:
            settings = JobConfig(config)
            allocated = int(os.environ.get("SLURM_CPUS_PER_TASK", 0))
            if threads := settings.threads or self.threads or allocated:
                torch.set_num_threads(threads)
            workspace = build_workspace(settings)
            job = build_job(settings)
            with reusing_memory():
                perform(job, workspace)
        except Exception as error:
            interrupts.raise_if_interrupted()
            reason = explain(error)
            if job is not None:
                log.info("%s: failed", job.name)
                # The disk may be the very thing that failed.
                with contextlib.suppress(OSError):
                    failure = JobRecord("failed", started, error=reason)
                    workspace.store.save_job(job_key(job, workspace), failure)
            return reason
        return None


_watch = functools.cache(interrupts.exit_with_parent)
