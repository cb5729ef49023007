"""`launcher=slurm`: Hydra's submitit jobs, submitted and awaited here.

Hydra's own `launch` sends one array however long, and gives up on all its jobs when one dies.
"""

import math
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from hydra.core.singleton import Singleton
from omegaconf import DictConfig, OmegaConf

from risbeam.errors import RisbeamError
from risbeam.launch.messages import explain, log
from risbeam.launch.running.worker import Failure

# Slurm's default MaxArraySize is 1,001.
MAX_ARRAY = 1000
# A job in any other state is alive. One that was pre-empted comes back, or else is cancelled.
GONE = "not in the queue"
ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL"),
    *("DEADLINE", GONE),
)
POLL_SECONDS, QUEUE_SECONDS, RESULT_SECONDS = 1.0, 10.0, 15.0
# Variables that start so are set by the user or the site, and not by an allocation.
SETTINGS = ("SBATCH_", "SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SUBMITIT_LOG_LEVEL")


def is_used(config: DictConfig) -> bool:
    return "submitit" in config.hydra.launcher._target_


def run(
    launcher: Any, jobs: Sequence[list[str]], on_gpu: Sequence[bool], config: DictConfig
) -> list[Failure | None]:
    """Jobs that are `on_gpu` ask for one each, unless the user has asked in their own way."""
    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")
    log.info("Submitting %d jobs; their logs are in %s", len(jobs), config.hydra.sweep.dir)
    asked = any(launcher.params.get(key) for key in ("gpus_per_node", "gpus_per_task", "gres"))
    state, arrays = Singleton.get_state(), []
    for gpu in (False, True):
        numbers = [number for number, needs in enumerate(on_gpu) if (needs and not asked) == gpu]
        arrays += [(gpu, numbers[i : i + MAX_ARRAY]) for i in range(0, len(numbers), MAX_ARRAY)]
    submitted: dict[int, Any] = {}
    refusal = None
    try:
        with _outside_allocation():
            for gpu, numbers in arrays:
                executor = _executor(launcher, {"gpus_per_node": 1} if gpu else {})
                calls = [(jobs[number], "hydra.sweep.dir", number, "", state) for number in numbers]
                array = executor.map_array(launcher, *zip(*calls, strict=True))
                submitted |= zip(numbers, array, strict=True)
    except Exception as error:
        if not submitted:
            raise
        log.warning("%d of %d jobs went out, and Slurm refused the rest", len(submitted), len(jobs))
        refusal = Failure(f"it was not submitted: {explain(error)}")
    return [_result(submitted[n]) if n in submitted else refusal for n in range(len(jobs))]


@contextmanager
def _outside_allocation() -> Iterator[None]:
    """Hide an allocation's own SLURM_* variables, which would pass on to the jobs."""
    from submitit.helpers import clean_env

    settings = {name: value for name, value in os.environ.items() if name.startswith(SETTINGS)}
    with clean_env() if "SLURM_JOB_ID" in os.environ else nullcontext():
        os.environ.update(settings)
        yield


def _executor(launcher: Any, more: dict[str, Any]) -> Any:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    kind, common = launcher._EXECUTOR, OmegaConf.structured(BaseQueueConf)
    options = {k if k in common.keys() else f"{kind}_{k}": v for k, v in launcher.params.items()}  # noqa: SIM118
    folder, requeues = options.pop("submitit_folder"), f"{kind}_max_num_timeout"
    first = {requeues: options.pop(requeues)} if requeues in options else {}
    executor = submitit.AutoExecutor(folder, cluster=kind, **first)
    executor.update_parameters(**options | more)
    return executor


def _wait(job: Any) -> None:
    """submitit's own wait takes a suspended job for dead, and never ends where sacct is missing."""
    asked = -math.inf
    while not job.paths.result_pickle.exists():
        state = job.state.partition(" ")[0].upper()
        if state == "UNKNOWN" and time.monotonic() - asked > QUEUE_SECONDS:
            state, asked = _state_in_queue(job.job_id), time.monotonic()
        if state in ENDED:
            # Its result may take a moment to show on a shared file system.
            deadline = time.monotonic() + RESULT_SECONDS
            while not job.paths.result_pickle.exists():
                if time.monotonic() > deadline:
                    raise RisbeamError(f"Slurm job {job.job_id} ended ({state}) with no result")
                time.sleep(POLL_SECONDS)
            return
        time.sleep(POLL_SECONDS)


def _state_in_queue(job_id: str) -> str:
    if not shutil.which("squeue"):
        return "UNKNOWN"
    command = ["squeue", "--noheader", "--format=%T", f"--jobs={job_id}"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return "UNKNOWN"  # The controller did not answer.
    return next(iter(answer.stdout.split()), GONE)


def _result(job: Any) -> Failure | None:
    from submitit import SlurmJob

    try:
        if isinstance(job, SlurmJob):
            _wait(job)
        failure: Failure | None = job.results()[0].return_value
    except Exception as error:
        cause = explain(error).partition(" ------")[0][:200]
        return Failure(
            f"its worker died, perhaps for lack of memory; see {job.paths.stderr}: {cause}"
        )
    return failure
