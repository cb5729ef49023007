"""`status`, `ui` and `report`, which only read the store."""

import os
import socket
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from omegaconf import DictConfig

from risbeam.cli.console import print_table
from risbeam.errors import InputError, require
from risbeam.store.databases import MLFLOW_VARIABLE, set_mlflow_defaults
from risbeam.store.folder import JobState, Store
from risbeam.store.mlflow_database import prepare_mlflow_database
from risbeam.store.passwords import redact
from risbeam.validation import checked_value

HOST = "127.0.0.1"
STATES: tuple[JobState, ...] = ("done", "running", "failed", "left")


def run_store_command(command: str, name: str | None, config: DictConfig) -> int:
    store = Store(checked_value(str, config.store, "store"))
    if command == "status":
        _print_status(store, name)
    elif command == "ui":
        _serve(store, checked_value(int, config.ui.port, "ui.port"))
    else:
        from risbeam.report.build import build_report

        out = Path(checked_value(str, config.out or "report", "out")).expanduser()
        store.require_existing()
        print("\n".join(build_report(store, out)))
    return 0


def _print_status(store: Store, name: str | None) -> None:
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


def _serve(store: Store, port: int) -> NoReturn:
    require(1 <= port <= 65535, "ui.port", "1 to 65535", port)
    store.require_existing()
    if server := os.environ.pop(MLFLOW_VARIABLE, None):
        print(f"Runs logged to {redact(server)} are shown by that server, not here.")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(f"ui.port {port}: {error.strerror}; choose another") from None
    url = prepare_mlflow_database(store)
    set_mlflow_defaults()
    # Its background job runners serve features that risbeam does not use, at a process each.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    print(f"MLflow UI for {store.root}: http://{HOST}:{port}  (Ctrl-C stops it)", flush=True)
    options = {
        "--backend-store-uri": url,
        "--default-artifact-root": store.artifact_root.as_uri(),
        "--host": HOST,
        "--port": str(port),
        "--workers": "1",
        "--uvicorn-opts": "--log-level warning",
    }
    words = [word for option in options.items() for word in option]
    os.execv(
        sys.executable, [sys.executable, "-m", "mlflow", "server", "--no-serve-artifacts", *words]
    )
