"""The command `report`."""

from pathlib import Path

from risbeam.config.composer import Composer
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.launch.request import Request
from risbeam.report.build import build_report
from risbeam.store.archive import Archive


def write_report(request: Request, composer: Composer) -> Path:
    """Write the report of the store, or of `archive`, and return its folder."""
    config = request.config(composer)
    request.warn_of_unread_keys()
    archive = checked_value(str | None, config.archive, "archive")
    store = Archive(archive) if archive else request.store(composer)
    out = Path(checked_value(str, config.out or "report", "out")).expanduser()
    store.require_existing()
    for line in build_report(store, out):
        log.info("%s", line)
    return out
