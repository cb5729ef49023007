"""The command `report`."""

import os
import re
from pathlib import Path
from typing import Any

from risbeam.config.composer import Composer
from risbeam.errors import InputError
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.launch.planning.sweep_files import own_figures
from risbeam.launch.request import Request
from risbeam.report.build import build_report
from risbeam.report.description import require_few_figures
from risbeam.store.archive import Archive
from risbeam.store.databases import MLFLOW_VARIABLE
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
    server = request.urls.get(MLFLOW_VARIABLE) or os.environ.get(MLFLOW_VARIABLE, "")
    if not server.startswith("http"):
        server = f"http://127.0.0.1:{checked_value(int, config.ui.port, 'ui.port')}"
    server = re.sub(r"//.*@", "//", server).rstrip("/")  # Without any password.
    lines, problems = build_report(store, out, figures_now, None if archive else server)
    for line in lines:
        log.info("%s", line)
    if problems:
        listed = " ".join(f"({number}) {each}" for number, each in enumerate(problems, 1))
        raise InputError(f"the report was written, but without: {listed}")
    return out


def figures_now(file: Path, recorded: FigureSet) -> dict[str, Any]:
    """As their sweep file is now, if it is still there."""
    try:
        figures = own_figures(file) if file.is_absolute() and file.is_file() else recorded.figures
        require_few_figures(figures)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return figures
