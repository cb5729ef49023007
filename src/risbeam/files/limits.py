"""The most data that a channel file may declare."""

from risbeam.files.faults import FileFault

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
