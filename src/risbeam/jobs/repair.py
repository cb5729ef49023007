"""Checking a store, and mending it from what is left. Every step is safe to repeat."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from risbeam.runs.mlflow_runs import final_metrics
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import KEY_TAG, is_elsewhere
from risbeam.store.models import CHOSEN_TAG, REUSED_TAG
from risbeam.store.records import JobResult, Metrics, RunBackup, StudyRecord
from risbeam.store.tracking import RESTORING_TAG, Tracker
from risbeam.store.trials import stored_studies
from risbeam.store.uses import all_uses
from risbeam.studies.parent_run import study_steps
from risbeam.studies.plan import as_record

Steps = dict[int, Metrics]


class Fault(NamedTuple):
    """`mend` is None where only the job's own command can do the work again."""

    text: str
    mend: Callable[[], None] | None = None


def find_faults(store: Store, servers: Servers) -> Iterator[Fault]:
    """Mend each before asking for the next: a later check may need what an earlier one mended."""
    broken = [path for path in (store.mlflow_database, store.optuna_database) if _is_broken(path)]
    for path in broken:
        yield Fault(f"{path} is damaged: it goes to damaged/", partial(_set_aside, store, path))
    yield from _damaged_records(store)
    yield from _damaged_runs(store)
    if not any(map(_is_broken, broken)):
        yield from _missing_study_records(store, servers)
        yield from _missing_mlflow_runs(store, servers)


def _is_broken(database: Path) -> bool:
    if not database.exists():
        return False
    try:
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            has_tables = connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            return not has_tables or connection.execute("PRAGMA quick_check").fetchone() != ("ok",)
    except sqlite3.OperationalError:
        raise  # Locked or unreadable, which is not damaged.
    except sqlite3.DatabaseError:
        return True


def _set_aside(store: Store, path: Path) -> None:
    folder = store.root / "damaged"
    folder.mkdir(exist_ok=True)
    # SQLite would apply an old journal to the new database.
    for file in (*path.parent.glob(f"{path.name}-*"), path):
        file.rename(folder / f"{file.name}.{time.time_ns()}")


def _damaged_records(store: Store) -> Iterator[Fault]:
    for path in store.damaged_records():
        if path.parent.name == "runs" and (copy := store.run_record(path.stem)):
            yield Fault(f"{path} is damaged: its copy replaces it", partial(store.save_run, copy))
        else:
            yield Fault(f"{path} is damaged: it goes to damaged/", partial(_set_aside, store, path))


def _damaged_runs(store: Store) -> Iterator[Fault]:
    for run in store.run_records():
        for path in (path for path in store.unusable(run) if path.exists()):
            makers = (m for m in store.manifests() if run.key in all_uses(store, m.job_keys))
            command = next((manifest.command for manifest in makers), "its command")
            yield Fault(f"{path} is damaged. To make it again, run: {command}")


def _missing_study_records(store: Store, servers: Servers) -> Iterator[Fault]:
    backups = sorted(store.backups(), key=lambda backup: backup.start_time)
    run_ids = {backup.tags[KEY_TAG].partition("/")[2]: backup.run_id for backup in backups}
    for key, study in stored_studies(store, servers).items():
        trials = [as_record(trial) for trial in study.trials if trial.state.is_finished()]
        if store.study(key) or not trials:
            continue
        if key not in run_ids and (servers.mlflow_url or store.mlflow_database.exists()):
            run = Tracker(store, servers).find_run(key)
            run_ids |= {key: run.id} if run and run.finished else {}
        # A study that has never stopped has no record yet.
        if key in run_ids:
            record = StudyRecord(trials, run_ids[key], [servers.experiment])
            text = f"study {study.study_name} has no record: it is rebuilt from its trials"
            yield Fault(text, partial(store.write, "studies", key, record))


def _missing_mlflow_runs(store: Store, servers: Servers) -> Iterator[Fault]:
    if is_elsewhere(servers.mlflow_url, store):
        return  # A server chooses its runs' ids itself.
    shown = Tracker(store, servers).runs_of_store() if store.mlflow_database.exists() else []
    there = {run.id for run in shown if RESTORING_TAG not in run.tags}
    tracker = cache(lambda experiment: Tracker(store, Servers(experiment)))

    def restore(backup: RunBackup, steps: Steps) -> None:
        tracker(backup.experiment).restore_run(backup, steps)

    for backup, steps in _finished_runs(store):
        if backup.run_id not in there:
            text = f"MLflow lacks run {backup.run_id}, {backup.name}: it is restored"
            yield Fault(text, partial(restore, backup, steps))


def _finished_runs(store: Store) -> Iterator[tuple[RunBackup, Steps]]:
    """Each backup, with its metrics from the records."""
    records = {
        r.run_id: r for r in store.run_records() if store.run(r.key) or store.is_damaged(r.key)
    }
    outcomes = filter(None, map(store.outcome, store.record_keys("jobs")))
    fullest = {job.study_run_id: job for job in sorted(outcomes, key=lambda job: len(job.trials))}
    for backup in store.backups():
        winner = records.get(backup.tags.get(CHOSEN_TAG, ""))
        if record := records.get(backup.tags.get(REUSED_TAG, backup.run_id)):
            steps = dict(enumerate(record.history))
            steps[0] = steps.get(0, {}) | final_metrics(record.history, record.metrics)
            yield backup, steps
        elif backup.run_id in fullest:
            yield backup, study_steps(fullest[backup.run_id])
        # A study that only `train` ran has no job of its own.
        elif winner and (study := store.study(backup.tags[KEY_TAG].partition("/")[2])):
            yield backup, study_steps(JobResult(winner.key, trials=study.trials))
