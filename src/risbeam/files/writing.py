"""Solutions, channels and checkpoints out: atomically, and the first two a chunk at a time."""

import csv
import io
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes
from risbeam.files.element_order import BY_COLUMNS, to_file_order
from risbeam.files.faults import FileFault, check_declared_size
from risbeam.files.formats import mat5, npz, pt
from risbeam.files.formats.extents import SpooledArray
from risbeam.physics.channels import Channels
from risbeam.physics.scoring import Solution

SOLUTION_VARIABLES = (
    "phase",
    "level",
    "W",
    "wsr",
    "rates",
    "amplitude",
    "feasible",
    "phase_through",
    "amplitude_through",
)
SOLUTION_SUFFIXES = (".npz", ".mat")
CHANNEL_SUFFIXES = (".npz", ".mat", ".pt")
WRITERS = {".npz": npz.write, ".mat": mat5.write, ".pt": pt.write}


def check_output_path(path: str | Path, suffixes: Iterable[str]) -> None:
    """Refuse now what would fail after the work is done. Creates nothing."""
    target = Path(path).expanduser()
    allowed = tuple(suffixes)
    with _writing(target):
        if target.is_dir():
            raise FileFault("it is a directory")
        if target.suffix.lower() not in allowed:
            raise FileFault(f"its name must end in {' or '.join(allowed)}")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise FileFault("it exists and is not a writable file")
        # Permission bits miss read-only mounts and quotas, so try it.
        tempfile.TemporaryFile(dir=_nearest_directory(target)).close()


def write_solutions(
    path: str | Path,
    samples: int,
    chunks: Iterable[Solution[Tensor]],
    columns: int | None = None,
    by_columns: bool = False,
) -> None:
    """Write the `SOLUTION_VARIABLES`; continuous phases have no level. Any `columns` go with them.

    With `by_columns` the elements run down the columns, and the file says so.
    In a .mat the sample axis is last, wsr is (1, L), and level and feasible are double.
    """
    check_output_path(path, SOLUTION_SUFFIXES)
    target = Path(path).expanduser()

    def stored(chunk: Solution[Tensor]) -> dict[str, Tensor]:
        chunk = to_file_order(chunk, columns if by_columns else None)
        fields = {k: v for k in SOLUTION_VARIABLES if (v := getattr(chunk, k)) is not None}
        if columns:
            fields["columns"] = chunk.wsr.new_full(chunk.wsr.shape, columns)
        if by_columns:
            fields[BY_COLUMNS] = torch.ones_like(chunk.wsr)
        # MATLAB refuses to mix int64 with doubles, and rounds whatever it multiplies by one.
        if target.suffix.lower() == ".mat":
            fields |= {k: fields[k].double() for k in ("level", "feasible") if k in fields}
        return fields

    _write(target, samples, map(stored, chunks))


def write_channels(path: str | Path, samples: int, chunks: Iterable[Channels]) -> None:
    """Write G (L, N, M), Hr (L, K, N) and any Hd (L, K, M); in a .mat the sample axis is last."""
    check_output_path(path, CHANNEL_SUFFIXES)
    target = Path(path).expanduser()

    def readable(chunk: Channels) -> dict[str, Tensor]:
        sample_bytes = sum(one.shape[1:].numel() * one.element_size() for one in chunk.tensors)
        with _writing(target):
            check_declared_size(samples, sample_bytes, f"{samples} channels")
        return chunk.named_tensors

    _write(target, samples, map(readable, chunks))


def save_tensors(path: Path, contents: dict[str, Any]) -> None:
    """`torch.save`, atomically."""
    # Through memory, because torch.save turns a full disk into an error that names no cause.
    buffer = io.BytesIO()
    torch.save(contents, buffer)
    write_bytes(path, buffer.getbuffer())


def _write(path: Path, samples: int, chunks: Iterable[Mapping[str, Tensor]]) -> None:
    """Chunks bring all variables at once but files hold them in turn, so spool each one first."""
    if samples < 1:
        raise InputError(f"{path}: cannot be written: there are no samples")
    suffix = path.suffix.lower()
    arrays: dict[str, SpooledArray] = {}
    with ExitStack() as spools:
        for chunk in chunks:
            with _writing(path):
                for name, tensor in chunk.items():
                    values = tensor.numpy(force=True)
                    if name not in arrays:
                        # Beside the output, where there has to be room: /tmp may be memory.
                        spool = tempfile.TemporaryFile(dir=_nearest_directory(path))  # noqa: SIM115
                        spools.callback(_discard, spool)
                        shape = (samples, *values.shape[1:])
                        arrays[name] = SpooledArray(name, shape, values.dtype, spool)
                        if suffix == ".mat":
                            mat5.check_size(arrays[name])
                    arrays[name].append(values)
        counts = {array.samples_written for array in arrays.values()}
        if counts != {samples}:
            raise ValueError(f"expected {samples} samples, got {sorted(counts) or 0}")
        with _writing(path), atomic_path(path) as scratch:
            WRITERS[suffix](scratch, list(arrays.values()))


def _discard(spool: IO[bytes]) -> None:
    # On a full disk closing fails again, which would hide the first, clearer error.
    with suppress(OSError):
        spool.close()


def _nearest_directory(path: Path) -> Path:
    existing = next(parent for parent in path.absolute().parents if parent.exists())
    if not existing.is_dir():
        raise FileFault(f"{existing} is not a directory")
    return existing


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileFault, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be written: {cause}") from error


def csv_text(rows: Iterable[Iterable[object]], digits: int = 6) -> str:
    """With text that a spreadsheet will not run as a formula."""

    def safe(cell: object) -> object:
        if isinstance(cell, float):
            return f"{cell:.{digits}g}"
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return text.getvalue()
