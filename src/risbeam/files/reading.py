"""Channels from a user's file or arrays: list, find, order and check, each once."""

import hashlib
import math
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from risbeam.errors import require_unchanged
from risbeam.files.doubts import doubts_about
from risbeam.files.faults import MAX_FILE_BYTES, MIB, FileFault, blame, check_bytes, one_line
from risbeam.files.finding import find_links
from risbeam.files.formats.listing import data_files, variables_of
from risbeam.files.gains import GainLevels
from risbeam.files.notes import notes_on
from risbeam.files.options import AXES, DEFAULT_OPTIONS, LINKS, SAMPLES, ReadOptions
from risbeam.files.ordering import order_axes
from risbeam.files.settings import settings_in, stated_by, with_order
from risbeam.files.variables import Variables
from risbeam.physics.channels import Channels, channels_named, chunk_length, in_chunks
from risbeam.physics.link import Link

# A chunk is at least one sample, so this is what bounds a solver's working memory.
MAX_SAMPLE_BYTES = 256 * MIB
# Where samples are interleaved on disk, reading a few costs as much as reading hundreds.
READ_AHEAD_SAMPLES, READ_AHEAD_BYTES = 256, 32 * MIB


class ChannelFile:
    """Channels whose layout and values have been checked.

    `settings` are the config keys that the file carries, and `options` include its own order of
    elements. Closing or pickling it drops the values; `chunks` then opens the file again.
    """

    path: Path | None = None
    stamp: object = None
    resources: ExitStack | None = None

    def __init__(self, source: str, variables: Variables, options: ReadOptions) -> None:
        layout = order_axes(find_links(variables, options))
        single = all(link.stored.single_precision for link in layout)
        self._dtype = np.dtype(np.complex64 if single else np.complex128)
        entries = sum(math.prod(map(layout.size, AXES[link.role])) for link in layout)
        self.samples, self._sample_bytes = layout.size(SAMPLES), entries * self._dtype.itemsize
        names = ", ".join(map(str, layout))
        check_bytes(self.samples * self._sample_bytes, MAX_FILE_BYTES, f"in {names}")
        check_bytes(self._sample_bytes, MAX_SAMPLE_BYTES, f"in one sample of {names}")
        for doubt in doubts_about(layout):
            raise FileFault(doubt)
        self.settings = settings_in(variables, layout.to_users.name)
        self.options = with_order(options, self.settings)
        self._source, self._links, self._sizes = source, [*layout], [*map(layout.size, "NMK")]
        direct = "with" if "Hd" in layout.links else "no"
        kind = f"{direct} direct links, {'single' if single else 'double'} precision"
        self._notes = [f"{source}: {layout}; {kind}", *notes_on(layout)]
        self._levels = GainLevels([link.name for link in layout])
        self._fingerprint = self._survey()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_links": [], "resources": None}

    def close(self) -> None:
        if self.resources:
            self.resources.close()
        self._links = []

    __del__ = close

    def chunks(self) -> Iterator[Channels]:
        """All samples in order, `chunk_length` at a time. Each call starts again."""
        if self.path and not (self._links and self.stamp == _stamp(self.path)):
            with closing(open_channels(self.path, self.options)) as again:
                require_unchanged(again.fingerprint() == self._fingerprint, self._source)
                yield from again.chunks()
            return
        length, columns = chunk_length(*self._sizes), self.options.down_columns
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self._sample_bytes)
        step = length * max(1, ahead // length)
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            with blame(self._source):
                block = {x.role: x.read(self._dtype, columns, start, stop) for x in self._links}
            for role in block.keys() & self.options.conjugate:
                np.conjugate(block[role], out=block[role])
            yield from in_chunks(channels_named({r: torch.from_numpy(block[r]) for r in block}))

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
        digests = [hashlib.sha256() for _ in self._links]
        for chunk in self.chunks():
            self.shape = chunk.shape
            arrays = [gains.numpy().astype("<c16") for gains in chunk.tensors]
            self._levels.add(arrays)
            for digest, gains in zip(digests, arrays, strict=True):
                gains += 0  # -0.0 becomes 0.0
                digest.update(gains.data)
        sizes = np.array([self.samples, *self._sizes], "<i8").tobytes()
        whole = sizes + b"".join(digest.digest() for digest in digests)
        return hashlib.sha256(whole + b"cascade" * self.shape.cascaded).hexdigest()


def open_channels(path: str | Path, options: ReadOptions = DEFAULT_OPTIONS) -> ChannelFile:
    """Open and check a file or a folder."""
    asked = [name for role in LINKS if (name := getattr(options, role))]
    listing = variables_of(path, asked, partial(find_links, options=options))
    with ExitStack() as resources, blame(path):
        stamp = _stamp(where := Path(path).expanduser().absolute())
        file = ChannelFile(str(path), resources.enter_context(listing), options)
        file.path, file.stamp, file.resources = where, stamp, resources.pop_all()
        return file


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Changes when the file does. Values that are mapped or sliced would change with it."""
    return [(s.st_mtime_ns, s.st_size) for s in (p.stat() for p in data_files(path) if p.exists())]
