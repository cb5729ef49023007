"""The store's own MLflow database: creating it, and mending its paths after a move."""

import sqlite3
from contextlib import closing

from risbeam.store import locks
from risbeam.store.databases import create_database, set_mlflow_defaults, sqlite_url, store_errors
from risbeam.store.folder import Store

# Marks the experiments whose artifacts live in the store, wherever that now is.
OWN_EXPERIMENT_TAG = "risbeam.artifacts_in_store"


def prepare_mlflow_database(store: Store) -> str:
    """Make the database ready for use at the store's present path, and return its URL."""
    url = sqlite_url(store.mlflow_database)
    with locks.hold(store.lock_path("mlflow")), store_errors("MLflow", url, (Exception,)):
        create_database(store.mlflow_database, lambda scratch: _build_schema(scratch, store))
        _follow_move(store)
    return url


def _build_schema(url: str, store: Store) -> None:
    set_mlflow_defaults()
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(url, store.artifact_root.as_uri()).engine.dispose()


def _follow_move(store: Store) -> None:
    """MLflow records absolute artifact paths, and has no call to change them."""
    values = {"root": store.artifact_root.as_uri(), "tag": OWN_EXPERIMENT_TAG}
    moved = (
        "SELECT experiment_id FROM experiments JOIN experiment_tags USING (experiment_id) "
        "WHERE key = :tag AND artifact_location != :root"
    )
    with closing(sqlite3.connect(store.mlflow_database, timeout=60)) as database, database:
        if database.execute(moved, values).fetchone():
            database.execute(
                "UPDATE runs SET artifact_uri = :root || '/' || run_uuid || '/artifacts' "
                f"WHERE experiment_id IN ({moved})",
                values,
            )
            database.execute(
                "UPDATE experiments SET artifact_location = :root "
                f"WHERE experiment_id IN ({moved})",
                values,
            )
