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
from risbeam.report.figures.options import require_few_figures
from risbeam.report.results import Records
from risbeam.store.archive import Archive
from risbeam.store.databases import MLFLOW_VARIABLE
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import experiment_ids
from risbeam.store.records import FigureSet


def write_report(request: Request, composer: Composer) -> Path:
    """Write the report of the store, or of `archive`, and return its folder.

    A named figure that cannot be made raises only after all the rest is written.
    """
    config = request.config(composer)
    request.warn_of_unread_keys()
    archive = checked_value(str | None, config.archive, "archive")
    store = Archive(archive) if archive else request.store(composer)
    out = Path(checked_value(str, config.out or "report", "out")).expanduser()
    store.require_existing()
    server = request.urls.get(MLFLOW_VARIABLE, os.environ.get(MLFLOW_VARIABLE))
    port = checked_value(int, config.ui.port, "ui.port")
    run_url = _run_url(store, server or "", port) if isinstance(store, Store) else None
    figure_sets, unreadable = [], []
    for figures in stored_figures(store):
        try:
            figure_sets.append(as_in_file(figures))
        except InputError as error:
            unreadable.append(f"the figures of {error}")
    lines, failed = build_report(store, out, figure_sets, run_url)
    for line in lines:
        log.info("%s", line)
    if problems := unreadable + failed:
        listed = " ".join(f"({number}) {each}" for number, each in enumerate(problems, 1))
        raise InputError(f"the report was written, but without: {listed}")
    return out


def stored_figures(store: Records) -> list[FigureSet]:
    """Of each sweep file that ran, the newest first."""
    found: dict[str, FigureSet] = {}
    for manifest in reversed(store.manifests()):
        for figures in manifest.figures:
            found.setdefault(figures.sweep, figures)
    return [*found.values()]


def as_in_file(figures: FigureSet) -> FigureSet:
    """As their sweep file is now, if it is still there."""
    if not figures.path or not (path := Path(figures.path)).is_file():
        return figures
    try:
        current = own_figures(path)
        require_few_figures(current)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(figures, figures=current)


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
