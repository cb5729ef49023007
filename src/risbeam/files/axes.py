"""A letter for each axis of a stored array, and reading its samples by those letters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from risbeam.files.faults import FileFault
from risbeam.files.options import PARTS, SAMPLES
from risbeam.files.variables import Numeric, RegionReader, join_parts, whole_region

# The letter of an axis of length 1 that means nothing.
SURPLUS = "-"
MAX_PLACEMENTS = 1000
OPPOSITE = {"first": "last", "last": "first"}


@dataclass(frozen=True)
class Axes:
    """`letters` has one letter for each axis of `shape`; `spelled` is how a key gives them."""

    shape: tuple[int, ...]
    letters: str
    spelled: str

    def lengths(self, letter: str) -> tuple[int, ...]:
        return tuple(n for n, one in zip(self.shape, self.letters, strict=True) if one == letter)

    def size(self, letter: str) -> int:
        """1 for a letter that is left out, and the product for one that is repeated."""
        return math.prod(self.lengths(letter))

    @property
    def long_letters(self) -> list[str]:
        """Those of the axes longer than 1, which alone decide the order of the values."""
        return [one for n, one in zip(self.shape, self.letters, strict=True) if n > 1]

    def reverses(self, order: str) -> bool:
        """Whether the letters of `order` are all stored, and the other way round."""
        return "".join(letter for letter in self.spelled if letter in order) == order[::-1]


def with_samples(letters: str, end: str | None) -> str:
    """`letters` with the sample axis first, last or nowhere."""
    return {"first": SAMPLES + letters, "last": letters + SAMPLES, None: letters}[end]


def place_letters(array: Numeric, spelled: str) -> list[Axes]:
    """Each way to lay `spelled` on `array`. There are several if it has axes of length 1 to spare.

    Letters beyond its last axis have length 1, as MATLAB drops such axes.
    """
    shape = array.shape
    ones = [axis for axis in reversed(range(len(shape))) if shape[axis] == 1]
    placed: dict[object, Axes] = {}
    for dropped in islice(combinations(ones, max(0, len(shape) - len(spelled))), MAX_PLACEMENTS):
        rest = iter(spelled)
        letters = "".join(SURPLUS if axis in dropped else next(rest) for axis in range(len(shape)))
        axes = Axes(shape, letters, spelled)
        if PARTS not in spelled or (axes.size(PARTS) == 2 and not array.is_complex):
            placed.setdefault(tuple(map(axes.lengths, spelled)), axes)
    return list(placed.values())


class SampleReader:
    """Runs of samples of one array, as (samples, *`order`), whatever the order of its own axes."""

    def __init__(self, array: Numeric, axes: Axes, order: str) -> None:
        self._array, self._axes = array, axes
        self._read: RegionReader | None = None
        self._sample_axes = [i for i, letter in enumerate(axes.letters) if letter == SAMPLES]
        rank = SAMPLES + order + SURPLUS + PARTS
        self._permutation = sorted(
            range(len(axes.shape)), key=lambda i: rank.index(axes.letters[i])
        )
        self.sample_shape = tuple(map(axes.size, order))

    def read(self, start: int, stop: int, dtype: np.dtype) -> np.ndarray:
        """Finite values in fresh memory. An array with one sample serves them all."""
        values = np.empty((stop - start, *self.sample_shape), dtype)
        lengths = self._axes.lengths(SAMPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            if math.prod(lengths) == 1:
                values[...] = self._box(whole_region(lengths))
            else:
                filled = 0
                for box in _boxes(lengths, start, stop):
                    part = self._box(box)
                    values[filled : filled + len(part)] = part
                    filled += len(part)
        finite = np.isfinite(values).reshape(len(values), -1).all(1)
        if not finite.all():
            first = int(finite.argmin())
            cause = "NaN" if np.isnan(values[first]).any() else "infinity"
            raise FileFault(f"holds {cause} in sample {start + first} (counting from 0)")
        return values

    def _box(self, box: tuple[slice, ...]) -> np.ndarray:
        self._read = self._read or self._array.open()
        region = list(whole_region(self._axes.shape))
        for axis, part in zip(self._sample_axes, box, strict=True):
            region[axis] = part
        stored = np.asarray(self._read(tuple(region))).transpose(self._permutation)
        if PARTS in self._axes.letters:
            stored = join_parts(stored[..., 0], stored[..., 1])
        return stored.reshape(-1, *self.sample_shape)


def _boxes(lengths: tuple[int, ...], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """A run of flat indices, the first axis slowest, as a few rectangular regions in order."""
    inner = math.prod(lengths[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        if offset == 0 and (rows := (stop - start) // inner):
            yield (slice(row, row + rows), *whole_region(lengths[1:]))
            start += rows * inner
        else:
            end = min(inner, offset + stop - start)
            yield from ((slice(row, row + 1), *box) for box in _boxes(lengths[1:], offset, end))
            start += end - offset
