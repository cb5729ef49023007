"""The commands `delete` and `repair`."""

import sys

from risbeam.config.composer import Composer
from risbeam.config.overrides import as_typed, use_servers, without
from risbeam.errors import InputError
from risbeam.jobs.repair import find_faults
from risbeam.launch.request import Request
from risbeam.store.databases import Servers
from risbeam.store.deletion import Deletion, delete, find_launches, is_running, plan_deletion
from risbeam.store.folder import Store
from risbeam.store.tracking import Tracker
from risbeam.store.uses import holding_uses


def delete_sweep(request: Request, composer: Composer, dry_run: bool) -> None:
    store, servers = _places(request, composer)
    if request.target is None:
        raise InputError("name the sweep to delete; `risbeam status` lists them")
    if others := as_typed(without(request.overrides, "store", "threads", "tracking")):
        raise InputError(
            f"{others[0]} does not narrow `delete`; to delete one launch of a sweep, give its "
            "whole command in quotes, as `risbeam status` shows it"
        )
    find_launches(store, request.target)
    tracker = Tracker(store, servers)
    shown = plan_deletion(store, tracker, request.target)
    _describe(shown, store)
    if dry_run or not _is_agreed():
        print("Nothing was deleted.")
        return
    # Planned again, since other work may have started while the question was open.
    with holding_uses(store):
        delete(plan_deletion(store, tracker, request.target), store, tracker)
    print("Deleted.")


def repair_store(request: Request, composer: Composer, dry_run: bool) -> None:
    store, servers = _places(request, composer)
    with holding_uses(store):
        if busy := [manifest.name for manifest in store.manifests() if is_running(store, manifest)]:
            raise InputError(f"{busy[0]} is running in this store; stop it, or let it end")
        found = mended = 0
        if dry_run:
            print("This is a dry run: nothing below is really done.")
        for fault in find_faults(store, servers):
            print(fault.text, flush=True)
            found += 1
            if fault.mend and not dry_run:
                fault.mend()
                mended += 1
    if not found:
        print(f"Found nothing wrong in {store.root}.")
    else:
        print(f"Faults found: {found}. Mended: {mended}. `risbeam status` shows any work left.")


def _places(request: Request, composer: Composer) -> tuple[Store, Servers]:
    use_servers(request.urls)
    store = request.store(composer)
    store.require_existing()
    return store, Servers.from_environment()


def _describe(deletion: Deletion, store: Store) -> None:
    files = (file for run in deletion.run_ids for file in store.artifacts(run).rglob("*"))
    # The weights have two names, and take their space once.
    sizes = {file.stat().st_ino: file.stat().st_size for file in files if file.is_file()}
    print("To be deleted:")
    for manifest, rest in deletion.launches:
        if not rest.job_keys:
            print(f"  sweep  {manifest.command}")
        for job in (job for job in manifest.jobs if rest.job_keys and job not in rest.jobs):
            print(f"  job    {job.label}, of {manifest.command}")
    for run in deletion.runs:
        print(f"  run    {run.name}")
    studies = len(deletion.keys & {*store.record_keys("studies")})
    megabytes = sum(sizes.values()) / 1e6
    print(f"Runs: {len(deletion.runs)}. Studies: {studies}. Files: {megabytes:.1f} MB.")
    if deletion.spared:
        print("Kept, as another sweep or a registered model needs them:")
    for run in deletion.spared:
        print(f"  run    {run.name}")


def _is_agreed() -> bool:
    if not sys.stdin.isatty():
        return True
    try:
        return input("Delete? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
