"""Optuna studies whose trials outlive their workers.

A worker holds a trial's lock while it runs. A RUNNING trial whose lock is free has therefore
lost its worker, and goes back in the queue with its number and parameters.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import optuna
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from risbeam.errors import InputError, StoreError
from risbeam.store import locks
from risbeam.store.databases import Servers, create_database, sqlite_url, store_errors
from risbeam.store.folder import Store
from risbeam.store.records import RESTARTED


class SharedStudy:
    """`objectives` maps each metric to its direction."""

    def __init__(
        self,
        store: Store,
        servers: Servers,
        key: str,
        title: str,
        objectives: dict[str, str],
        sampler: BaseSampler,
        pruner: BasePruner,
    ) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self.key = key
        self._store = store
        self._objectives: dict[str, Any] = objectives
        self._url = _url(store, servers)
        with locks.hold(store.lock_path("optuna")), store_errors("Optuna", self._url):
            if servers.optuna_url is None:
                create_database(store.optuna_database, lambda url: RDBStorage(url).engine.dispose())
            self._storage = _connect(self._url)
            # Locks and checkpoints live in the store, so another store may not join this study.
            new_name = f"{title[:400]} [{key}/{store.id}]"
            self._open(_names(self._storage, store).get(key, new_name), sampler, pruner)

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
                # Its worker may have finished it, and let go of the lock, since we looked.
                with suppress(optuna.exceptions.UpdateFinishedTrialError):
                    self._storage.set_trial_state_values(trial_id, TrialState.WAITING)
        return self.study.get_trials(deepcopy=False)

    def first_start(self, launch: str, now: float | None = None) -> float | None:
        """When any worker of that launch first started a trial here. Call it within `turn`."""
        name = f"risbeam.launch.{launch}"
        started: float | None = self._storage.get_study_system_attrs(self._study_id).get(name)
        if started is None and now is not None:
            self._storage.set_study_system_attr(self._study_id, name, now)
        return started

    def empty(self) -> None:
        """Optuna cannot change a trial that has ended, so a study is changed by filling it anew."""
        old = self.study
        self._storage.delete_study(self._study_id)
        self._open(old.study_name, old.sampler, old.pruner)

    def close(self) -> None:
        _close(self._storage)

    def _open(self, name: str, sampler: BaseSampler, pruner: BasePruner) -> None:
        self.study = optuna.create_study(
            storage=self._storage,
            study_name=name,
            directions=list(self._objectives.values()),
            sampler=sampler,
            pruner=pruner,
            load_if_exists=True,
        )
        if self.study.metric_names is None:
            self.study.set_metric_names(list(self._objectives))
        self._study_id = self._storage.get_study_id_from_name(name)


def missing_studies(store: Store, servers: Servers, keys: Iterable[str]) -> set[str]:
    """Those that were deleted. None counts as missing from a server that is down."""
    with suppress(StoreError), _listing(store, servers) as (_, names):
        return {*keys} - names.keys()
    return set()


def stored_studies(store: Store, servers: Servers) -> dict[str, optuna.Study]:
    """This store's studies, by their keys."""
    with _listing(store, servers) as (storage, names):
        return {key: optuna.load_study(study_name=names[key], storage=storage) for key in names}


def delete_studies(store: Store, servers: Servers, keys: Iterable[str]) -> None:
    with _listing(store, servers) as (storage, names):
        for key in names.keys() & keys:
            optuna.delete_study(study_name=names[key], storage=storage)


def open_study(name: str, store: Store, servers: Servers) -> optuna.Study:
    """By its `study.name`, by its name in Optuna, or by a start of that which no other has."""
    with _listing(store, servers) as (storage, names):
        exact = {key for key, known in names.items() if name in (known, known.rpartition(" [")[0])}
        fitting = exact or {key for key, known in names.items() if known.startswith(f"{name} ")}
        found = sorted(names[key] for key in fitting if key + RESTARTED not in fitting)
        if len(found) == 1:
            return optuna.load_study(study_name=found[0], storage=storage)
    problem = "several studies are" if found else "no study is"
    listed = ", ".join(map(repr, found or names.values())) or "none"
    raise InputError(f"{problem} named {name!r} in {store.root}; it has {listed}")


@contextmanager
def _listing(store: Store, servers: Servers) -> Iterator[tuple[Any, dict[str, str]]]:
    """The storage, if there is one yet, and the names there of this store's studies."""
    if not (servers.optuna_url or store.optuna_database.exists()):
        yield None, {}
        return
    with store_errors("Optuna", url := _url(store, servers)):
        storage = _connect(url)
        try:
            yield storage, _names(storage, store)
        finally:
            _close(storage)


def _url(store: Store, servers: Servers) -> str:
    return servers.optuna_url or sqlite_url(store.optuna_database)


def _names(storage: RDBStorage, store: Store) -> dict[str, str]:
    """By the studies' keys."""
    names = (study.study_name for study in storage.get_all_studies())
    ours = (name for name in names if name.endswith(f"/{store.id}]"))
    return {name.rpartition(" [")[2].partition("/")[0]: name for name in ours}


def _close(storage: RDBStorage) -> None:
    storage.remove_session()
    storage.engine.dispose()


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
