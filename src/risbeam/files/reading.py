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
from torch import Tensor

from risbeam.errors import InputError, require_unchanged
from risbeam.files.axes import Array
from risbeam.files.doubts import doubt_about_antennas, doubts_about
from risbeam.files.faults import MAX_FILE_BYTES, MIB, FileFault, blame, check_bytes, one_line
from risbeam.files.finding import find_links
from risbeam.files.formats.listing import data_files, variables_of
from risbeam.files.gains import GainLevels
from risbeam.files.notes import notes_on
from risbeam.files.options import AXES, DEFAULT_OPTIONS, LINKS, SAMPLES, TAPS, ReadOptions
from risbeam.files.ordering import Layout, order_axes
from risbeam.files.settings import LAYOUT, SUBCARRIERS, settings_in, stated_by, with_order
from risbeam.files.variables import Variables
from risbeam.keys.placement import Config
from risbeam.physics.channels import (
    MAX_SHARED,
    Channels,
    Shape,
    channels_named,
    chunk_length,
    gather,
    in_chunks,
    stored_part,
)
from risbeam.physics.link import Link

# A chunk is at least one sample, so this is what bounds a solver's working memory.
MAX_SAMPLE_BYTES = 256 * MIB
# Where samples are interleaved on disk, reading a few costs as much as reading hundreds.
READ_AHEAD_SAMPLES, READ_AHEAD_BYTES = 256, 32 * MIB


