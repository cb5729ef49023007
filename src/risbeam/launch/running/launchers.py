"""Running planned jobs through one of Hydra's launchers."""

import copy
import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from risbeam.config.composer import Composer
from risbeam.config.overrides import as_typed
from risbeam.errors import InputError
from risbeam.extensions.carrying import pack
from risbeam.extensions.plugins import code_of_launch
from risbeam.keys.placement import YamlDumper, YamlLoader
from risbeam.launch import interrupts
from risbeam.launch.messages import explain, log
from risbeam.launch.planning.tasks import Launch, Task
from risbeam.launch.running import cluster, pool
from risbeam.launch.running.worker import PLANNED, Failure, Worker
from risbeam.store import locks
from risbeam.store.code_digests import take_over_released_digests
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.models import complete_models
from risbeam.store.records import JobRecord, Manifest, experiments_of
from risbeam.store.uses import add_uses, holding_uses, models_in
from risbeam.training.spec import Training

Failures = dict[str, Failure]


class _FrozenLoader:
    """Gives Hydra's launchers each job as it was planned, where they would compose it again."""

    def load_sweep_config(self, master: DictConfig, overrides: list[str]) -> DictConfig:
        config = OmegaConf.create(yaml.load(overrides[0], YamlLoader))
        config.hydra = copy.deepcopy(master.hydra)
        OmegaConf.set_readonly(config.hydra, False)
        assert isinstance(config, DictConfig)
        return config


def check_launch(plan: Launch, composer: Composer) -> DictConfig:
    """Refuse what cannot run here, and return the launcher's config."""
    runnable = [task for task in plan.distinct if task.job]
    own = (
        as_typed(
            override
            for override in task.line.overrides
            if override.key == "launcher" or override.is_for_hydra
        )
        for task in runnable
    )
    if len(set(map(tuple, own))) > 1:
        raise InputError("launcher and hydra.* must be the same for all the jobs of a sweep")
    first = runnable[0]
    assert first.frozen is not None
    config = OmegaConf.create(first.frozen["config"])
    config.hydra = copy.deepcopy(composer.with_hydra(first.line.overrides).whole.hydra)
    # A cluster's nodes check for themselves, as they may have more than this one.
    if not cluster.is_used(config):
        for task in runnable:
            if task.job and not task.is_done:
                task.job.check_machine()
    return config


def launch(plan: Launch, composer: Composer) -> Failures:
    """Run the jobs that are not done yet, and return the failures by the jobs' keys."""
    config = check_launch(plan, composer)
    with ExitStack() as running:
        _record(plan, running)
        return _run_what_is_left(plan.distinct, config)


def _run_what_is_left(tasks: list[Task], config: DictConfig) -> Failures:
    failures = {task.key: Failure(task.error, True) for task in tasks if task.error}
    done = [task for task in tasks if task.job and task.is_done]
    if done:
        log.info("Reusing finished work: %d of %d jobs are already done.", len(done), len(tasks))
    settled = {id(task) for task in _still_shown(done) if _trials_have_metrics(task)}
    left = [task for task in tasks if task.job and id(task) not in settled]
    if left:
        failures |= _run(left, sum(task.workers for task in tasks), config)
    for task in left:
        if not task.has_result:
            failures.setdefault(task.key, Failure("its files changed after the launch"))
    return failures


def _trials_have_metrics(task: Task) -> bool:
    outcome = task.store.outcome(task.key) if task.workspace.metrics else None
    trials = outcome.trials if outcome else []
    return all(task.workspace.has_run(key) for trial in trials for key in trial.run_keys)


def _still_shown(done: Sequence[Task]) -> list[Task]:
    """Those that need not be logged again: in a new experiment, or for a study that lacks parts."""
    shown = []
    studies: dict[tuple[Path, Servers], set[str]] = {}
    for task in done:
        record, workspace = task.store.job(task.key), task.workspace
        if task.job and record and workspace.servers.experiment in experiments_of(record):
            keys = {plan.key(workspace) for plan in task.job.studies(workspace)}
            place = task.store.root, workspace.servers
            shown.append((task, place, keys))
            studies.setdefault(place, set()).update(keys)
    missing = {place: _missing_studies(*place, keys) for place, keys in studies.items()}
    return [
        task
        for task, place, keys in shown
        if not keys & missing[place] and all(_is_whole(task.store, key) for key in keys)
    ]


def _missing_studies(root: Path, servers: Servers, keys: set[str]) -> set[str]:
    if not keys:
        return set()
    from risbeam.store.trials import missing_studies  # It loads Optuna and SQLAlchemy.

    return missing_studies(Store(root), servers, keys)


