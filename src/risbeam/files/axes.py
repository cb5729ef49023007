"""A letter for each axis of a stored array, and reading its samples by those letters."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from risbeam.files.faults import FileFault
from risbeam.files.options import PARTS, SAMPLES
from risbeam.files.variables import Numeric, join_parts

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
        self._array, self._axes, self._order = array, axes, order

    def read(self, start: int, stop: int, dtype: np.dtype) -> np.ndarray:
        """Finite values in fresh memory. An array with one sample serves them all."""
        values = np.empty((stop - start, *map(self._axes.size, self._order)), dtype)
        letters, samples = self._axes.letters, self._axes.size(SAMPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            if samples > 1 and letters.count(SAMPLES) == 1:
                region = (slice(start, stop) if one == SAMPLES else slice(None) for one in letters)
                values[...] = self._ordered(tuple(region))
            else:
                values[...] = self._whole[start:stop] if samples > 1 else self._whole
        finite = np.isfinite(values).reshape(len(values), -1).all(1)
        if not finite.all():
            first = int(finite.argmin())
            cause = "NaN" if np.isnan(values[first]).any() else "infinity"
            raise FileFault(f"holds {cause} in sample {start + first} (counting from 0)")
        return values

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._ordered(())

    def _ordered(self, region: tuple[slice, ...]) -> np.ndarray:
        ranks = [(SAMPLES + self._order + SURPLUS + PARTS).index(x) for x in self._axes.letters]
        stored = np.transpose(self._array.read(region), np.argsort(ranks, kind="stable").tolist())
        if PARTS in self._axes.letters:
            stored = join_parts(stored[..., 0], stored[..., 1])
        return stored.reshape(-1, *map(self._axes.size, self._order))
