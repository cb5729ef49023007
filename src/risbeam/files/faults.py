"""Every fault in a file becomes one line: the file, the variable and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager

from risbeam.errors import InputError, RisbeamError

# The most that a file may declare.
MIB, GIB = 2**20, 2**30
MAX_FILE_BYTES = 16 * GIB
# A chunk is at least one sample, so this is what bounds working memory.
MAX_SAMPLE_BYTES = GIB // 4

MAX_DEPTH = 8
MAX_NESTED_VARIABLES = 10_000
MAX_CELLS = 1_000_000
MAX_FOLDER_FILES = 256
# Text is parsed whole.
MAX_CSV_BYTES = 64 * MIB
MAX_OCTAVE_TEXT_BYTES = 256 * MIB
MAX_FOLDER_TEXT_BYTES = 256 * MIB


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
    """What went wrong, in words for the user."""
    if isinstance(error, FileFault):
        return str(error)
    if isinstance(error, OSError) and error.errno and error.strerror:
        return f"cannot be read: {error.strerror}"
    # zipfile, zlib, pickle and HDF5 answer damaged bytes with almost any type of exception.
    return f"damaged or truncated ({str(error)[:160] or type(error).__name__})"


def check_declared_size(samples: int, sample_bytes: int, variables: str) -> None:
    """Sizes are of complex values as read, with a fixed G counted once for every sample."""
    for size, limit, unit in (
        (samples * sample_bytes, MAX_FILE_BYTES, "file"),
        (sample_bytes, MAX_SAMPLE_BYTES, "sample"),
    ):
        if size > limit:
            raise FileFault(
                f"{variables} come to {size / GIB:,.2f} GiB in one {unit}, "
                f"over the limit of {limit / GIB:g} GiB"
            )


def check_text_size(size: int, limit: int) -> None:
    if size > limit:
        raise FileFault(
            f"{size / MIB:,.0f} MiB of text, over the limit of {limit / MIB:g} MiB; "
            "save a .npz, or a .mat with -v7"
        )


def too_deep() -> FileFault:
    return FileFault(f"nested over the limit of {MAX_DEPTH} levels")
