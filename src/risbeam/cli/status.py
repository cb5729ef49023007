"""The command `status`."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from risbeam.cli.console import print_table
from risbeam.store.folder import JobState, Store

STATES: tuple[JobState, ...] = ("done", "running", "failed", "left")


def print_status(store: Store, name: str | None) -> None:
    wanted = name and Path(name).stem
    narrowed = (
        replace(
            manifest, jobs=[j for j in manifest.jobs if wanted in (None, manifest.name, j.part)]
        )
        for manifest in store.manifests()
    )
    manifests = [manifest for manifest in narrowed if manifest.jobs]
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
