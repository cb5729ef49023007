"""A built job under Hydra's job runner, which gives it its folder, logging and callbacks."""

import os
import pickle
import socket
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partialmethod
from typing import Any

import cloudpickle
from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import run_job
from hydra.types import HydraContext
from hydra.utils import instantiate
from omegaconf import DictConfig

from risbeam.config.editing import resolved
from risbeam.config.hydra_session import Composed
from risbeam.config.overrides import URL_KEYS, as_typed
from risbeam.extensions.carrying import Parcel
from risbeam.jobs.job import Job
from risbeam.keys.placement import leaves
from risbeam.launch.messages import start_logging
from risbeam.launch.running.worker import Failure, attempt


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
    """Job `number` of those that run. `folder` is `hydra.sweep.dir`, and `host` launched it."""

    job: Job
    number: int
    composed: Composed
    folder: str
    context: HydraContext
    host: str = field(default_factory=lambda: socket.gethostname())

    def run(self, job_id: str | None = None) -> Failure | None:
        job, failures = self.job, []
        config = self.composed.whole(job.config, as_typed(job.line.overrides), self.number)
        config.hydra.sweep.dir, config.hydra.job.id = self.folder, job_id or self.number

        def task(_: DictConfig) -> None:
            if failure := self.refusal() or attempt(job):
                failures.append(failure)
                raise RuntimeError(failure.reason)  # For the callbacks to see.

        run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", self.context)
        return failures[0] if failures else None

    def refusal(self) -> Failure | None:
        """SQLite's locks may not hold across machines, and two writers would damage its file."""
        servers, here = self.job.workspace.servers, socket.gethostname()
        if here == self.host:
            return None
        missing = [] if servers.mlflow_url else ["tracking.mlflow_url"]
        with self.job.workspace.using_code():
            missing += (
                [] if servers.optuna_url or not self.job.recall()[0] else ["tracking.optuna_url"]
            )
        reason = f"it ran on {here}, and the store's SQLite is safe only on {self.host}"
        return (
            Failure(f"{reason}; give a server as {' and '.join(missing)}", True)
            if missing
            else None
        )

    def with_urls(self, mlflow_url: str | None, optuna_url: str | None) -> "HydraJob":
        workspace = self.job.workspace
        servers = replace(workspace.servers, mlflow_url=mlflow_url, optuna_url=optuna_url)
        return replace(self, job=replace(self.job, workspace=replace(workspace, servers=servers)))


def packed(jobs: Sequence[HydraJob]) -> list[Parcel]:
    """For other processes. A parcel may reach the disk, so the servers' URLs stay behind."""
    state = cloudpickle.dumps(Singleton.get_state())
    return [Parcel((j.with_urls(None, None), state), j.job.workspace.plugins) for j in jobs]


def run_parcel(parcel: Parcel, job_id: str | None = None) -> Failure | None:
    """In one of our own workers."""
    packed_job, state = parcel.open()
    Singleton.set_state(pickle.loads(state))
    return _at_home(packed_job).run(job_id)


def run_numbered(parcels: Sequence[Parcel], config: DictConfig) -> Failure | None:
    """The task function for another of Hydra's launchers, which has called the job runner."""
    own = _at_home(parcels[HydraConfig.get().job.num].open()[0])
    return own.refusal() or attempt(own.job)


def _at_home(packed_job: HydraJob) -> HydraJob:
    """With the servers' URLs, from the environment unless the config names them."""
    start_logging()
    values = dict(leaves(resolved(packed_job.job.config)))
    return packed_job.with_urls(
        *(values[k] or os.getenv(name) or None for k, name in URL_KEYS.items())
    )
