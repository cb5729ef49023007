"""Deleting a sweep: all that it uses, less all that anything else uses.

The sweep's manifest and its list of uses go last, so a deletion that was killed can be repeated.
"""

from dataclasses import dataclass, replace

from risbeam.errors import InputError, StoreError
from risbeam.store import locks, uses
from risbeam.store.folder import Store
from risbeam.store.records import Manifest, RunRecord
from risbeam.store.sweeps import STUDY, find_sweep
from risbeam.store.tracking import PARENT_TAG, TrackedRun, Tracker
from risbeam.store.trials import delete_studies

# Each manifest that is touched, with what will be left of it.
Launches = list[tuple[Manifest, Manifest]]


@dataclass(frozen=True)
class Deletion:
    """`keys` are those of the jobs, studies and runs that go. Others need the `spared` runs.

    `orphans` are the MLflow runs that stay, though their study goes.
    """

    launches: Launches
    keys: set[str]
    runs: list[RunRecord]
    spared: list[RunRecord]
    mlflow_runs: list[TrackedRun]
    orphans: list[TrackedRun]

    @property
    def run_ids(self) -> set[str]:
        return {run.run_id for run in self.runs} | {run.id for run in self.mlflow_runs}


def find_launches(store: Store, name: str) -> Launches:
    """A sweep goes whole. A study leaves the other jobs of its sweeps."""
    manifests = store.manifests()
    found = find_sweep(manifests, name, sure=True)
    studies = {job.facts.get("study_name") for manifest in found for job in manifest.jobs}
    if studies == {name.removeprefix(STUDY)}:
        jobs = _jobs_of_study(store, found, manifests)
        return [(m, _without(m, jobs)) for m in manifests if m.job_keys & jobs]
    if not (whole := [each for each in found if each in manifests]):
        others = ", ".join(sorted({each.name for each in found}))
        raise InputError(f"sweep {name} ran only as a part of {others}; name that")
    return [(manifest, _without(manifest, manifest.job_keys)) for manifest in whole]


def plan_deletion(store: Store, tracker: Tracker, name: str) -> Deletion:
    """Hold the lock of `holding_uses` from here until `delete` ends."""
    launches = find_launches(store, name)
    if any(is_running(store, manifest) for manifest, _ in launches):
        raise InputError(f"sweep {name} is running, or one of its jobs is; stop it, or let it end")
    if damaged := store.damaged_records():
        raise StoreError(f"{damaged[0]} may need some of this work; run `risbeam repair` first")
    in_mlflow = tracker.runs_of_store()
    records = store.run_records()
    key_by_id = {run.id: run.key for run in in_mlflow} | {run.run_id: run.key for run in records}

    def used_by(owners: set[str]) -> set[str]:
        """With the keys of the runs that are named by their ids, and what those use in turn."""
        found = uses.all_uses(store, owners)
        for record in (record for record in records if record.key in found):
            found |= {*uses.models_in(dict(record.params))}
        by_id = {key_by_id[use] for use in found & key_by_id.keys()}
        more = (by_id | {*map(uses.base_key, by_id)}) - found
        return used_by(found | more) if more else found

    own = used_by(_jobs(launches))
    needed = used_by(_other_jobs(store, launches) | tracker.registered_run_ids())
    keys = own - needed
    gone = [run for run in in_mlflow if {run.key, uses.base_key(run.key)} & keys]
    gone_ids = {run.id for run in gone}
    children = [r for r in in_mlflow if r.tags.get(PARENT_TAG) in gone_ids and r.id not in gone_ids]
    return Deletion(
        launches,
        keys,
        runs=[record for record in records if record.key in keys],
        spared=[record for record in records if record.key in own & needed],
        mlflow_runs=[run for run in (*children, *gone) if run.key not in needed],
        orphans=[run for run in children if run.key in needed],
    )


def delete(deletion: Deletion, store: Store, tracker: Tracker) -> None:
    jobs, keys = _jobs(deletion.launches), deletion.keys
    recorded = [key for key in keys if key == uses.base_key(key)]
    # What only the records told must not be forgotten when they go.
    for job in jobs & keys:
        uses.add_uses(store, job, uses.all_uses(store, [job]))
    for run in deletion.orphans:
        run.leave_parent()
    for record in deletion.spared:
        study, _, number = (record.trial or "").partition("/")
        if study in keys:
            store.save_run(replace(record, trial=f"{uses.DELETED}/{number}"))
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
    names = {manifest.launched: name for name, manifest in store.all("sweeps").items()}
    for manifest, rest in deletion.launches:
        if rest.job_keys:
            store.write("sweeps", names[manifest.launched], rest)
        else:
            store.record_path("sweeps", names[manifest.launched]).unlink()


def is_running(store: Store, manifest: Manifest) -> bool:
    """Slurm's jobs go on after their launch has ended, so each job's lock counts too."""
    held = [store.sweep_lock_path(manifest), *(store.job_lock_path(j.key) for j in manifest.jobs)]
    return any(map(locks.is_held, held))


def _jobs_of_study(store: Store, found: list[Manifest], manifests: list[Manifest]) -> set[str]:
    """With those that ran the study before a sweep file was edited, of which only keys are left."""
    jobs = {job.key for manifest in found for job in manifest.jobs}
    studies = uses.all_uses(store, jobs) & {*store.record_keys("study_names")}
    earlier = {key for manifest in manifests for key in manifest.earlier_jobs}
    return jobs | {key for key in earlier if uses.all_uses(store, [key]) & studies}


def _without(manifest: Manifest, keys: set[str]) -> Manifest:
    jobs = [job for job in manifest.jobs if job.key not in keys]
    return replace(manifest, jobs=jobs, earlier_jobs=sorted({*manifest.earlier_jobs} - keys))


def _jobs(launches: Launches) -> set[str]:
    return {key for manifest, rest in launches for key in manifest.job_keys - rest.job_keys}


def _other_jobs(store: Store, launches: Launches) -> set[str]:
    """The jobs that stay. Those whose manifest was lost are among them."""
    touched = [manifest for manifest, _ in launches]
    left = [*(rest for _, rest in launches), *(m for m in store.manifests() if m not in touched)]
    listed = {key for manifest in left for key in manifest.job_keys}
    return listed | ({*store.record_keys("jobs")} - _jobs(launches))
