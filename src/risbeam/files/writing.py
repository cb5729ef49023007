"""Solutions, channels and checkpoints out, atomically."""

import csv
import io
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes
from risbeam.files.axes import to_file_order
from risbeam.files.faults import GIB, MAX_FILE_BYTES, FileFault, check_bytes
from risbeam.files.options import AXES, SETTINGS
from risbeam.files.settings import BY_COLUMNS, COLUMNS, as_arrays, down_columns, settings_for
from risbeam.keys.placement import Config
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.scoring import Solution

MAX_MAT_BYTES = 2 * GIB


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
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise FileFault(f"{folder} is not a directory")
        tempfile.TemporaryFile(dir=folder).close()


def check_room(path: Path, sizes: list[int]) -> None:
    """Refuse now variables of so many bytes that they could not be written or read."""
    with _writing(path):
        check_bytes(sum(sizes), MAX_FILE_BYTES, "in one file")
        if path.suffix.lower() == ".mat":
            check_bytes(max(sizes), MAX_MAT_BYTES, "in one variable of a .mat")


def write_channels(path: Path, channels: Channels, settings: Config) -> None:
    """Write each link under its name, with its elements in the order that `settings` give."""
    arrays = {name: gains.numpy(force=True) for name, gains in channels.named_tensors.items()}
    _write(path, to_file_order(arrays, down_columns(settings)), settings)


def joined(chunks: Sequence[Solution[np.ndarray]]) -> dict[str, np.ndarray]:
    """The arrays that a solution has, by name, from its chunks."""
    parts = zip(Solution._fields, zip(*chunks, strict=True), strict=True)
    return {k: np.concatenate(of) if of[1:] else of[0] for k, of in parts if of[0] is not None}


def write_solutions(path: Path, solution: Mapping[str, np.ndarray], settings: Config) -> None:
    """Write the arrays of a `Solution`, whose elements run along the rows."""
    arrays = to_file_order(solution, down_columns(settings))
    samples = len(arrays["wsr"])
    if columns := settings.get(COLUMNS):
        arrays["columns"] = np.full(samples, float(columns))
    if down_columns(settings):
        arrays[BY_COLUMNS] = np.ones(samples)
    _write(path, arrays, settings)


def save_tensors(path: Path, contents: dict[str, Any]) -> None:
    """`torch.save`, atomically."""
    # Through memory, because torch.save turns a full disk into an error that names no cause.
    buffer = io.BytesIO()
    torch.save(contents, buffer)
    write_bytes(path, buffer.getbuffer())


def _write(path: Path, arrays: dict[str, Any], settings: Config) -> None:
    """In a .mat S and then the sample axis are last, and a vector is (1, L)."""
    suffix, carried = path.suffix.lower(), as_arrays(settings)
    everything: dict[str, Any] = arrays | carried
    with _writing(path):
        if suffix == ".pt":
            return save_tensors(path, {k: torch.from_numpy(v) for k, v in everything.items()})
        with atomic_path(path) as scratch, scratch.open("wb+") as file:
            if suffix == ".mat":
                from scipy.io import savemat  # SciPy is slow to import.

                # MATLAB refuses to mix int64 with doubles, and rounds what it multiplies by one.
                floats = {k: v if v.dtype.kind in "fc" else v * 1.0 for k, v in arrays.items()}
                savemat(file, {k: _samples_last(k, v) for k, v in floats.items()} | carried)
            elif settings != settings_for(Link(), order="rows"):
                np.savez(file, **everything)
            else:
                # At the paper's settings, `G, Hr = np.load(path).values()` works.
                np.savez(file, **arrays)
                with zipfile.ZipFile(file, "a") as archive:
                    archive.comment = SETTINGS.encode() + carried[SETTINGS].tobytes()


def _samples_last(name: str, values: np.ndarray) -> np.ndarray:
    shared = name in AXES and values.ndim == 2 + len(AXES[name])
    return np.moveaxis(values, (0, 1), (-1, -2)) if shared else np.moveaxis(values, 0, -1)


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
