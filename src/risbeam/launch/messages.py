"""Messages for people: the log, and one line for any failure."""

import errno
import logging
import os
import sys
import textwrap
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

from risbeam.errors import RisbeamError
from risbeam.store.passwords import redact

log = logging.getLogger("risbeam")
PROGRESS_SECONDS = 2.0
COLUMNS, LEAST_NAME = 100, 24
Job = TypeVar("Job")


class Console(logging.Handler):
    """Progress goes to standard output, and warnings to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        warns = record.levelno >= logging.WARNING
        text = f"risbeam: warning: {record.getMessage()}" if warns else _fitted(record)
        stream = sys.stderr if warns else sys.stdout
        with suppress(OSError, UnicodeError):  # A closed pipe must not end a training.
            stream.write(text + "\n")
            stream.flush()


def _fitted(record: logging.LogRecord) -> str:
    """A job's progress, logged by its module as "NAME: news", keeps the start of that name."""
    text = record.getMessage()
    if len(text) <= COLUMNS or record.name == log.name or not record.msg.startswith("%s: "):
        return text
    name = str(next(iter(record.args or ())))
    news = text.removeprefix(name)
    room = max(LEAST_NAME, COLUMNS - len(news))
    if len(name) > room:
        name = name[: room - 2].rsplit(" ", 1)[0][: room - 3] + "..."
    return textwrap.fill(name + news, COLUMNS, subsequent_indent="  ")


def start_logging() -> None:
    """A level that the program gave risbeam's logger is kept."""
    if not any(isinstance(handler, Console) for handler in log.handlers):
        log.addHandler(Console())
    log.propagate = False
    log.setLevel(log.level or logging.INFO)


def with_progress(jobs: Sequence[Job], activity: str) -> Iterator[Job]:
    """`jobs`, with a line now and then if going through them takes long."""
    told = time.monotonic()
    for done, job in enumerate(jobs):
        if time.monotonic() - told >= PROGRESS_SECONDS:
            log.info("%s: %d of %d jobs", activity, done, len(jobs))
            told = time.monotonic()
        yield job


def explain(error: BaseException) -> str:
    """The message that a user sees for `error`."""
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
