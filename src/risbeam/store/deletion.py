"""Deleting a sweep: all that it uses, less all that anything else uses.

The sweep's manifest and its list of uses go last, so a deletion that was killed can be repeated.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from risbeam.errors import InputError, StoreError
from risbeam.store import locks, uses
from risbeam.store.folder import Store
from risbeam.store.records import Manifest, PlannedJob, RunRecord
from risbeam.store.tracking import PARENT_TAG, TrackedRun, Tracker
from risbeam.store.trials import delete_studies

DELETED_STUDY = "deleted"


@dataclass(frozen=True)
class Deletion:
    """`keys` are those of the jobs, studies and runs that go. Others need the `spared` runs.

    `orphans` are the MLflow runs that stay, though their study goes.
    """

    manifests: list[Manifest]
    keys: set[str]
    runs: list[RunRecord]
    spared: list[RunRecord]
    mlflow_runs: list[TrackedRun]
    orphans: list[TrackedRun]

    @property
    def run_ids(self) -> set[str]:
        return {run.run_id for run in self.runs} | {run.id for run in self.mlflow_runs}


def find_sweeps(store: Store, name: str) -> list[Manifest]:
    """By a sweep file's name, by a command as `status` shows it, or by a `study.name`."""
    manifests, text = store.manifests(), name.removeprefix("risbeam ")
    names = {text, Path(text).stem} if Path(text).suffix in (".yaml", ".yml") else {text}
    found = [m for m in manifests if names & {m.name, m.command.removeprefix("risbeam ")}]
    found = found or [
        m for m in manifests if any(j.facts.get("study_name") == name for j in m.jobs)
    ]
    if not found:
        whole = sorted({m.name for m in manifests if any(job.part in names for job in m.jobs)})
        if whole:
            raise InputError(f"sweep {name} ran only as a part of {', '.join(whole)}; name that")
        known = ", ".join(map(repr, dict.fromkeys(m.name for m in manifests))) or "none"
        raise InputError(f"store {store.root} has no sweep {name!r}; it has {known}")
    return found


def plan_deletion(store: Store, tracker: Tracker, name: str) -> Deletion:
    """Hold the lock of `holding_uses` from here until `delete` ends."""
    manifests = find_sweeps(store, name)
    if any(is_running(store, manifest) for manifest in manifests):
        raise InputError(f"sweep {name} is running, or one of its jobs is; stop it, or let it end")
    if damaged := store.damaged_records():
        raise StoreError(f"{damaged[0]} may need some of this work; run `risbeam repair` first")
    in_mlflow = tracker.runs_of_store()
    records = [*filter(None, map(store.run_record, store.record_keys("runs")))]
    key_by_id = {run.id: run.key for run in in_mlflow} | {run.run_id: run.key for run in records}

    def used_by(owners: set[str]) -> set[str]:
        """With the keys of the runs that are named by their ids, and what those use in turn."""
        found = uses.all_uses(store, owners)
        for record in (record for record in records if record.key in found):
            found |= {*uses.models_in(dict(record.params))}
        by_id = {key_by_id[use] for use in found & key_by_id.keys()}
        more = (by_id | {*map(uses.base_key, by_id)}) - found
        return used_by(found | more) if more else found

    own = used_by(_jobs(manifests))
    needed = used_by(_other_owners(store, manifests) | tracker.registered_run_ids())
    keys = own - needed
    gone = [run for run in in_mlflow if {run.key, uses.base_key(run.key)} & keys]
    gone_ids = {run.id for run in gone}
    children = [r for r in in_mlflow if r.tags.get(PARENT_TAG) in gone_ids and r.id not in gone_ids]
    return Deletion(
        manifests,
        keys,
        runs=[record for record in records if record.key in keys],
        spared=[record for record in records if record.key in own & needed],
        mlflow_runs=[run for run in (*children, *gone) if run.key not in needed],
        orphans=[run for run in children if run.key in needed],
    )


def delete(deletion: Deletion, store: Store, tracker: Tracker) -> None:
    jobs, keys = _jobs(deletion.manifests), deletion.keys
    recorded = [key for key in keys if key == uses.base_key(key)]
    # What only the records told must not be forgotten when they go.
    for job in jobs & keys:
        uses.add_uses(store, job, uses.all_uses(store, [job]))
    for run in deletion.orphans:
        run.leave_parent()
    for record in deletion.spared:
        study, _, number = (record.trial or "").partition("/")
        if study in keys:
            store.save_run(replace(record, trial=f"{DELETED_STUDY}/{number}"))
    # Studies go before their runs, or one that was left behind would have trials without files.
    for key in recorded:
        store.record_path("studies", key).unlink(missing_ok=True)
    delete_studies(store, tracker.servers, recorded)
    for record in deletion.runs:
        store.delete_run_files(record.run_id)
    for run in deletion.mlflow_runs:
        run.delete()
    for key in recorded:
        store.discard_resume_state(key)
        for kind in ("runs", "study_names", "jobs"):
            store.record_path(kind, key).unlink(missing_ok=True)
    # The jobs' own lists last, since they name all the others.
    for key in sorted(recorded, key=lambda key: key in jobs):
        uses.uses_path(store, key).unlink(missing_ok=True)
    for manifest in deletion.manifests:
        store.record_path("sweeps", manifest.key).unlink()


def is_running(store: Store, manifest: Manifest) -> bool:
    """Slurm's jobs go on after their launch has ended, so each job's lock counts too."""
    held = [store.sweep_lock_path(manifest), *(store.job_lock_path(j.key) for j in manifest.jobs)]
    return any(map(locks.is_held, held))


def _other_owners(store: Store, deleted: list[Manifest]) -> set[str]:
    """The jobs that stay. Those whose manifest was lost are among them."""
    others = [manifest for manifest in store.manifests() if manifest not in deleted]
    owners = _jobs(others) | (set(store.record_keys("jobs")) - _jobs(deleted))
    if any(_ran_unknown_studies(store, job) for manifest in others for job in manifest.jobs):
        studies = store.record_keys("studies")
        owners |= {key for key in studies if not uses.uses_path(store, key).exists()}
    return owners


def _ran_unknown_studies(store: Store, job: PlannedJob) -> bool:
    """Earlier releases noted no uses. Such a job may need any of the studies of those releases."""
    record, facts = store.job(job.key), job.facts
    if record is None or uses.uses_path(store, job.key).exists():
        return False
    left_open = facts.get("method") in ("dqnn", "idqnn") and None in (facts["c"], facts["lambda"])
    return left_open if facts.get("command") == "train" else record.outcome is None


def _jobs(manifests: Iterable[Manifest]) -> set[str]:
    return {key for m in manifests for key in (*m.earlier_jobs, *(job.key for job in m.jobs))}
