"""A built job under Hydra's job runner, which gives it its folder, logging and callbacks."""

import os
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partialmethod
from typing import Any

import cloudpickle
from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import run_job
from hydra.types import HydraContext
from hydra.utils import instantiate
from omegaconf import DictConfig

from risbeam.config.editing import Sections, resolved
from risbeam.config.hydra_session import Composed
from risbeam.config.overrides import URL_KEYS
from risbeam.extensions.carrying import Parcel
from risbeam.jobs.kinds import Job
from risbeam.launch.messages import start_logging
from risbeam.launch.running.worker import Failure, attempt
from risbeam.runs.workspace import Workspace


class Callbacks:
    """Those of `hydra.callbacks`. As under Hydra, one that raises does not stop the job."""

    def __init__(self, config: DictConfig) -> None:
        self.callbacks = [instantiate(node) for node in config.hydra.callbacks.values()]

    def notify(self, event: str, **arguments: Any) -> None:
        for callback in self.callbacks[:: -1 if event.endswith("_end") else 1]:
            try:
                getattr(callback, event)(**arguments)
            except Exception as error:
                warnings.warn(f"{type(callback).__name__}.{event} raised {error!r}", stacklevel=1)

    on_job_start = partialmethod(notify, "on_job_start")
    on_job_end = partialmethod(notify, "on_job_end")


@dataclass(frozen=True)
class HydraJob:
    """`config` and `typed` are only for Hydra to show. `folder` is `hydra.sweep.dir`."""

    job: Job
    workspace: Workspace
    threads: int | None
    config: Sections
    typed: list[str]
    number: int
    composed: Composed
    folder: str
    context: HydraContext

    def run(self, job_id: str | None = None) -> Failure | None:
        config = self.composed.whole(self.config, self.typed, self.number)
        config.hydra.sweep.dir, config.hydra.job.id = self.folder, job_id or self.number
        failures: list[Failure] = []

        def task(_: DictConfig) -> None:
            if failure := attempt(self.job, self.workspace, self.threads):
                failures.append(failure)
                raise RuntimeError(failure.reason)  # For the callbacks to see.

        run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", self.context)
        return failures[0] if failures else None


def packed(jobs: Sequence[HydraJob]) -> list[Parcel]:
    """For other processes. A parcel may reach the disk, so the servers' URLs stay behind."""
    state, parcels = cloudpickle.dumps(Singleton.get_state()), []
    for job in jobs:
        servers = replace(job.workspace.servers, mlflow_url=None, optuna_url=None)
        bare = replace(job, workspace=replace(job.workspace, servers=servers))
        parcels.append(Parcel((bare, state), job.workspace.plugins))
    return parcels


def run_parcel(parcel: Parcel, job_id: str | None = None) -> Failure | None:
    """In one of our own workers."""
    job, state = parcel.open()
    Singleton.set_state(pickle.loads(state))
    return _at_home(job).run(job_id)


def run_numbered(parcels: Sequence[Parcel], config: DictConfig) -> Failure | None:
    """The task function for another of Hydra's launchers, which has called the job runner."""
    job = _at_home(parcels[HydraConfig.get().job.num].open()[0])
    return attempt(job.job, job.workspace, job.threads)


def _at_home(job: HydraJob) -> HydraJob:
    """With the servers' URLs, from the environment unless the config names them."""
    start_logging()
    tracking = resolved(job.config)["tracking"]
    variables = {key.removeprefix("tracking."): name for key, name in URL_KEYS.items()}
    urls: Any = {key: tracking[key] or os.getenv(name) or None for key, name in variables.items()}
    servers = replace(job.workspace.servers, **urls)
    return replace(job, workspace=replace(job.workspace, servers=servers))
