"""Tell from the shapes and the keys which axis of each array is L, N, M or K.

If no usual order fits, the error says what is wrong and gives the keys of each order that does.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

from risbeam.files.axes import OPPOSITE, Axes, place_letters, with_samples
from risbeam.files.faults import FileFault
from risbeam.files.finding import Found, NamedArray
from risbeam.files.options import PARTS, ROLES, SAMPLES

MAX_SHOWN = 8
MAX_LONG_AXES = 5


@dataclass(frozen=True)
class Reading:
    """One way to read the shapes: the axes of each role, which agree on every size.

    `sample_axis` is the end taken for arrays with no file.axes, or None for single matrices.
    `rival` is the reading with the samples at the other end, if that fits too.
    """

    axes: Mapping[str, Axes]
    sample_axis: str | None = None
    rival: Reading | None = None

    def __str__(self) -> str:
        return ", ".join(f"{letter} = {self.size(letter)}" for letter in "LNMK")

    def size(self, letter: str) -> int:
        return max(axes.size(letter) for axes in self.axes.values())

    def is_fixed(self, role: str) -> bool:
        """Whether its one matrix serves all samples."""
        return self.axes[role].size(SAMPLES) < self.size(SAMPLES)

    def same_as(self, other: Reading) -> bool:
        return all(axes.long_letters == other.axes[r].long_letters for r, axes in self.axes.items())

    def swapped(self, role: str, pair: str) -> str:
        """The key that reads `role` with the two letters in `pair` exchanged."""
        letters = self.axes[role].spelled.translate(str.maketrans(pair, pair[::-1]))
        return f"file.axes.{role}={letters}"

    def as_keys(self, *roles: str) -> str:
        """The file.axes keys that spell out this reading of `roles`."""
        return " ".join(f"file.axes.{role}={self.axes[role].spelled}" for role in roles)


def order_axes(found: Found) -> Reading:
    """The reading with the samples at the end that was asked for, or is usual for the format."""
    arrays, options = found.arrays, found.options
    usual_end = "last" if found.simris else found.to_users.array.usual_end
    shapes = _Shapes(arrays, options.axes, options.sample_axis, usual_end)
    if (reading := shapes.usual_reading()) is None:
        guessed = found.simris and options.layout == "auto"
        remedy = f"; that is in SimRIS's layout; {if_not_simris(found)}" if guessed else ""
        raise FileFault(f"{shapes.misfit()}; {shapes.remedies()}{remedy}")
    return reading


def if_not_simris(found: Found) -> str:
    """The keys for H and G where G is at the AP's end, as most papers have it."""
    H, G = found.arrays[:2]
    exchanged = _Shapes(
        [replace(G, role="G"), replace(H, role="Hr")], {}, "auto", G.array.usual_end
    )
    keys = f"file.G={G.name} file.Hr={H.name}"
    if readings := exchanged.all_readings():
        keys += f" {readings[0].as_keys('G', 'Hr')}"
    return f"if {G.name} links AP and RIS, and {H.name} RIS and users, set {keys}"


