"""What a launch writes down before its jobs run, and which of them need not run."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from risbeam.extensions.plugins import load_plugins
from risbeam.jobs.job import Job
from risbeam.launch.messages import log
from risbeam.launch.planning.plan import Launch, Unreadable
from risbeam.store import locks
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.records import JobRecord, Manifest
from risbeam.store.uses import add_uses, holding_uses, models_in


def left_to_run(jobs: Sequence[Job]) -> list[Job]:
    """Also finished jobs that are new to their experiment, or whose studies lack parts."""
    done = {n: job for n, job in enumerate(jobs) if job.is_done}
    if done:
        log.info("Reusing finished work: %d of %d jobs are already done.", len(done), len(jobs))
    # For each database, the studies of each job that may need nothing.
    places: dict[tuple[Path, Servers], dict[int, set[str]]] = {}
    for n, job in done.items():
        if (keys := _studies_if_whole(job)) is not None:
            places.setdefault((job.store.root, job.workspace.servers), {})[n] = keys
    settled = set()
    for (root, servers), studies in places.items():
        if missing := set().union(*studies.values()):
            from risbeam.store.trials import missing_studies  # It loads Optuna and SQLAlchemy.

            missing = missing_studies(Store(root), servers, missing)
        settled |= {n for n, keys in studies.items() if not keys & missing}
    return [job for n, job in enumerate(jobs) if n not in settled]


def _studies_if_whole(job: Job) -> set[str] | None:
    """The keys of its studies, unless its records show that it must run."""
    store, workspace, record = job.store, job.workspace, job.store.job(job.key)
    if not (record and record.outcome and workspace.servers.experiment in record.experiments):
        return None
    trials = record.outcome.trials if workspace.metrics else []
    if not all(workspace.has_run(key) for trial in trials for key in trial.runs):
        return None
    load_plugins(workspace.plugins)
    plans = [] if job.command == "evaluate" else job.recall()[0]
    keys = {plan.key(workspace) for plan in plans}
    for study in map(store.study, keys):
        if study is None or any(store.is_damaged(key) for t in study.trials for key in t.runs):
            return None
    return keys


def record(plan: Launch, running: ExitStack) -> None:
    """Until `running` is closed, the sweep cannot be deleted."""
    listed: list[Job | Unreadable] = [*plan.jobs, *plan.unreadable]
    for root, store in {each.workspace.store.root: each.workspace.store for each in listed}.items():
        own = [each for each in listed if each.workspace.store.root == root]
        store.create()
        manifest = _manifest(plan, own)
        with holding_uses(store, shared=True):
            running.enter_context(locks.hold(store.sweep_lock_path(manifest), shared=True))
            store.save_manifest(manifest)
            for job in (each for each in own if isinstance(each, Job)):
                add_uses(store, job.key, models_in(job.config))
    for planned, workspace, error in plan.unreadable:
        workspace.store.save_job(planned.key, JobRecord("failed", time.time(), error=error))
    archived = [(each.workspace.archive, each) for each in listed if each.workspace.archive]
    for path, archive in {archive.path: archive for archive, _ in archived}.items():
        own = [each for archive, each in archived if archive.path == path]
        archive.keep_manifest(own[0].workspace.store, _manifest(plan, own))
        # The others are kept by their workers, as each ends.
        for each in own:
            archive.keep_job(each.workspace.store, each.record.key)


def _manifest(plan: Launch, listed: Sequence[Job | Unreadable]) -> Manifest:
    jobs = {(planned.part, planned.key): planned for planned in (each.record for each in listed)}
    return Manifest(plan.name, plan.command, time.time(), list(jobs.values()), figures=plan.figures)
