"""The command `report`."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from risbeam.config.composer import Composer
from risbeam.errors import InputError
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.launch.planning.sweep_files import own_figures
from risbeam.launch.request import Request
from risbeam.report.build import build_report
from risbeam.report.results import Records
from risbeam.store.archive import Archive
from risbeam.store.databases import MLFLOW_VARIABLE
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import experiment_ids
from risbeam.store.records import FigureSet


def write_report(request: Request, composer: Composer) -> Path:
    """Write the report of the store, or of `archive`, and return its folder."""
    config = request.config(composer)
    request.warn_of_unread_keys()
    archive = checked_value(str | None, config.archive, "archive")
    store = Archive(archive) if archive else request.store(composer)
    out = Path(checked_value(str, config.out or "report", "out")).expanduser()
    store.require_existing()
    server = request.urls.get(MLFLOW_VARIABLE, os.environ.get(MLFLOW_VARIABLE))
    port = checked_value(int, config.ui.port, "ui.port")
    run_url = _run_url(store, server or "", port) if isinstance(store, Store) else None
    for line in build_report(store, out, current_figures(store), run_url):
        log.info("%s", line)
    return out


def current_figures(store: Records) -> list[FigureSet]:
    """Of each sweep file that ran, the newest first; as the file is now, if it is still there."""
    stored = {each.sweep: each for manifest in store.manifests() for each in manifest.figures}
    found = []
    for figures in reversed(stored.values()):
        if figures.path and (path := Path(figures.path)).is_file():
            try:
                figures = replace(figures, figures=own_figures(path))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        found.append(figures)
    return found


def _run_url(store: Store, server: str, port: int) -> Callable[[str], str]:
    experiments = experiment_ids(store)
    own = f"http://127.0.0.1:{port}"
    # Without the password that the server's address may hold.
    other = re.sub(r"//.*@", "//", server).rstrip("/") if server.startswith("http") else own

    def url(run: str) -> str:
        if run in experiments:
            return f"{own}/#/experiments/{experiments[run]}/runs/{run}"
        return f"{other}/#/runs/{run}"

    return url