def _is_whole(store: Store, study_key: str) -> bool:
    study = store.study(study_key)
    runs = (key for trial in (study.trials if study else ()) for key in trial.run_keys)
    return study is not None and not any(map(store.is_damaged, runs))


def _record(plan: Launch, running: ExitStack) -> None:
    """Until `running` is closed, the sweep cannot be deleted."""
    for store in {task.store.root: task.store for task in plan.tasks}.values():
        own = [task for task in plan.tasks if task.store.root == store.root]
        store.create()
        complete_models(store)
        for label in {task.workspace.code_version for task in own}:
            take_over_released_digests(store, code_of_launch(), label)
        manifest = _manifest(plan, own)
        with holding_uses(store, shared=True):
            running.enter_context(locks.hold(store.sweep_lock_path(manifest), shared=True))
            store.save_manifest(manifest)
            for task in own:
                add_uses(store, task.key, models_in(task.frozen["config"] if task.frozen else {}))
        for task in own:
            if task.error:
                store.save_job(task.key, JobRecord("failed", time.time(), error=task.error))
    archived = [(task.workspace.archive, task) for task in plan.tasks if task.workspace.archive]
    for path, archive in {archive.path: archive for archive, _ in archived}.items():
        own = [task for archive, task in archived if archive.path == path]
        archive.keep_manifest(own[0].store, _manifest(plan, own))
        # The others are kept by their workers, as each ends.
        for task in own:
            archive.keep_job(task.store, task.key)


def _manifest(plan: Launch, tasks: Sequence[Task]) -> Manifest:
    jobs = {(task.planned.part, task.key): task.planned for task in tasks}
    return Manifest(plan.name, plan.command, time.time(), list(jobs.values()), figures=plan.figures)


def _run(tasks: list[Task], planned: int, config: DictConfig) -> Failures:
    # It would print each job's whole config.
    for library in ("hydra", "hydra_plugins"):
        logging.getLogger(library).setLevel(logging.WARNING)
    here = config.hydra.launcher._target_.endswith(".BasicLauncher")
    worker = Worker(extensions=None if here else pack())
    if here and not _asks_for_hydras_job_runner(config):
        return _run_here(tasks, worker, config)
    if pool.is_used(config):
        return pool.run(tasks, planned, config, worker, _launch_once)
    try:
        return _launch_once(tasks, worker, config)
    except Exception as error:
        interrupts.raise_if_interrupted()
        failure = Failure(f"its worker did not start: {explain(error)}", error=error)
        return {task.key: failure for task in tasks if not task.is_done}


def _asks_for_hydras_job_runner(config: DictConfig) -> bool:
    hydra = config.hydra
    logs = set(hydra.job_logging) - {"version", "root", "disable_existing_loggers"}
    return bool(
        hydra.callbacks or hydra.output_subdir or hydra.job.chdir or hydra.job.env_set or logs
    )


def _run_here(tasks: Sequence[Task], worker: Worker, config: DictConfig) -> Failures:
    """Hydra's basic launcher without its copies of the config, which cost more than a small job."""
    HydraConfig.instance().set_config(config)
    hydra: Any = HydraConfig.get()
    OmegaConf.set_readonly(hydra, False)
    hydra.runtime.output_dir = config.hydra.sweep.dir
    failures = {}
    for number, task in enumerate(tasks):
        assert task.frozen is not None
        hydra.job.num = hydra.job.id = number
        if failure := worker.attempt(task.frozen):
            failures[task.key] = failure
    interrupts.raise_if_interrupted()
    return failures


def _launch_once(tasks: Sequence[Task], worker: Worker, config: DictConfig) -> Failures:
    context = HydraContext(_FrozenLoader(), Callbacks(config))  # type: ignore[arg-type]
    copies = [task for task in tasks for _ in range(task.workers)]
    jobs = [[_as_text(task)] for task in copies]
    launcher = Plugins.instance().instantiate_launcher(context, worker, config)
    if cluster.is_used(config):
        results = cluster.run(launcher, jobs, [*map(_needs_gpu, copies)], config)
    else:
        results = [job.return_value for job in launcher.launch(jobs, initial_job_idx=0)]
    interrupts.raise_if_interrupted()
    return {task.key: failure for task, failure in zip(copies, results, strict=True) if failure}


def _needs_gpu(task: Task) -> bool:
    work = task.job and task.job.work
    return isinstance(work, Training) and work.device.startswith("cuda")


def _as_text(task: Task) -> str:
    assert task.frozen is not None
    planned = dict(task.frozen)
    config = planned.pop("config")
    # As one opaque string, since OmegaConf would look for interpolations in it.
    additions = yaml.dump(planned, Dumper=YamlDumper, sort_keys=False).encode().hex()
    return yaml.dump(config | {PLANNED: f"x{additions}"}, Dumper=YamlDumper, sort_keys=False)
