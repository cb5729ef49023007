"""Which runs and studies each job and each study uses, so that `delete` can spare them.

A use has one of three forms: the KEY of a run or a study; KEY/..., for a further MLflow run that
shows that run or a trial of that study; or the id of an MLflow run.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from risbeam.store import locks
from risbeam.store.folder import RUN_ID, Store

# The keys of a config that may name another run's model.
MODEL_KEYS = ("checkpoint", "init")
# In the label of a trial that outlived its study, it stands for the study's key.
DELETED = "deleted"


def base_key(key: str) -> str:
    """KEY, of KEY/... too."""
    return key.partition("/")[0]


def holding_uses(store: Store, shared: bool = False) -> AbstractContextManager[None]:
    """While one process holds this alone, no other can start to use anything."""
    return locks.hold(store.lock_path("uses"), shared)


def note_uses(store: Store, owner: str, uses: Iterable[str]) -> None:
    with holding_uses(store, shared=True):
        add_uses(store, owner, uses)


def add_uses(store: Store, owner: str, uses: Iterable[str]) -> None:
    """Hold the lock of `holding_uses` to call it."""
    if new := set(uses) - _noted(store, owner):
        path = uses_path(store, owner)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            # The line break comes first, so that it also ends a line that a kill cut short.
            file.write("".join(f"\n{use}" for use in sorted(new)))


def uses_path(store: Store, owner: str) -> Path:
    return store.root / "records" / "uses" / owner


def all_uses(store: Store, jobs: Iterable[str]) -> set[str]:
    """These jobs, all that they use, and all that their studies use."""
    found, left = set[str](), set(jobs)
    while left:
        found.add(owner := left.pop())
        left |= (_noted(store, owner) | _recorded(store, owner)) - found
    return found


def models_in(config: dict[str, object]) -> list[str]:
    """The ids of the runs whose models this config names, by their URIs or their paths."""
    return [found for key in MODEL_KEYS for found in RUN_ID.findall(str(config.get(key)))]


def _noted(store: Store, owner: str) -> set[str]:
    path = uses_path(store, owner)
    return set(path.read_text(errors="replace").split()) if path.is_file() else set()


def _recorded(store: Store, owner: str) -> set[str]:
    """What the records tell, so that a list which was lost costs no finished work."""
    if study := store.study(owner):
        return {key for trial in study.trials for key in trial.runs}
    job = store.job(owner)
    return {*job.outcome.runs} if job and job.outcome else set()
