"""Running planned jobs with the launcher that `hydra.launcher` names."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from risbeam.config.composer import Composer
from risbeam.config.editing import Sections
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.jobs.job import Job
from risbeam.launch import interrupts
from risbeam.launch.planning.plan import Launch, with_results_of_studies
from risbeam.launch.running.bookkeeping import left_to_run, record
from risbeam.launch.running.hydra_jobs import Callbacks, HydraJob, packed, run_numbered
from risbeam.launch.running.worker import Failure, attempt
from risbeam.training.spec import Training


def check_launch(plan: Launch, composer: Composer) -> DictConfig:
    """Refuse what cannot run here, and return the launcher's config."""
    nodes = [composer.with_hydra(job.line.overrides).hydra for job in plan.jobs]
    if any(_settings(node) != _settings(nodes[0]) for node in nodes):
        raise InputError("launcher and hydra.* must be the same for all the jobs of a sweep")
    first = plan.distinct[0]
    config = composer.with_hydra(first.line.overrides).whole(first.config)
    # A cluster's nodes check for themselves, as they may have more than this one.
    if "submitit" not in config.hydra.launcher._target_:
        for job in (job for job in plan.distinct if not job.is_done):
            load_plugins(job.workspace.plugins)
            job.check_machine()
    return config


def _settings(hydra: Sections) -> list[Any]:
    keys = ("launcher", "sweep", "callbacks", "job_logging", "output_subdir")
    return [hydra["job"]["chdir"], hydra["job"]["env_set"], *(hydra[key] for key in keys)]


def launch(plan: Launch, composer: Composer) -> tuple[Launch, dict[str, Failure]]:
    """Run the jobs that are not done yet. It returns the failures by the jobs' keys.

    Jobs that wait for a study run in a further round, and the plan that it returns has them.
    """
    failures = {line.record.key: Failure(line.error, True) for line in plan.unreadable}
    tried: set[int] = set()
    with ExitStack() as running:
        while ready := {job.line.number for job in plan.jobs if not job.waiting} - tried:
            tried |= ready
            config = check_launch(plan, composer)
            hydra = _as_running(config)
            record(plan, running)
            left = left_to_run([job for job in plan.distinct if job.line.number in ready])
            if left and _needs_hydras_job_runner(config.hydra):
                failures |= _through_hydra(left, plan, composer, config)
            else:
                # The runner's copies of the config would cost more than a small job.
                for number, job in enumerate(left):
                    hydra.job.num = hydra.job.id = number
                    if failure := attempt(job):
                        failures[job.key] = failure
            interrupts.raise_if_interrupted()
            for job in (job for job in left if not job.has_result):
                failures.setdefault(job.key, Failure("its files changed after the launch"))
            if any(job.waiting for job in plan.jobs):
                plan = with_results_of_studies(plan, composer)
    unmet = Failure("its study has not finished")
    return plan, failures | {job.key: unmet for job in plan.jobs if job.waiting}


def _as_running(config: DictConfig) -> Any:
    """The `hydra` node that users' code sees."""
    HydraConfig.instance().set_config(config)
    hydra: Any = HydraConfig.get()
    OmegaConf.set_readonly(hydra, False)
    hydra.runtime.output_dir = str(Path(hydra.sweep.dir).absolute())
    return hydra


def _needs_hydras_job_runner(hydra: DictConfig) -> bool:
    logs = set(hydra.job_logging) - {"version", "root", "disable_existing_loggers"}
    settings = hydra.callbacks or hydra.output_subdir or hydra.job.chdir or hydra.job.env_set
    return bool(settings or logs or not hydra.launcher._target_.endswith(".BasicLauncher"))


def _through_hydra(
    left: Sequence[Job], plan: Launch, composer: Composer, config: DictConfig
) -> dict[str, Failure]:
    from joblib import cpu_count

    hydra, target = config.hydra, config.hydra.launcher._target_
    OmegaConf.set_readonly(hydra, False)
    # Once for all the jobs, as it may hold the time.
    hydra.sweep.dir = str(hydra.sweep.dir)
    size, share = 1, None
    if "joblib" in target:
        # From all the planned jobs, not those left, so that a resumed job keeps its thread count.
        asked, planned = hydra.launcher.n_jobs, sum(job.workers for job in plan.distinct)
        size = min(planned, asked if asked > 0 else max(1, cpu_count() + 1 + asked))
        share = max(1, cpu_count() // size)
    callbacks: Any = Callbacks(config)
    context = HydraContext(composer.session.loader, callbacks)
    copies = [
        replace(job, threads=job.threads or share) for job in left for _ in range(job.workers)
    ]
    jobs = [
        HydraJob(job, number, composer.with_hydra(job.line.overrides), hydra.sweep.dir, context)
        for number, job in enumerate(copies)
    ]
    callbacks.notify("on_multirun_start", config=config, config_name=hydra.job.config_name)
    if "submitit" in target:
        os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")  # It is read on import.
        from risbeam.launch.running import cluster

        results = cluster.run(packed(jobs), [*map(_needs_gpu, copies)], hydra)
    elif share and size > 1:
        from risbeam.launch.running import pool

        results = pool.run(packed(jobs), size, share)
    elif share or target.endswith(".BasicLauncher"):
        results = [job.run() for job in jobs]
    else:
        results = _with_other_launcher(jobs, composer, config)
    callbacks.notify("on_multirun_end", config=config, config_name=hydra.job.config_name)
    # A study's other workers take over from one that died.
    ended = zip(copies, results, strict=True)
    return {job.key: f for job, f in ended if f and not (job.workers > 1 and job.is_done)}


def _with_other_launcher(
    jobs: Sequence[HydraJob], composer: Composer, config: DictConfig
) -> list[Failure | None]:
    """It composes each job's config again for its own use, and the planned job runs."""
    for library in ("hydra", "hydra_plugins"):
        logging.getLogger(library).setLevel(logging.WARNING)
    config.hydra.overrides.hydra = []  # Each job has them among its own.
    function = partial(run_numbered, packed(jobs))
    launcher = Plugins.instance().instantiate_launcher(jobs[0].context, function, config)
    overrides = [composer.for_hydra(each.job.line.overrides) for each in jobs]
    return [job.return_value for job in launcher.launch(overrides, initial_job_idx=0)]


def _needs_gpu(job: Job) -> bool:
    return isinstance(job.work, Training) and job.work.device.startswith("cuda")
