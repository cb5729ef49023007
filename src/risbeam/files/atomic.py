"""Writes that either finish or leave the old file as it was."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces it if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, contents: bytes | memoryview) -> None:
    """Write the whole file or, if the process dies, leave the old one."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(contents)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def remove_partials(path: Path) -> None:
    """Clear what killed writers of `path` left behind. Call it only as the sole writer."""
    for leftover in path.parent.glob(f".{path.name}.*{PARTIAL_SUFFIX}*"):
        leftover.unlink(missing_ok=True)
