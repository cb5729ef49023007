"""The store's own MLflow database, and the one adapter to the parts of MLflow that are not public.

Each function says why no call of MLflow's serves. pyproject.toml bounds MLflow's version for them,
and tests/store/test_mlflow_database.py shows whether they work with another.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

from risbeam.store import locks
from risbeam.store.databases import create_database, set_mlflow_defaults, sqlite_url, store_errors
from risbeam.store.folder import Store
from risbeam.store.records import RunBackup

KEY_TAG = "risbeam.key"


def prepare_mlflow_database(store: Store) -> str:
    """Make the database ready for use at the store's present path, and return its URL."""
    set_mlflow_defaults()
    from mlflow import MlflowClient

    url = sqlite_url(store.mlflow_database)
    with locks.hold(store.lock_path("mlflow")), store_errors("MLflow", url):
        create_database(store.mlflow_database, lambda new: MlflowClient(new).search_experiments())
        point_at_artifacts(store)
    return url


def is_elsewhere(url: str | None, store: Store) -> bool:
    """Whether `url` is given, and is not just another name for the store's own database."""
    if not (url and url.startswith("sqlite:")):
        return bool(url)
    from sqlalchemy import make_url

    return Path(make_url(url).database or "").expanduser().resolve() != store.mlflow_database


def runs_with_key(store: Store, label: str) -> list[str]:
    """Their ids. MLflow's search has no index for tags, so each job would look at every run."""
    ours = f"key = '{KEY_TAG}'"
    with _transaction(store) as database:
        database.execute(f"CREATE INDEX IF NOT EXISTS risbeam_keys ON tags (value) WHERE {ours}")
        found = database.execute(
            f"SELECT run_uuid FROM tags INDEXED BY risbeam_keys WHERE {ours} AND value = ?", [label]
        )
        return [run_id for (run_id,) in found]


def forget(store: Store, run_id: str, params: Sequence[str], metrics: Sequence[str]) -> None:
    """A study's run keeps its id when another trial wins, and MLflow never takes a value back."""
    with _transaction(store) as database:
        for table, keys in ("params", params), ("metrics", metrics), ("latest_metrics", metrics):
            rows = [(run_id, key) for key in keys]
            database.executemany(f"DELETE FROM {table} WHERE run_uuid = ? AND key = ?", rows)


def insert_run(store: Store, experiment: str, backup: RunBackup) -> None:
    """An empty run with the backup's id, which MLflow's own call would not let us choose."""
    row = [backup.run_id, backup.name, backup.start_time, store.artifacts(backup.run_id).as_uri()]
    with _transaction(store) as database:
        database.execute(
            "INSERT OR IGNORE INTO runs (run_uuid, name, start_time, artifact_uri, experiment_id, "
            "source_type, source_name, entry_point_name, source_version, user_id, status, "
            "lifecycle_stage) VALUES (?, ?, ?, ?, ?, 'UNKNOWN', '', '', '', 'unknown', 'RUNNING', "
            "'active')",
            [*row, int(experiment)],
        )


def point_at_artifacts(store: Store, run_id: str | None = None) -> None:
    """MLflow records absolute paths, which a move outdates, and each experiment has its own.

    A move outdates them all, so one run is enough to look at: `run_id`, or else any.
    """
    values = {"root": store.artifact_root.as_uri(), "tag": KEY_TAG, "run": run_id}
    place = ":root || '/' || run_uuid || '/artifacts'"
    ours = "SELECT run_uuid FROM tags WHERE key = :tag"
    astray = f"run_uuid IN ({ours}) AND artifact_uri != {place}"
    sample = f"run_uuid = coalesce(:run, ({ours} LIMIT 1)) AND artifact_uri != {place}"
    with _transaction(store) as database:
        if database.execute(f"SELECT 1 FROM runs WHERE {sample}", values).fetchone():
            database.execute(
                "UPDATE experiments SET artifact_location = :root "
                f"WHERE experiment_id IN (SELECT experiment_id FROM runs WHERE {astray})",
                values,
            )
            moved = database.execute(
                f"SELECT artifact_uri, {place} FROM runs WHERE {astray}", values
            )
            database.executemany(
                "UPDATE model_versions SET source = replace(source, ?1, ?2), "
                "storage_location = replace(storage_location, ?1, ?2)",
                moved.fetchall(),
            )
            database.execute(f"UPDATE runs SET artifact_uri = {place} WHERE {astray}", values)


def without_autologging() -> AbstractContextManager[None]:
    """`mlflow.autolog()` in a notebook would log each training again, with a pickled model.

    `autolog(disable=True)` would forget the user's options.
    """
    from mlflow.utils.autologging_utils import disable_autologging

    paused: AbstractContextManager[None] = disable_autologging()
    return paused


@contextmanager
def _transaction(store: Store) -> Iterator[sqlite3.Connection]:
    with (
        store_errors("MLflow", str(store.mlflow_database), sqlite3.Error),
        closing(sqlite3.connect(store.mlflow_database, timeout=60)) as database,
        database,
    ):
        yield database
