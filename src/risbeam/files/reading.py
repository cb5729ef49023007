"""Channels from a user's file or arrays: list, find, order and check, each once."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.files.axes import SampleReader
from risbeam.files.doubts import doubts_about
from risbeam.files.element_order import to_row_order
from risbeam.files.faults import (
    MAX_FILE_BYTES,
    MAX_SAMPLE_BYTES,
    FileFault,
    blame,
    check_bytes,
    one_line,
)
from risbeam.files.finding import find_variables
from risbeam.files.formats.listing import data_files, list_variables
from risbeam.files.gains import GainLevels
from risbeam.files.notes import notes_on
from risbeam.files.options import CASCADE, DEFAULT_OPTIONS, ROLES, SAMPLES, ReadOptions
from risbeam.files.ordering import order_axes
from risbeam.files.settings import settings_in, stated_by, with_order
from risbeam.files.variables import Variables
from risbeam.physics.channels import CascadedChannels, Channels, chunk_length
from risbeam.physics.link import Link

# Where samples are interleaved on disk, reading a few costs as much as reading hundreds.
READ_AHEAD_SAMPLES, READ_AHEAD_BYTES = 256, 2**25


def open_channels(path: str | Path, options: ReadOptions = DEFAULT_OPTIONS) -> ChannelFile:
    """Open and check a file or a folder."""
    where = Path(path).expanduser().absolute()
    asked = [name for role in ROLES if (name := getattr(options, role))]
    with ExitStack() as resources, blame(path):
        stamp = _stamp(where)
        variables = list_variables(
            where, resources, asked, partial(find_variables, options=options)
        )
        file = ChannelFile(str(path), variables, options)
        file.path, file.stamp, file.resources = where, stamp, resources.pop_all()
        return file


class ChannelFile:
    """Channels whose layout and values have been checked.

    `settings` are the config keys that the file carries, and `options` include its own order of
    elements. Closing or pickling it drops the values; `chunks` then opens the file again.
    """

    path: Path | None = None
    stamp: object = None
    resources: ExitStack | None = None

    def __init__(self, source: str, variables: Variables, options: ReadOptions) -> None:
        found = find_variables(variables, options)
        reading = order_axes(found)
        self._dtype = np.dtype(np.complex64 if found.single_precision else np.complex128)
        entries = sum(math.prod(map(reading.size, ROLES[role].axes)) for role in reading.axes)
        self.samples, self._sample_bytes = reading.size(SAMPLES), entries * self._dtype.itemsize
        names = ", ".join(map(str, found.arrays))
        check_bytes(self.samples * self._sample_bytes, MAX_FILE_BYTES, f"in {names}")
        check_bytes(self._sample_bytes, MAX_SAMPLE_BYTES, f"in one sample of {names}")
        for doubt in doubts_about(found, reading):
            raise FileFault(doubt)
        self.settings = settings_in(variables, found.to_users.name)
        self.options = with_order(options, self.settings)
        self._source, self._notes = source, list(notes_on(source, found, reading))
        self._sizes = tuple(map(reading.size, "NMK"))
        self._names = {named.role: named.name for named in found.arrays}
        self._readers = {
            named.role: SampleReader(named.array, reading.axes[named.role], ROLES[named.role].axes)
            for named in found.arrays
        }
        self._levels = GainLevels(list(self._names.values()))
        self._fingerprint = self._survey()

    def __enter__(self) -> ChannelFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_readers": {}, "resources": None}

    def close(self) -> None:
        if self.resources:
            self.resources.close()
        self._readers = {}

    def __del__(self) -> None:
        self.close()

    def chunks(self) -> Iterator[Channels]:
        """All samples in order, `chunk_length` at a time. Each call starts again."""
        if self.path and not (self._readers and self.stamp == _stamp(self.path)):
            with open_channels(self.path, self.options) as again:
                if again.fingerprint() != self._fingerprint:
                    cause = "changed while this job ran; run the command again"
                    raise InputError(f"channels: {self._source} {cause}")
                yield from again.chunks()
            return
        length = chunk_length(*self._sizes)
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self._sample_bytes)
        step = length * max(1, ahead // length)
        kind = CascadedChannels if CASCADE in self._names else Channels
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            block = kind(*(self._read(role, start, stop) for role in self._names))
            for offset in range(0, len(block), length):
                yield block[offset : offset + length]

    def fingerprint(self) -> str:
        """SHA-256 of the sizes and values: the same for any format, names or axis order."""
        return self._fingerprint

    def describe(self, link: Link) -> list[str]:
        """Lines that say how the file was read."""
        snr = (
            f"SNR {self._levels.snr_db(link):.1f} dB for one user with random phases, at "
            f"system.power_dbm={link.power_dbm:g} and system.noise_dbm={link.noise_dbm:g}"
        )
        return [one_line(line) for line in (*self._notes, snr)]

    def check_gains(self, link: Link, stated: Collection[str]) -> None:
        """Refuse gains that are not in the units of `link`, whose keys `stated` were given."""
        self._levels.check(link, {*stated, *stated_by(self.settings)}, self._source, None)

    def _survey(self) -> str:
        """Read everything once, so that a fault shows before any work is spent."""
        # A digest for each tensor, so that the result does not depend on the chunk length.
        digests = [hashlib.sha256() for _ in self._names]
        for chunk in self.chunks():
            self.shape = chunk.shape
            arrays = [gains.numpy().astype("<c16") for gains in chunk.tensors]
            self._levels.add(arrays)
            for digest, gains in zip(digests, arrays, strict=True):
                gains += 0  # -0.0 becomes 0.0
                digest.update(gains.data)
        sizes = np.array([self.samples, *self._sizes], "<i8").tobytes()
        whole = sizes + b"".join(digest.digest() for digest in digests)
        return hashlib.sha256(whole + b"cascade" * (CASCADE in self._names)).hexdigest()

    def _read(self, role: str, start: int, stop: int) -> Tensor:
        """Samples `start` to `stop` of one array, in fresh memory."""
        with blame(self._source, self._names[role]):
            gains = self._readers[role].read(start, stop, self._dtype)
        if role in self.options.conjugate:
            np.conjugate(gains, out=gains)
        axis = 1 + ROLES[role].axes.find("N")
        columns = self.options.down_columns if axis else None
        return to_row_order(torch.from_numpy(gains), columns, axis)


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Changes when the file does. Values that are mapped or sliced would change with it."""
    return [(s.st_mtime_ns, s.st_size) for s in (p.stat() for p in data_files(path) if p.exists())]
