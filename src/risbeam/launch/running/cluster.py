"""`launcher=slurm`: submitit's jobs, with the settings of Hydra's launcher for it.

That launcher sends one array however long, and gives up on all its jobs when one dies.
"""

import math
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from typing import Any

import submitit
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from omegaconf import DictConfig, OmegaConf
from submitit.helpers import Checkpointable, clean_env

from risbeam.errors import RisbeamError
from risbeam.extensions.carrying import Parcel
from risbeam.launch.messages import explain, log
from risbeam.launch.running.hydra_jobs import run_parcel
from risbeam.launch.running.worker import Failure

# Slurm's default MaxArraySize is 1,001.
MAX_ARRAY = 1000
# For where there is no `squeue` to ask.
ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL"),
    *("DEADLINE", "PREEMPTED", "REVOKED"),
)
POLL_SECONDS, QUEUE_SECONDS, RESULT_SECONDS = 1.0, 10.0, 15.0
# Variables that start so are set by the user or the site, and not by an allocation.
SETTINGS = ("SBATCH_", "SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SUBMITIT_LOG_LEVEL")


class _Requeued(Checkpointable):
    """submitit queues such a call again when it is pre-empted or out of time."""

    def __call__(self, parcel: Parcel) -> Failure | None:
        return run_parcel(parcel, submitit.JobEnvironment().job_id)


def run(
    parcels: Sequence[Parcel], on_gpu: Sequence[bool], hydra: DictConfig
) -> list[Failure | None]:
    """Jobs that are `on_gpu` ask for one each, unless the user has asked in their own way."""
    log.info("Submitting %d jobs; their logs are in %s", len(parcels), hydra.sweep.dir)
    params: Any = OmegaConf.to_container(hydra.launcher, resolve=True)
    asked = any(params.get(key) for key in ("gpus_per_node", "gpus_per_task", "gres"))
    arrays = []
    for gpu in (False, True):
        numbers = [number for number, needs in enumerate(on_gpu) if (needs and not asked) == gpu]
        arrays += [(gpu, numbers[i : i + MAX_ARRAY]) for i in range(0, len(numbers), MAX_ARRAY)]
    submitted: dict[int, Any] = {}
    refusal = None
    try:
        with _outside_allocation():
            for gpu, numbers in arrays:
                executor = _executor(params | ({"gpus_per_node": 1} if gpu else {}))
                array = executor.map_array(_Requeued(), [parcels[number] for number in numbers])
                submitted |= zip(numbers, array, strict=True)
    except Exception as error:
        log.warning("%d of %d jobs went out; the rest were refused", len(submitted), len(parcels))
        refusal = Failure(f"it was not submitted: {explain(error)}", error=error)
    return [_result(submitted[n]) if n in submitted else refusal for n in range(len(parcels))]


@contextmanager
def _outside_allocation() -> Iterator[None]:
    """Hide an allocation's own SLURM_* variables, which would pass on to the jobs."""
    settings = {name: value for name, value in os.environ.items() if name.startswith(SETTINGS)}
    with clean_env() if "SLURM_JOB_ID" in os.environ else nullcontext():
        os.environ.update(settings)
        yield


def _executor(params: dict[str, Any]) -> Any:
    kind = "slurm" if params.pop("_target_").endswith("SlurmLauncher") else "local"
    common = {field.name for field in fields(BaseQueueConf)}
    options = {key if key in common else f"{kind}_{key}": value for key, value in params.items()}
    folder, requeues = options.pop("submitit_folder"), f"{kind}_max_num_timeout"
    first = {requeues: options.pop(requeues)} if requeues in options else {}
    executor = submitit.AutoExecutor(folder, cluster=kind, **first)
    executor.update_parameters(**options)
    return executor


def _wait(job: Any) -> None:
    """submitit's own wait takes a suspended job for dead, and a pre-empted one for alive."""
    asked, ended = -math.inf, math.inf
    while not job.paths.result_pickle.exists():
        now = time.monotonic()
        # Its result may take a moment to show on a shared file system.
        if now > ended + RESULT_SECONDS:
            raise RisbeamError(f"Slurm job {job.job_id} ended ({job.state}) with no result")
        if now >= asked + QUEUE_SECONDS:
            asked, ended = now, min(ended, now) if _has_ended(job) else math.inf
        time.sleep(POLL_SECONDS)


def _has_ended(job: Any) -> bool:
    """A job lives while it is in the queue, whatever `sacct` says: it may have been requeued."""
    if not shutil.which("squeue"):
        return job.state.partition(" ")[0].upper() in ENDED
    command = ["squeue", "--noheader", "--format=%T", f"--jobs={job.job_id}"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return False  # The controller did not answer.
    return all(state in ENDED for state in answer.stdout.split())


def _result(job: Any) -> Failure | None:
    try:
        if isinstance(job, submitit.SlurmJob):
            _wait(job)
        failure: Failure | None = job.results()[0]
    except Exception as error:
        cause = explain(error).partition(" ------")[0][:200]
        return Failure(
            f"its worker died, perhaps for lack of memory; see {job.paths.stderr}: {cause}"
        )
    return failure
