"""What MLflow's and Optuna's databases share: addresses, safe creation and clear errors."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, StoreError
from risbeam.files.atomic import atomic_path, remove_partials
from risbeam.store.folder import Store
from risbeam.store.passwords import redact
from risbeam.store.records import DEFAULT_EXPERIMENT

MLFLOW_VARIABLE = "MLFLOW_TRACKING_URI"
OPTUNA_VARIABLE = "RISBEAM_OPTUNA_URL"
EXPERIMENT_NAME, EXPERIMENT_ID = "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"
MLFLOW_DEFAULTS = {
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    # MLflow's own default waits four minutes before admitting that a server is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}


@dataclass(frozen=True)
class Servers:
    """Where runs and studies are kept; None is the store's own SQLite file."""

    experiment: str = DEFAULT_EXPERIMENT
    mlflow_url: str | None = field(default=None, repr=False)
    optuna_url: str | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, store: Store, experiment: str | None, mlflow_url: str | None, optuna_url: str | None
    ) -> "Servers":
        """Without an `experiment`, MLflow's variables choose it. `set_experiment` sets the id."""
        name = experiment or os.environ.get(EXPERIMENT_NAME) or DEFAULT_EXPERIMENT
        servers = cls(name, mlflow_url or None, optuna_url or None)
        if experiment or not (number := os.environ.get(EXPERIMENT_ID)):
            return servers
        from risbeam.store.tracking import experiment_name

        if (known := experiment_name(store, servers, number)) is None:
            raise InputError(
                f"{EXPERIMENT_ID}={number} is no experiment of this store or tracking server; "
                "unset it, or give tracking.experiment=NAME"
            )
        return replace(servers, experiment=known)

    @classmethod
    def from_environment(cls) -> "Servers":
        urls = (os.environ.get(variable) or None for variable in (MLFLOW_VARIABLE, OPTUNA_VARIABLE))
        return cls(os.environ.get(EXPERIMENT_NAME) or DEFAULT_EXPERIMENT, *urls)


def set_mlflow_defaults() -> None:
    """Call before importing MLflow."""
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    # Not left to the user: MLflow would print each run's URL with its password.
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"


def sqlite_url(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def create_database(path: Path, build_schema: Callable[[str], object]) -> None:
    """Build it aside and move it in, as a half-built schema could never be opened again."""
    if not path.exists():
        remove_partials(path)
        with atomic_path(path) as scratch:
            build_schema(sqlite_url(scratch))


@contextmanager
def store_errors(service: str, url: str, kinds: Any = Exception) -> Iterator[None]:
    """Turn a library's failure into one line with no password in it."""
    try:
        yield
    except kinds as error:
        cause: BaseException = error
        while cause.__cause__ or cause.__context__:
            cause = cause.__cause__ or cause.__context__ or cause
        reason = redact(" ".join(str(cause).split()), url)[:300]
        raise StoreError(
            f"cannot use {service} at {redact(url, url)}: {reason}. Finished work is kept; "
            "run the same command again once this is mended"
        ) from None
