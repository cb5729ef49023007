"""The command `report`."""

from pathlib import Path

from risbeam.config.composer import Composer
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.launch.request import Request
from risbeam.report.build import build_report


def write_report(request: Request, composer: Composer) -> Path:
    store = request.store(composer)
    out = Path(checked_value(str, request.config(composer).out or "report", "out")).expanduser()
    store.require_existing()
    for line in build_report(store, out):
        log.info("%s", line)
    return out