class ChannelFile:
    """Channels whose layout and values have been checked.

    `settings` are the config keys that the file carries, and `options` include its own order of
    elements. Closing or pickling it drops the values; `chunks` then opens the file again.
    The sizes must fit the link `rows`, unless the file says itself what its rows are.
    `stored_share` is the part of its entries that memory holds, where a link serves all samples.
    """

    path: Path | None = None
    stamp: object = None
    resources: ExitStack | None = None

    def __init__(
        self, source: str, variables: Variables, options: ReadOptions, rows: Link | None = None
    ) -> None:
        layout = order_axes(find_links(variables, options))
        single = all(link.stored.single_precision for link in layout)
        self._dtype = np.dtype(np.complex64 if single else np.complex128)
        self.samples, self._shared = layout.size(SAMPLES), layout.shared
        self._sample_bytes, self.stored_share = _check_size(layout, self._dtype.itemsize)
        for doubt in doubts_about(layout):
            raise FileFault(doubt)
        self.settings = settings_in(variables, layout.to_users.name) | _layout_keys(layout)
        self._doubt = "surface.name" not in self.settings and doubt_about_antennas(layout)
        self.options = with_order(options, self.settings)
        self._source, self._links = source, [*layout]
        self._has_taps = any(link.band == TAPS for link in layout)
        self._sizes = layout.size("N"), layout.size("M"), layout.size("K")
        if rows and not self.settings.keys() & LAYOUT.keys() - {SUBCARRIERS}:
            rows.check(Shape(*self._sizes))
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
        length = chunk_length(*self._sizes, self._shared)
        once = [x for x in self._links if self._shared and x.size(SAMPLES) < self.samples]
        fixed = {link.role: self._read(link, 0, 1) for link in once}
        fixed = {role: one.expand(self.samples, *one.shape[1:]) for role, one in fixed.items()}
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self._sample_bytes)
        step = length * max(1, ahead // length)
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            block = {x.role: self._read(x, start, stop) for x in self._links if x.role not in fixed}
            block |= {role: gains[start:stop] for role, gains in fixed.items()}
            yield from in_chunks(channels_named(block))

    def whole(self, dtype: torch.dtype | None = None) -> Channels:
        """All samples at once. Beside S, a link that serves them all is held once."""
        return gather(self.chunks(), self.samples, views=True, dtype=dtype)

    def _read(self, link: Array, start: int, stop: int) -> Tensor:
        """Those samples of a link. If it lacks the S of the others, it gets it as a view."""
        with blame(self._source):
            values = link.read(self._dtype, self.options.down_columns, start, stop)
        if link.role in self.options.conjugate:
            np.conjugate(values, out=values)
        gains = torch.from_numpy(values)
        if link.band == TAPS:
            gains = torch.fft.fft(gains, self._shared, dim=1).contiguous()
        if self._shared:
            gains = gains if link.band else gains[:, None]
            gains = gains.expand(-1, self._shared, *gains.shape[2:])
        return gains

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
        """Refuse gains that are not in the units or the order of `link`. `stated` were given."""
        if self._doubt and link.user_antennas == self._sizes[-1] > 1:
            raise InputError(f"{self._source}: {self._doubt}")
        if self._has_taps and len(link.surface.states_by_channel(link)) > 1:
            raise InputError(
                f"{self._source}: the FFT of taps begins at the carrier, but the surface's table "
                "needs subcarriers that rise; save fftshift(fft(taps, S)) along an axis S"
            )
        self._levels.check(link, {*stated, *stated_by(self.settings)}, self._source, None)

    def _survey(self) -> str:
        """Read everything once, so that a fault shows before any work is spent."""
        # A digest for each tensor, so that the result does not depend on the chunk length.
        digests = [hashlib.sha256() for _ in self._links]
        for index, chunk in enumerate(self.chunks()):
            self.shape = chunk.shape
            self._levels.add(chunk)
            for digest, gains in zip(digests, chunk.tensors, strict=True):
                if not index and not all(gains.stride()[:2]):
                    digest.update(bytes(map(bool, gains.stride()[:2])))  # The axes that repeat.
                if index and not gains.stride(0):
                    continue
                values = stored_part(gains).numpy().astype("<c16", order="C")
                values += 0  # -0.0 becomes 0.0
                digest.update(values.data)
        counts = [self.samples, *self._sizes, *filter(None, [self._shared])]
        sizes = np.array(counts, "<i8").tobytes()
        whole = sizes + b"".join(digest.digest() for digest in digests)
        return hashlib.sha256(whole + b"cascade" * self.shape.cascaded).hexdigest()


def open_channels(
    path: str | Path, options: ReadOptions = DEFAULT_OPTIONS, rows: Link | None = None
) -> ChannelFile:
    """Open and check a file or a folder."""
    asked = [name for role in LINKS if (name := getattr(options, role))]
    listing = variables_of(path, asked, partial(find_links, options=options))
    with ExitStack() as resources, blame(path):
        stamp = _stamp(where := Path(path).expanduser().absolute())
        file = ChannelFile(str(path), resources.enter_context(listing), options, rows)
        file.path, file.stamp, file.resources = where, stamp, resources.pop_all()
        return file


def _check_size(layout: Layout, entry_bytes: int) -> tuple[int, float]:
    """The bytes of a sample and the share that is stored, if they are within the limits."""
    S, names, one, whole = layout.shared, ", ".join(map(str, layout)), 0, 0
    if S and S > MAX_SHARED:
        raise FileFault(f"{S:,} subcarriers or draws for {names}, over the limit of {MAX_SHARED:,}")
    for link in layout:
        size = math.prod(map(layout.size, AXES[link.role])) * entry_bytes * (S or 1)
        one, whole = one + size, whole + size * (link if S else layout).size(SAMPLES)
    check_bytes(whole, MAX_FILE_BYTES, f"in {names}")
    check_bytes(one, MAX_SAMPLE_BYTES, f"in one sample of {names}")
    return one, whole / (one * layout.size(SAMPLES))


def _layout_keys(layout: Layout) -> Config:
    keys = {SUBCARRIERS: layout.shared, "system.user_antennas": layout.user_antennas}
    return {key: size for key, size in keys.items() if size}


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Changes when the file does. Values that are mapped or sliced would change with it."""
    return [(s.st_mtime_ns, s.st_size) for s in (p.stat() for p in data_files(path) if p.exists())]
