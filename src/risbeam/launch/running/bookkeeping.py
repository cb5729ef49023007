"""What a launch writes down before its jobs run, and which of them need not run."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from risbeam.extensions.plugins import load_plugins
from risbeam.launch.messages import log
from risbeam.launch.planning.tasks import Launch, Task
from risbeam.store import locks
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.records import JobRecord, Manifest
from risbeam.store.uses import add_uses, holding_uses, models_in


def left_to_run(tasks: Sequence[Task]) -> list[Task]:
    done = [task for task in tasks if task.job and task.is_done]
    if done:
        log.info("Reusing finished work: %d of %d jobs are already done.", len(done), len(tasks))
    settled = {id(task) for task in _still_shown(done) if _trials_have_metrics(task)}
    return [task for task in tasks if task.job and id(task) not in settled]


def _trials_have_metrics(task: Task) -> bool:
    outcome = task.store.outcome(task.key) if task.workspace.metrics else None
    trials = outcome.trials if outcome else []
    return all(task.workspace.has_run(key) for trial in trials for key in trial.runs)


def _still_shown(done: Sequence[Task]) -> list[Task]:
    """Those that need not be logged again: in a new experiment, or for a study that lacks parts."""
    shown = []
    studies: dict[tuple[Path, Servers], set[str]] = {}
    for task in done:
        record, workspace = task.store.job(task.key), task.workspace
        if task.job and record and workspace.servers.experiment in record.experiments:
            load_plugins(workspace.plugins)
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
    runs = (key for trial in (study.trials if study else ()) for key in trial.runs)
    return study is not None and not any(map(store.is_damaged, runs))


def record(plan: Launch, running: ExitStack) -> None:
    """Until `running` is closed, the sweep cannot be deleted."""
    for store in {task.store.root: task.store for task in plan.tasks}.values():
        own = [task for task in plan.tasks if task.store.root == store.root]
        store.create()
        manifest = _manifest(plan, own)
        with holding_uses(store, shared=True):
            running.enter_context(locks.hold(store.sweep_lock_path(manifest), shared=True))
            store.save_manifest(manifest)
            for task in own:
                add_uses(store, task.key, models_in(task.config))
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
