"""An array with a letter for each of its axes, and reading its samples by those letters.

Channels, solutions, logs and boards are all read through `Array`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from numpy.typing import DTypeLike

from risbeam.files.faults import FileFault, cause_of
from risbeam.files.options import AXES, PARTS, RECEIVERS, SAMPLES, SHARED, TAPS, letter_order
from risbeam.files.variables import Numeric, join_parts
from risbeam.physics.surfaces import array_width

# The letter of an axis of length 1 that means nothing.
SURPLUS = "-"
MAX_PLACEMENTS = 1000
OPPOSITE = {"first": "last", "last": "first"}


@dataclass(frozen=True)
class Array:
    """The variable `name`, chosen for `role`, which is a key of AXES.

    Once it is placed, `letters` has one for each stored axis; `spelled` is how a key gives them.
    """

    role: str
    name: str
    stored: Numeric
    spelled: str = ""
    letters: str = ""

    def __str__(self) -> str:
        return f"{self.name} {self.shape}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def lengths(self, letter: str) -> tuple[int, ...]:
        return tuple(n for n, one in zip(self.shape, self.letters, strict=True) if one == letter)

    def size(self, letter: str) -> int:
        """1 for a letter that is left out, and the product for one that is repeated.

        K counts the rows, and so includes R.
        """
        return math.prod(self.lengths(letter) + self.lengths(RECEIVERS) * (letter == "K"))

    @property
    def band(self) -> str:
        """S or T, if it has such an axis."""
        return "".join(letter for letter in self.spelled if letter in (SHARED, TAPS))

    @property
    def long_letters(self) -> list[str]:
        """Those of the axes longer than 1, which alone decide the order of the values."""
        return [one for n, one in zip(self.shape, self.letters, strict=True) if n > 1]

    def reverses(self, order: str) -> bool:
        """Whether the letters of `order` are all stored, and the other way round."""
        return "".join(letter for letter in self.spelled if letter in order) == order[::-1]

    def usual(self, end: str | None, shared: bool = False) -> str:
        """Its role's letters, with the sample axis first, last or nowhere, and S beside that."""
        own = AXES[self.role]
        own = own + SHARED * shared if end == "last" else SHARED * shared + own
        return {"first": SAMPLES + own, "last": own + SAMPLES, None: own}[end]

    def placed(self, spelled: str) -> list[Array]:
        """Each way to lay `spelled` on it. There are several if it has axes of length 1 to spare.

        Letters beyond its last axis have length 1, as MATLAB drops such axes.
        """
        rank, ways = len(self.shape), dict[object, Array]()
        ones = [axis for axis in reversed(range(rank)) if self.shape[axis] == 1]
        for dropped in islice(combinations(ones, max(0, rank - len(spelled))), MAX_PLACEMENTS):
            rest = iter(spelled)
            letters = "".join(SURPLUS if axis in dropped else next(rest) for axis in range(rank))
            way = replace(self, spelled=spelled, letters=letters)
            if PARTS not in spelled or (way.size(PARTS) == 2 and not self.stored.is_complex):
                ways.setdefault(tuple(map(way.lengths, spelled)), way)
        return list(ways.values())

    def fitted(self, sizes: Mapping[str, int], *ends: str) -> Array | None:
        """Placed so as to have these `sizes`, with its samples at one of `ends`, or at either."""
        shared = SHARED in sizes
        known = sizes.keys() & {*self.usual("first", shared)}
        for end in ends or (self.stored.usual_end, OPPOSITE[self.stored.usual_end]):
            # MATLAB's squeeze, and NumPy's, drop axes of length 1 wherever they are.
            for spelled in _shortenings(self.usual(end, shared)):
                for way in self.placed(spelled):
                    if all(way.size(letter) == sizes[letter] for letter in known):
                        return way
        return None

    def read(
        self, dtype: DTypeLike, columns: int | None = None, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        """A finite copy: L, any S or T, and its role's axes. One sample serves all.

        With `columns`, the stored elements run down the columns. The result's run along the rows.
        """
        samples, axes = self.size(SAMPLES), AXES[self.role]
        values = np.empty(((stop or samples) - start, *map(self.size, self.band + axes)), dtype)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                if samples > 1 and self.letters.count(SAMPLES) == 1:
                    cut = (np.s_[start:stop] if x == SAMPLES else np.s_[:] for x in self.letters)
                    values[...] = self._ordered(tuple(cut))
                else:
                    values[...] = self._whole[start:stop] if samples > 1 else self._whole
        except Exception as error:
            raise self.fault(cause_of(error)) from error
        for first in np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(1)):
            cause = "NaN" if np.isnan(values[first]).any() else "infinity"
            raise self.fault(f"holds {cause} in sample {start + first} (counting from 0)")
        if columns and "N" in axes:
            return values.take(_down(self.size("N"), columns).argsort(), _element_axis(self.role))
        return values

    def fault(self, cause: str) -> FileFault:
        return FileFault(f"variable {self.name}: {cause}")

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._ordered(())

    def _ordered(self, region: tuple[slice, ...]) -> np.ndarray:
        ranks = [(SURPLUS + letter_order(self.role)).index(x) for x in self.letters]
        values = np.transpose(self.stored.read(region), np.argsort(ranks, kind="stable").tolist())
        if PARTS in self.letters:
            values = join_parts(values[..., 0], values[..., 1])
        return values.reshape(-1, *map(self.size, self.band + AXES[self.role]))


def to_file_order(arrays: Mapping[str, np.ndarray], columns: int | None) -> dict[str, np.ndarray]:
    """Channels or a solution with their elements down the `columns`, if there are any."""
    ordered = dict(arrays)
    for role in ordered.keys() & AXES if columns else ():
        if "N" in AXES[role]:
            axis = _element_axis(role)
            ordered[role] = arrays[role].take(_down(arrays[role].shape[axis], columns), axis)
    return ordered


def _element_axis(role: str) -> int:
    return AXES[role].index("N") - len(AXES[role])


def _down(elements: int, columns: int | None) -> np.ndarray:
    """The elements' numbers along the rows, as one meets them going down the columns."""
    return np.arange(elements).reshape(-1, array_width(elements, columns)).T.ravel()


def _shortenings(letters: str) -> Iterator[str]:
    for count in range(len(letters), -1, -1):
        yield from map("".join, combinations(letters, count))
