"""The command `status`."""

from collections import Counter

from risbeam.cli.console import print_table
from risbeam.store.folder import JobState, Store
from risbeam.store.sweeps import UnknownSweepError, find_sweep

STATES: tuple[JobState, ...] = ("done", "running", "failed", "left")


def print_status(store: Store, name: str | None) -> None:
    manifests = store.manifests()
    try:
        manifests = find_sweep(manifests, name) if name else manifests
    except UnknownSweepError:
        manifests = []
    if not manifests:
        print(f"{f'Sweep {name} was never' if name else 'Nothing was yet'} run in {store.root}.")
        return
    labels = {job.key: job.label for manifest in manifests for job in manifest.jobs}
    states = {key: store.job_state(key) for key in labels}
    rows = []
    for manifest in manifests:
        counts = Counter(states[key] for key in {job.key for job in manifest.jobs})
        rows.append([*(counts[state] for state in STATES), manifest.command])
    print_table([*STATES, "command"], rows)
    details = []
    for key, state in states.items():
        if state in ("running", "failed") or (name and state == "left"):
            record = store.job(key) if state == "failed" else None
            details.append([state, labels[key] + (f": {record.error}" if record else "")])
    if details:
        print_table(["state", "job"], details)