@dataclass(frozen=True)
class _Shapes:
    """The arrays, with the keys file.axes (`given`) and file.sample_axis (`asked`)."""

    arrays: list[NamedArray]
    given: Mapping[str, str | None]
    asked: str
    usual_end: str

    def usual_reading(self) -> Reading | None:
        """With the sample axis at one end, and the other axes in their usual order."""
        readings = []
        for end in self._ends():
            # Where spare axes of length 1 leave a choice, the long axis is the surface.
            if fitting := list(self._fitting(end)):
                readings.append(max(fitting, key=lambda reading: reading.size("N")))
        if len(readings) == 2 and not readings[1].same_as(readings[0]):
            return replace(readings[0], rival=readings[1])
        return readings[0] if readings else None

    def _ends(self) -> list[str | None]:
        if all(len(named.array.shape) <= len(ROLES[named.role].axes) for named in self.arrays):
            return [None]
        return [self.usual_end, OPPOSITE[self.usual_end]] if self.asked == "auto" else [self.asked]

    def _fitting(self, end: str | None) -> Iterator[Reading]:
        roles = [named.role for named in self.arrays]
        for chosen in product(*(self._usual_axes(named, end) for named in self.arrays)):
            reading = Reading(dict(zip(roles, chosen, strict=True)), end)
            fixed = (role for role in roles if reading.is_fixed(role) and not self.given.get(role))
            if _agree(reading.axes) and all(_may_be_fixed(r, reading.axes[r]) for r in fixed):
                yield reading

    def _usual_axes(self, named: NamedArray, end: str | None) -> list[Axes]:
        if given := self.given.get(named.role):
            return place_letters(named.array, given)
        role, rank = ROLES[named.role], len(named.array.shape)
        sampled = with_samples(role.axes, end)
        spellings = [sampled] if rank == len(sampled) else []
        # An axis short: one matrix, or else samples whose last axis, of length 1, MATLAB dropped.
        if end and rank == len(role.axes):
            spellings = [role.axes, sampled] if role.often_fixed else [sampled, role.axes]
        return [axes for spelled in spellings for axes in place_letters(named.array, spelled)]

    def misfit(self) -> str:
        """Why there is no usual reading."""
        end = self.usual_end if self.asked == "auto" else self.asked
        needed = (
            f"file.axes.{role}={self.given.get(role) or with_samples(ROLES[role].axes, end)}"
            for role in (named.role for named in self.arrays)
        )
        return f"variables {', '.join(map(str, self.arrays))} do not fit {' '.join(needed)}"

    def remedies(self) -> str:
        """The keys with which the shapes would fit."""
        if self.asked != "auto" and replace(self, asked=OPPOSITE[self.asked]).usual_reading():
            return f"they fit file.sample_axis={OPPOSITE[self.asked]}"
        readings = self.all_readings() or replace(self, given={}).all_readings()
        if not readings:
            return "no file.axes would make them fit"
        shown = [f"{one.as_keys(*one.axes)} ({one})" for one in readings[:MAX_SHOWN]]
        rest = f"; or {len(readings) - MAX_SHOWN} more" if len(readings) > MAX_SHOWN else ""
        likeliest = (one for reading in readings[:2] for one in reading.axes.items())
        turned = dict.fromkeys(role for role, axes in likeliest if axes.reverses(ROLES[role].axes))
        if turned:
            key = f"file.conjugate=[{','.join(turned)}]"
            rest += f"; list those with ^H in your formula, as in {key}"
        return f"they fit {'; or '.join(shown)}{rest}"

    def all_readings(self) -> list[Reading]:
        """Every order of axes on which the arrays agree, the most usual first."""
        agreed: list[dict[str, Axes]] = [{}]
        for named in self.arrays:
            spelled = self.given.get(named.role)
            choices = place_letters(named.array, spelled) if spelled else list(_any_axes(named))
            grown = (axes | {named.role: choice} for axes in agreed for choice in choices)
            agreed = list(filter(_agree, grown))
        # Nobody saves one array in parts and another as its real part alone.
        real = [named.role for named in self.arrays if not named.array.is_complex]
        alike = (axes for axes in agreed if len({PARTS in axes[r].letters for r in real}) < 2)
        readings = [reading for reading in map(Reading, alike) if reading.size("N") > 1]
        # With L repeated almost anything fits, so that is a last resort.
        plain = [r for r in readings if all(a.spelled.count(SAMPLES) < 2 for a in r.axes.values())]
        return sorted(plain or readings, key=self._strangeness)

    def _strangeness(self, reading: Reading) -> tuple[int, int, int]:
        misplaced = swapped = 0
        for role, axes in reading.axes.items():
            letters = axes.spelled.strip(PARTS)
            misplaced += SAMPLES in letters.strip(SAMPLES) or PARTS in letters
            misplaced += reading.is_fixed(role) and not ROLES[role].often_fixed
            usual = with_samples(ROLES[role].axes, self.usual_end) + PARTS
            swapped += sum(a > b for a, b in combinations(map(usual.index, axes.spelled), 2))
        return misplaced, swapped, -reading.size("N")


def _agree(axes: Mapping[str, Axes]) -> bool:
    """Whether the arrays give each letter one size. An array with one sample serves them all."""
    sizes: dict[str, int] = {}
    for role, one in axes.items():
        for letter in ROLES[role].axes + (SAMPLES if one.size(SAMPLES) > 1 else ""):
            if sizes.setdefault(letter, one.size(letter)) != one.size(letter):
                return False
    # Samples on a 2 by 3 grid cannot be paired with those on a 3 by 2 one.
    grids = {tuple(n for n in one.lengths(SAMPLES) if n > 1) for one in axes.values()}
    return sum(len(grid) > 1 for grid in grids) <= 1


def _may_be_fixed(role: str, axes: Axes) -> bool:
    """Unasked, an array is not both one for all samples and short of an axis that was dropped."""
    return ROLES[role].often_fixed and len(axes.spelled) == len(axes.shape)


def _any_axes(named: NamedArray) -> Iterator[Axes]:
    """Each way to give letters to the axes that are longer than 1."""
    long_axes = sum(length > 1 for length in named.array.shape)
    if long_axes > MAX_LONG_AXES:
        return
    own = ROLES[named.role].axes
    for letters in product(SAMPLES + own + PARTS, repeat=long_axes):
        once = [letter for letter in letters if letter != SAMPLES]
        if len(set(once)) == len(once):
            yield from place_letters(named.array, "".join(letters) or own)
