"""Channels from a user's file or arrays, a chunk at a time. `open_channels` shows the stages."""

from __future__ import annotations

import cmath
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.files.axes import SampleReader
from risbeam.files.checking import check_size, doubts_about, notes_on, sample_bytes
from risbeam.files.element_order import to_row_order
from risbeam.files.faults import blame, one_line
from risbeam.files.finding import Found, find_variables, holds_channels
from risbeam.files.formats.listing import list_variables, opening
from risbeam.files.options import (
    CASCADE,
    DEFAULT_OPTIONS,
    ROLES,
    SAMPLES,
    ReadOptions,
)
from risbeam.files.ordering import Reading, order_axes
from risbeam.files.snr import GainLevels
from risbeam.files.variables import from_memory, with_joined_parts
from risbeam.physics.channels import (
    CascadedChannels,
    CascadedShape,
    Channels,
    Shape,
    as_array,
    chunk_length,
    gather,
)
from risbeam.physics.link import Link

# Where samples are interleaved on disk, reading a few costs as much as reading hundreds.
READ_AHEAD_SAMPLES = 256
READ_AHEAD_BYTES = 2**25
MAX_REMEMBERED = 256
MANY_USERS = 6
# By names, shapes, types and options: the channels' class, each tensor's shape, and the doubts.
_in_order: dict[tuple[Any, ...], tuple[type[Channels], dict[str, torch.Size], list[str]]] = {}


def open_channels(path: str | Path, options: ReadOptions = DEFAULT_OPTIONS) -> ChannelFile:
    """Open a file or a folder, reading only its headers. Use it in a `with` block."""
    with opening(path) as resources:
        suffices = partial(holds_channels, options=options)
        variables = list_variables(Path(path).expanduser(), resources, suffices)  # 1. open
        found = find_variables(variables, options)  # 2. find the variables
        reading = order_axes(found)  # 3. order the axes
        check_size(found, reading)  # 4. check; the values are checked when they are read
        notes = list(notes_on(str(path), found, reading))
        return ChannelFile(str(path), found, reading, notes, resources)


