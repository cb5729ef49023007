"""Messages for people: log lines, tables, and one line for any failure."""

import errno
import logging
import os
import sys
import traceback
from collections.abc import Sequence

from risbeam.errors import RisbeamError
from risbeam.store.passwords import redact

log = logging.getLogger("risbeam")


def start_logging() -> None:
    log.handlers = [logging.StreamHandler(sys.stdout)]
    log.setLevel(logging.INFO)
    log.propagate = False


def complain(message: str) -> None:
    print(f"risbeam: {message}", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        print(redact("".join(traceback.format_exception(error))), file=sys.stderr)
    if isinstance(error, RisbeamError):
        message = str(error)
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        message = (
            f"the disk is full ({error.strerror}). Finished work is kept; free some space and "
            "run the same command again"
        )
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    else:
        message = f"{type(error).__name__}: {error} (HYDRA_FULL_ERROR=1 shows where)"
    return redact(" ".join(message.split()))


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    sys.stdout.flush()
