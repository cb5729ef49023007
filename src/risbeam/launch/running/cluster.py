"""`launcher=slurm`: Hydra's submitit jobs, submitted and awaited here.

Hydra's own `launch` sends one array however long, and gives up on all its jobs when one dies.
"""

import os
from collections.abc import Sequence
from typing import Any

from hydra.core.singleton import Singleton
from omegaconf import DictConfig, OmegaConf, read_write

from risbeam.launch.messages import explain, log
from risbeam.launch.running.worker import Failure

# Slurm's default MaxArraySize is 1,001.
MAX_ARRAY = 1000


def is_used(config: DictConfig) -> bool:
    return "submitit" in config.hydra.launcher._target_


def ask_for_gpu(config: DictConfig, devices: Sequence[str]) -> None:
    """One for each job if `device` needs one, unless the user has asked in their own way."""
    launcher = config.hydra.launcher
    asked = any(launcher.get(key) for key in ("gpus_per_node", "gpus_per_task", "gres"))
    if not asked and any(str(device).startswith("cuda") for device in devices):
        with read_write(launcher):
            launcher.gpus_per_node = 1


def run(launcher: Any, jobs: Sequence[list[str]], config: DictConfig) -> list[Failure | None]:
    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")
    log.info("Submitting %d jobs; their logs are in %s", len(jobs), config.hydra.sweep.dir)
    executor, state = _executor(launcher), Singleton.get_state()
    calls = [(job, "hydra.sweep.dir", number, "", state) for number, job in enumerate(jobs)]
    submitted = []
    for first in range(0, len(calls), MAX_ARRAY):
        columns = zip(*calls[first : first + MAX_ARRAY], strict=True)
        submitted += executor.map_array(launcher, *columns)
    return [_result(job) for job in submitted]


def _executor(launcher: Any) -> Any:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    kind, common = launcher._EXECUTOR, OmegaConf.structured(BaseQueueConf)
    options = {k if k in common.keys() else f"{kind}_{k}": v for k, v in launcher.params.items()}  # noqa: SIM118
    folder, requeues = options.pop("submitit_folder"), f"{kind}_max_num_timeout"
    first = {requeues: options.pop(requeues)} if requeues in options else {}
    executor = submitit.AutoExecutor(folder, cluster=kind, **first)
    executor.update_parameters(**options)
    return executor


def _result(job: Any) -> Failure | None:
    try:
        failure: Failure | None = job.results()[0].return_value
    except Exception as error:
        cause = explain(error).partition(" ------")[0][:200]
        return Failure(
            f"its worker died, perhaps for lack of memory; see {job.paths.stderr}: {cause}"
        )
    return failure
