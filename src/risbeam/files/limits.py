"""The most data that a channel file may declare."""

from risbeam.files.faults import FileFault

GIB = 2**30
MAX_FILE_BYTES = 16 * GIB
# A chunk is at least one sample, so this is what bounds working memory.
MAX_SAMPLE_BYTES = GIB // 4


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
