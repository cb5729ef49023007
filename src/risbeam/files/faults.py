"""Every fault in a file becomes one line: the file, the variable and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager

from risbeam.errors import InputError, RisbeamError


class FileFault(Exception):
    """A cause, raised by code that need not know which file it is reading."""


def truncated(variable: str | None = None) -> FileFault:
    if variable is None:
        return FileFault("truncated: it holds less data than its header declares")
    return FileFault(f"variable {variable}: truncated: the file ends inside it")


def one_line(text: str) -> str:
    """Names come from the file, so they may hold line breaks or terminal controls."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


@contextmanager
def blame(source: object, variable: str | None = None) -> Iterator[None]:
    """Turn whatever goes wrong while parsing `source` into an InputError."""
    place = f"{source}" if variable is None else f"{source}: variable {variable}"
    try:
        yield
    except RisbeamError:
        raise
    except Exception as error:
        raise InputError(one_line(f"{place}: {cause_of(error)}")) from error


def cause_of(error: Exception) -> str:
    if isinstance(error, FileFault):
        return str(error)
    if isinstance(error, OSError) and error.errno and error.strerror:
        return f"cannot be read: {error.strerror}"
    # zipfile, zlib, pickle and HDF5 answer damaged bytes with almost any type of exception.
    return f"damaged or truncated ({str(error)[:160] or type(error).__name__})"
