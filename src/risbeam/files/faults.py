"""The limits on a file, and its faults as one line: the file, the variable and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager

from risbeam.errors import InputError, RisbeamError

MIB, GIB = 2**20, 2**30
MAX_FILE_BYTES = 16 * GIB


class FileFault(Exception):
    """A cause, raised by code that need not know which file it is reading."""


def one_line(text: str) -> str:
    """Names come from the file, so they may hold line breaks or terminal controls."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Turn whatever goes wrong while parsing `source` into an InputError."""
    try:
        yield
    except RisbeamError:
        raise
    except Exception as error:
        raise InputError(one_line(f"{source}: {cause_of(error)}")) from error


def cause_of(error: Exception) -> str:
    """What went wrong, in words for the user."""
    if isinstance(error, FileFault):
        return str(error)
    if isinstance(error, OSError) and error.errno and error.strerror:
        return f"cannot be read: {error.strerror}"
    # zipfile, zlib, pickle and HDF5 answer damaged bytes with almost any type of exception.
    return f"damaged or truncated ({str(error)[:160] or type(error).__name__})"


def check_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        unit, name = (GIB, "GiB") if limit >= GIB else (MIB, "MiB")
        raise FileFault(
            f"{size / unit:,.2f} {name} {what}, over the limit of {limit / unit:g} {name}"
        )
