"""Channels from a user's file or arrays, a chunk at a time."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from risbeam.files.axes import SampleReader
from risbeam.files.faults import blame, one_line
from risbeam.files.interpretation import Interpretation, interpret
from risbeam.files.limits import check_declared_size
from risbeam.files.links import CASCADE, LINKS, SAMPLES
from risbeam.files.listing import list_variables
from risbeam.files.naming import Named, holds_links
from risbeam.files.options import DEFAULT_OPTIONS, ReadOptions
from risbeam.files.parts import with_joined_parts
from risbeam.files.snr import GainLevels
from risbeam.files.variables import from_memory
from risbeam.physics.channels import (
    CascadedChannels,
    CascadedShape,
    Channels,
    Shape,
    chunk_length,
)
from risbeam.physics.link import Link

# Where samples are interleaved on disk, reading a few costs as much as reading hundreds.
READ_AHEAD_SAMPLES = 256
READ_AHEAD_BYTES = 2**25


class ChannelFile:
    """Channels whose sizes are known from headers and whose values are read on demand."""

    def __init__(self, source: str, chosen: Interpretation, resources: ExitStack) -> None:
        self._source = source
        self._links = chosen.links
        self._reading = chosen.reading
        self._notes = chosen.notes
        self._resources = resources
        self._doubts = chosen.doubts
        self._conjugated = chosen.conjugated
        self._readers = {
            one.link: SampleReader(one.array, chosen.reading.axes[one.link], LINKS[one.link].axes)
            for one in chosen.links
        }
        self._checked: tuple[str, GainLevels] | None = None
        self._closed = False
        single = all(named.array.single_precision for named in self._links)
        self._dtype = np.dtype(np.complex64 if single else np.complex128)
        self.samples, self.elements, self.antennas, self.users = map(self._reading.size, "LNMK")
        self.direct = "Hd" in self._readers

    def __enter__(self) -> ChannelFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def shape(self) -> Shape:
        kind = CascadedShape if CASCADE in self._reading.axes else Shape
        return kind(self.elements, self.antennas, self.users, self.direct)

    @property
    def is_in_order(self) -> bool:
        """Whether each link is the complex variable of its own name, laid out as in `Channels`."""
        for named in self._links:
            axes, own = self._reading.axes[named.link], LINKS[named.link].axes
            as_stored = axes.spelled in (own, SAMPLES + own) and axes.size(SAMPLES) == self.samples
            alike = named.array.single_precision == (self._dtype == np.complex64)
            plain = named.name == named.link and named.array.is_complex and not named.array.parts
            if not (as_stored and alike and plain) or named.link in self._conjugated:
                return False
        return True

    def close(self) -> None:
        self._closed = True
        self._resources.close()
        # A closed file may be kept for its notes, and text formats hold their values in memory.
        self._links, self._readers = [], {}

    @property
    def sample_bytes(self) -> int:
        """The memory that one sample takes once read."""
        sizes = (map(self._reading.size, LINKS[link].axes) for link in self._reading.axes)
        return self._dtype.itemsize * sum(map(math.prod, sizes))

    def chunks(self) -> Iterator[Channels]:
        """All samples in order, `chunk_length` at a time. Each call starts again."""
        length = chunk_length(self.elements, self.antennas, self.users)
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self.sample_bytes)
        step = length * max(1, ahead // length)
        kind = CascadedChannels if self.shape.cascaded else Channels
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            if self._closed:
                raise ValueError(f"{self._source} is closed")
            block = kind(*(self._read(one, start, stop) for one in self._links))
            for offset in range(0, len(block), length):
                yield block[offset : offset + length]

    def check(self) -> None:
        """Read everything once, so that a fault shows before any work is spent."""
        self._survey()

    def fingerprint(self) -> str:
        """SHA-256 of the sizes and values: the same for any format, names or axis order."""
        return self._survey()[0]

    def describe(self, link: Link) -> list[str]:
        """Lines that say how the file was read."""
        traits = (
            "with direct links" if self.direct else "no direct links",
            self._sample_axis(),
            "single precision" if self._dtype == np.complex64 else "double precision",
        )
        snr = (
            f"SNR {self._survey()[1].snr_db(link):.1f} dB for one user with random phases, at "
            f"system.power_dbm={link.power_dbm:g} and system.noise_dbm={link.noise_dbm:g}"
        )
        lines = (f"{self._source}: {self._reading}; {', '.join(traits)}", *self._notes, snr)
        return [one_line(line) for line in lines]

    def warnings(self, link: Link) -> list[str]:
        """The `doubts`, and signs that the gains are not in the units that `link` assumes."""
        units = self._survey()[1].warnings(link)
        return self.doubts() + [one_line(f"{self._source}: {text}") for text in units]

    def doubts(self) -> list[str]:
        """Where the reading is a guess, each with the key that settles it."""
        return [one_line(f"{self._source}: {text}") for text in self._doubts]

    def _sample_axis(self) -> str:
        spellings = [axes.spelled for axes in self._reading.axes.values() if "L" in axes.spelled]
        if not spellings:
            return "a single sample"
        for end, index in (("first", 0), ("last", -1)):
            if all(spelled[index] == "L" for spelled in spellings):
                return f"sample axis {end}"
        return "sample axes as given"

    def _survey(self) -> tuple[str, GainLevels]:
        if self._checked is None:
            levels = GainLevels([named.name for named in self._links], self.shape.cascaded)
            # A digest for each link, so that the result does not depend on the chunk length.
            digests = [hashlib.sha256() for _ in self._links]
            for chunk in self.chunks():
                links = [gains.numpy().astype("<c16") for gains in chunk.tensors]
                levels.add(links)
                for digest, gains in zip(digests, links, strict=True):
                    gains += 0  # -0.0 becomes 0.0
                    digest.update(gains.data)
            sizes = np.array([self.samples, self.elements, self.antennas, self.users], "<i8")
            whole = sizes.tobytes() + b"".join(digest.digest() for digest in digests)
            whole += b"cascade" * self.shape.cascaded
            self._checked = hashlib.sha256(whole).hexdigest(), levels
        return self._checked

    def _read(self, named: Named, start: int, stop: int) -> Tensor:
        """Samples `start` to `stop` of one link, in fresh memory."""
        with blame(self._source, named.name):
            gains = self._readers[named.link].read(start, stop, self._dtype)
        if named.link in self._conjugated:
            np.conjugate(gains, out=gains)
        return torch.from_numpy(gains)


def open_channels(path: str | Path, options: ReadOptions = DEFAULT_OPTIONS) -> ChannelFile:
    """Open a file or a folder, reading only its headers. Use it in a `with` block."""
    with ExitStack() as on_failure, blame(path):
        resources = on_failure.enter_context(ExitStack())
        suffices = partial(holds_links, options=options)
        chosen = interpret(list_variables(Path(path).expanduser(), resources, suffices), options)
        file = ChannelFile(str(path), chosen, resources)
        names = f"variables {', '.join(map(str, chosen.links))}"
        check_declared_size(file.samples, file.sample_bytes, names)
        on_failure.pop_all()
        return file


def open_arrays(
    variables: Mapping[str, np.ndarray | Tensor | None], options: ReadOptions = DEFAULT_OPTIONS
) -> ChannelFile:
    """Arrays in memory, by the rules of name and shape that hold for a .npz file."""
    source = "the given arrays"
    with blame(source):
        listed = {str(name): from_memory(value) for name, value in variables.items()}
        return ChannelFile(source, interpret(with_joined_parts(listed), options), ExitStack())
