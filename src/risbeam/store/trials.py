"""Optuna studies whose trials outlive their workers.

A worker holds a trial's lock while it runs. A RUNNING trial whose lock is free has therefore
lost its worker, and goes back in the queue with its number and parameters.
"""

import warnings
from contextlib import AbstractContextManager
from typing import Any

import optuna
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from risbeam.errors import StoreError
from risbeam.store import locks
from risbeam.store.databases import Servers, create_database, sqlite_url, store_errors
from risbeam.store.folder import Store


class SharedStudy:
    def __init__(
        self,
        store: Store,
        servers: Servers,
        key: str,
        title: str,
        sampler: BaseSampler,
        pruner: BasePruner,
    ) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self.key = key
        self._store = store
        self._url = servers.optuna_url or sqlite_url(store.optuna_database)
        with locks.hold(store.lock_path("optuna")), store_errors("Optuna", self._url, (Exception,)):
            if servers.optuna_url is None:
                create_database(store.optuna_database, lambda url: RDBStorage(url).engine.dispose())
            self._storage = _connect(self._url)
            # Locks and checkpoints live in the store, so another store may not join this study.
            suffix = f"[{key}/{store.id}]"
            known = (study.study_name for study in self._storage.get_all_studies())
            name = next((name for name in known if name.endswith(suffix)), f"{title} {suffix}")
            self.study = optuna.create_study(
                storage=self._storage,
                study_name=name,
                direction="maximize",
                sampler=sampler,
                pruner=pruner,
                load_if_exists=True,
            )
            self._study_id = self._storage.get_study_id_from_name(name)

    def guard(self) -> AbstractContextManager[None]:
        failures = (SQLAlchemyError, optuna.exceptions.StorageInternalError)
        return store_errors("Optuna", self._url, failures)

    def turn(self) -> AbstractContextManager[None]:
        """Hold this to look at the trials and claim one, as a single step."""
        return locks.hold(self._store.lock_path(f"study-{self.key}"))

    def trial_lock(self, number: int) -> AbstractContextManager[None]:
        return locks.hold(self._store.lock_path(f"trial-{self.key}-{number}"))

    def requeue_abandoned(self) -> list[FrozenTrial]:
        """Return all trials; those still RUNNING have a live worker. Call it within `turn`."""
        for trial in self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            if not locks.is_held(self._store.lock_path(f"trial-{self.key}-{trial.number}")):
                trial_id = self._storage.get_trial_id_from_study_id_trial_number(
                    self._study_id, trial.number
                )
                self._storage.set_trial_state_values(trial_id, TrialState.WAITING)
        return self.study.get_trials(deepcopy=False)

    def close(self) -> None:
        self._storage.remove_session()
        self._storage.engine.dispose()


def _connect(url: str) -> RDBStorage:
    engine: dict[str, Any] = {"pool_pre_ping": True}
    if url.startswith("sqlite"):
        engine = {"connect_args": {"timeout": 120}}
    elif url.startswith(("postgresql://", "postgres://")):
        url = "postgresql+psycopg://" + url.split("://", 1)[1]
        engine["connect_args"] = {"connect_timeout": 15}
    try:
        return RDBStorage(url, engine_kwargs=engine)
    except ImportError:
        pass
    raise StoreError("its driver is missing; for PostgreSQL, install risbeam's `postgres` extra")
