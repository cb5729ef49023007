"""Failures that the command line shows as one line, with no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class RisbeamError(Exception):
    """A failure whose message names its cause."""


class InputError(RisbeamError, ValueError):
    """A setting or a file that cannot be used."""


class UnreadableFileError(InputError):
    """A job's own input file is missing or damaged, which need not stop the other jobs."""


class PluginError(RisbeamError):
    """A user's own code raised, or returned something that cannot be used."""


class DivergedError(RisbeamError):
    """Training met a loss that is not a finite number."""


class StoreError(RisbeamError):
    """The store, or a server behind it, cannot be read or written."""


@contextmanager
def reading_input() -> Iterator[None]:
    """What is refused within it is the fault of a job's own file."""
    try:
        yield
    except InputError as error:
        raise UnreadableFileError(str(error)) from error


def require(condition: bool, key: str, expected: str, value: object) -> None:
    """Refuse `value` for the config key `key` unless `condition` holds."""
    if not condition:
        raise InputError(f"{key} must be {expected}, not {value!r}")


def require_unchanged(same: bool, path: object) -> None:
    """A job's key holds the file as it was planned, so other contents must not be used."""
    if not same:
        raise InputError(f"{path} changed while this job ran; run the command again")


def require_within_limit(key: str, value: float | None, limit: int) -> None:
    require(value is None or value <= limit, key, f"at most the limit of {limit:,}", value)