class ChannelFile:
    """Channels whose sizes are known from headers and whose values are read on demand.

    `doubts` say where the reading is a guess, each with the key that settles it.
    """

    def __init__(
        self, source: str, found: Found, reading: Reading, notes: list[str], resources: ExitStack
    ) -> None:
        self._source, self._notes, self._resources = source, notes, resources
        self._names = {named.role: named.name for named in found.arrays}
        self._readers = {
            named.role: SampleReader(named.array, reading.axes[named.role], ROLES[named.role].axes)
            for named in found.arrays
        }
        self._conjugated, self._columns = found.options.conjugate, found.options.columns
        self._dtype = np.dtype(np.complex64 if found.single_precision else np.complex128)
        self._sample_bytes = sample_bytes(found, reading)
        self.doubts = [one_line(f"{source}: {text}") for text in doubts_about(found, reading)]
        self.samples, self.elements, self.antennas, self.users = map(reading.size, "LNMK")
        kind = CascadedShape if CASCADE in self._names else Shape
        self.shape = kind(self.elements, self.antennas, self.users, "Hd" in self._names)

    def __enter__(self) -> ChannelFile:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        # A closed file may be kept for its notes, and text formats hold their values in memory.
        self._readers = {}

    def chunks(self) -> Iterator[Channels]:
        """All samples in order, `chunk_length` at a time. Each call starts again."""
        length = chunk_length(self.elements, self.antennas, self.users)
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self._sample_bytes)
        step = length * max(1, ahead // length)
        kind = CascadedChannels if self.shape.cascaded else Channels
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            if not self._readers:
                raise ValueError(f"{self._source} is closed")
            block = kind(*(self._read(role, start, stop) for role in self._readers))
            for offset in range(0, len(block), length):
                yield block[offset : offset + length]

    def check(self) -> None:
        """Read everything once, so that a fault shows before any work is spent."""
        self.fingerprint()

    def fingerprint(self) -> str:
        """SHA-256 of the sizes and values: the same for any format, names or axis order."""
        return self._fingerprint_and_levels[0]

    def describe(self, link: Link) -> list[str]:
        """Lines that say how the file was read."""
        snr = (
            f"SNR {self._fingerprint_and_levels[1].snr_db(link):.1f} dB for one user with random "
            f"phases, at system.power_dbm={link.power_dbm:g} and "
            f"system.noise_dbm={link.noise_dbm:g}"
        )
        return [one_line(line) for line in (*self._notes, snr)]

    def warnings(self, link: Link) -> list[str]:
        """The `doubts`, and signs that the gains are not in the units that `link` assumes."""
        units = self._fingerprint_and_levels[1].warnings(link)
        if self.users >= MANY_USERS and self.users > 2 * self.antennas:
            units.append(
                f"it was read as {self.users} users for {self.antennas} antennas; if that axis "
                "holds taps or subcarriers, save one subcarrier's gains instead"
            )
        return self.doubts + [one_line(f"{self._source}: {text}") for text in units]

    @cached_property
    def _fingerprint_and_levels(self) -> tuple[str, GainLevels]:
        levels = GainLevels(list(self._names.values()), self.shape.cascaded)
        # A digest for each tensor, so that the result does not depend on the chunk length.
        digests = [hashlib.sha256() for _ in self._names]
        for chunk in self.chunks():
            arrays = [gains.numpy().astype("<c16") for gains in chunk.tensors]
            levels.add(arrays)
            for digest, gains in zip(digests, arrays, strict=True):
                gains += 0  # -0.0 becomes 0.0
                digest.update(gains.data)
        sizes = np.array([self.samples, self.elements, self.antennas, self.users], "<i8")
        whole = sizes.tobytes() + b"".join(digest.digest() for digest in digests)
        if self.shape.cascaded:
            whole += b"cascade"
        return hashlib.sha256(whole).hexdigest(), levels

    def _read(self, role: str, start: int, stop: int) -> Tensor:
        """Samples `start` to `stop` of one array, in fresh memory."""
        with blame(self._source, self._names[role]):
            gains = self._readers[role].read(start, stop, self._dtype)
        if role in self._conjugated:
            np.conjugate(gains, out=gains)
        axis = 1 + ROLES[role].axes.find("N")
        return to_row_order(torch.from_numpy(gains), self._columns if axis else None, axis)


def read_arrays(arrays: Mapping[str, Any], options: ReadOptions) -> tuple[Channels, list[str]]:
    """Arrays or tensors by the rules for a .npz file: a copy on the CPU, and the doubts.

    Where the stages have found arrays like these to be in order already, they are only copied.
    """
    key = _signature(arrays, options)
    if known := _in_order.get(key):
        kind, shapes, doubts = known
        copies = [_numpy(arrays[name]).copy().reshape(shape) for name, shape in shapes.items()]
        # Otherwise the reader finds the sample at fault.
        if all(cmath.isfinite(np.vdot(gains, gains)) for gains in copies):
            return kind(*map(torch.from_numpy, copies)), doubts
    source = "the given arrays"
    with blame(source):
        variables = with_joined_parts({str(name): from_memory(v) for name, v in arrays.items()})
        found = find_variables(variables, options)
        reading = order_axes(found)
        file = ChannelFile(source, found, reading, [], ExitStack())
    channels = gather(file.chunks(), file.samples)
    if key and _is_in_order(arrays, found, reading, channels.tensors[0].numpy().dtype):
        if len(_in_order) >= MAX_REMEMBERED:
            _in_order.clear()
        shapes = {name: gains.shape for name, gains in channels.named_tensors.items()}
        _in_order[key] = type(channels), shapes, file.doubts
    return channels, file.doubts


def _signature(arrays: Mapping[str, Any], options: ReadOptions) -> tuple[Any, ...]:
    """All that the reading depends on, or nothing if that is more than the arrays' headers."""
    given = [(name, value) for name, value in arrays.items() if value is not None]
    for _, value in given:
        dense_tensor = type(value) is Tensor and value.layout is torch.strided
        if not (dense_tensor or type(value) is np.ndarray):
            return ()
    return options, *((name, value.shape, value.dtype) for name, value in given)


def _is_in_order(
    arrays: Mapping[str, Any], found: Found, reading: Reading, dtype: np.dtype
) -> bool:
    """Whether each array has the name, the axes and the type that it has in `Channels`."""
    return all(
        named.name == named.role
        and not (named.role in found.options.conjugate or found.options.columns)
        and not (named.array.parts or reading.is_fixed(named.role))
        and reading.axes[named.role].spelled.removeprefix(SAMPLES) == ROLES[named.role].axes
        and _numpy(arrays[named.role]).dtype == dtype
        for named in found.arrays
    )


def _numpy(value: Any) -> np.ndarray:
    return value if type(value) is np.ndarray else as_array(value)


def load_whole(file: ChannelFile, link: Link) -> Channels:
    """All samples in memory, as channels that print as the description of their file."""
    kind = _LoadedCascade if file.shape.cascaded else _LoadedChannels
    channels = kind(*gather(file.chunks(), file.samples).tensors)
    channels.summary = "\n".join(file.describe(link))
    return channels


class _LoadedChannels(Channels):
    summary: str

    def __repr__(self) -> str:
        return self.summary


class _LoadedCascade(_LoadedChannels, CascadedChannels):
    pass
