"""Channels from a user's file or arrays, a chunk at a time."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from risbeam.files.faults import FileFault, blame, one_line
from risbeam.files.formats.detection import list_variables
from risbeam.files.interpretation import Interpretation, interpret
from risbeam.files.limits import check_declared_size
from risbeam.files.naming import Named
from risbeam.files.options import DEFAULT_OPTIONS, ReadOptions
from risbeam.files.snr import GainLevels
from risbeam.files.variables import RegionReader, from_memory
from risbeam.physics.channels import Channels, Shape, chunk_length, gather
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
        self._readers: dict[str, RegionReader] = {}
        self._checked: tuple[str, GainLevels] | None = None
        self._closed = False
        single = all(named.array.single_precision for named in self._links)
        self._dtype = np.dtype(np.complex64 if single else np.complex128)
        self.samples = self._reading.samples
        self.elements = self._reading.elements
        self.antennas = self._reading.antennas
        self.users = self._reading.users
        self.direct = len(self._links) == 3

    def __enter__(self) -> ChannelFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def shape(self) -> Shape:
        return Shape(self.elements, self.antennas, self.users, self.direct)

    def close(self) -> None:
        self._closed = True
        self._resources.close()

    @property
    def sample_bytes(self) -> int:
        """The memory that one sample takes once read."""
        shapes = (self._reading.sample_shape(named.link) for named in self._links)
        return self._dtype.itemsize * sum(map(math.prod, shapes))

    def chunks(self) -> Iterator[Channels]:
        """All samples in order, `chunk_length` at a time. Each call starts again."""
        length = chunk_length(self.elements, self.antennas, self.users)
        ahead = min(READ_AHEAD_SAMPLES, READ_AHEAD_BYTES // self.sample_bytes)
        step = length * max(1, ahead // length)
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            block = Channels(*(self._read(named, start, stop) for named in self._links))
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
        axis = self._reading.sample_axis
        traits = (
            "with direct links" if self.direct else "no direct links",
            f"sample axis {axis}" if axis else "a single sample",
            "single precision" if self._dtype == np.complex64 else "double precision",
        )
        snr = (
            f"SNR {self._survey()[1].snr_db(link):.1f} dB for one user with random phases, at "
            f"system.power_dbm={link.power_dbm:g} and system.noise_dbm={link.noise_dbm:g}"
        )
        lines = (f"{self._source}: {self._reading}; {', '.join(traits)}", *self._notes, snr)
        return [one_line(line) for line in lines]

    def warnings(self, link: Link) -> list[str]:
        """Signs that the gains are not in the units that `link` assumes."""
        return [one_line(f"{self._source}: {text}") for text in self._survey()[1].warnings(link)]

    def _survey(self) -> tuple[str, GainLevels]:
        if self._checked is None:
            levels = GainLevels([named.name for named in self._links])
            # A digest for each link, so that the result does not depend on the chunk length.
            digests = [hashlib.sha256() for _ in self._links]
            for chunk in self.chunks():
                links = [gains.numpy().astype("<c16") for gains in chunk.links]
                levels.add(links)
                for digest, gains in zip(digests, links, strict=True):
                    gains += 0  # -0.0 becomes 0.0
                    digest.update(gains.data)
            sizes = np.array([self.samples, self.elements, self.antennas, self.users], "<i8")
            whole = sizes.tobytes() + b"".join(digest.digest() for digest in digests)
            self._checked = hashlib.sha256(whole).hexdigest(), levels
        return self._checked

    def _read(self, named: Named, start: int, stop: int) -> Tensor:
        """Samples `start` to `stop` of one link, (samples, rows, columns), in fresh memory."""
        if self._closed:
            raise ValueError(f"{self._source} is closed")
        shared = self.samples == 1 or (named.link == "G" and self._reading.fixed_G)
        axis = 0 if self._reading.sample_axis == "first" else -1
        region = [slice(0, length) for length in named.array.shape]
        if not shared:
            region[axis] = slice(start, stop)
        shape = self._reading.sample_shape(named.link)
        gains = np.empty((stop - start, *shape), self._dtype)
        with blame(self._source, named.name):
            if named.name not in self._readers:
                self._readers[named.name] = named.array.open()
            stored = self._readers[named.name](tuple(region))
            with np.errstate(over="ignore", invalid="ignore"):
                gains[...] = (stored if shared else np.moveaxis(stored, axis, 0)).reshape(
                    -1, *shape
                )
            _check_finite(gains, start)
        return torch.from_numpy(gains)


def open_channels(path: str | Path, options: ReadOptions = DEFAULT_OPTIONS) -> ChannelFile:
    """Open a .npz, .mat or .pt file, reading only its headers. Use it in a `with` block."""
    with ExitStack() as on_failure, blame(path):
        resources = on_failure.enter_context(ExitStack())
        variables, habit = list_variables(Path(path).expanduser(), resources)
        chosen = interpret(variables, options, habit)
        file = ChannelFile(str(path), chosen, resources)
        names = f"variables {', '.join(map(str, chosen.links))}"
        check_declared_size(file.samples, file.sample_bytes, names)
        on_failure.pop_all()
        return file


def channels_from_arrays(
    variables: Mapping[str, np.ndarray | Tensor | None], options: ReadOptions = DEFAULT_OPTIONS
) -> Channels:
    """A copy on the CPU, by the rules of name and shape that hold for a .npz file."""
    source = "the given arrays"
    with blame(source):
        listed = {str(name): from_memory(value) for name, value in variables.items()}
        chosen = interpret(listed, options, "first")
    with ChannelFile(source, chosen, ExitStack()) as arrays:
        return gather(arrays.chunks(), arrays.samples)


def _check_finite(gains: np.ndarray, start: int) -> None:
    finite = np.isfinite(gains).all((1, 2))
    if not finite.all():
        first = int(finite.argmin())
        cause = "NaN" if np.isnan(gains[first]).any() else "infinity"
        raise FileFault(f"holds {cause} in sample {start + first} (counting from 0)")
