"""From the variables' shapes and the keys given to the axes of each link, and L, N, M and K."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

from risbeam.files.axes import Axes, place_letters, with_samples
from risbeam.files.links import LINKS, SAMPLES
from risbeam.files.naming import Named

OPPOSITE = {"first": "last", "last": "first"}
GivenAxes = Mapping[str, str | None]


@dataclass(frozen=True)
class Reading:
    """One way to read the shapes: the axes of each link, which agree on every size.

    `sample_axis` is the end taken for links with no file.axes, or None for single matrices.
    """

    axes: Mapping[str, Axes]
    sample_axis: str | None = None

    def __str__(self) -> str:
        return ", ".join(f"{letter} = {self.size(letter)}" for letter in "LNMK")

    def size(self, letter: str) -> int:
        return max(axes.size(letter) for axes in self.axes.values())

    def is_fixed(self, link: str) -> bool:
        return self.axes[link].size(SAMPLES) < self.size(SAMPLES)

    def same_as(self, other: "Reading") -> bool:
        def meaningful(axes: Axes) -> list[str]:
            return [one for one, n in zip(axes.letters, axes.shape, strict=True) if n > 1]

        return all(
            meaningful(self.axes[link]) == meaningful(other.axes[link]) for link in self.axes
        )


def agree(axes: Mapping[str, Axes]) -> bool:
    """Whether the links give each letter one size. A link with one sample serves them all."""
    sizes: dict[str, int] = {}
    for link, one in axes.items():
        for letter in LINKS[link].axes + SAMPLES * (one.size(SAMPLES) > 1):
            if sizes.setdefault(letter, one.size(letter)) != one.size(letter):
                return False
    # Samples on a 2 by 3 grid cannot be paired with those on a 3 by 2 one.
    grids = {tuple(n for n in one.lengths(SAMPLES) if n > 1) for one in axes.values()}
    return sum(len(grid) > 1 for grid in grids) <= 1


def sample_ends(links: list[Named], asked: str, habit: str) -> list[str | None]:
    if all(len(named.array.shape) <= len(LINKS[named.link].axes) for named in links):
        return [None]
    return [habit, OPPOSITE[habit]] if asked == "auto" else [asked]


def usual_readings(links: list[Named], given: GivenAxes, asked: str, habit: str) -> list[Reading]:
    """The readings that fit with the sample axis at one end, the usual or `asked` end first."""
    readings: list[Reading] = []
    for end in sample_ends(links, asked, habit):
        # Where spare axes of length 1 leave a choice, the long axis is the surface.
        reading = max(_fitting(links, given, end), key=lambda one: one.size("N"), default=None)
        if reading and not any(map(reading.same_as, readings)):
            readings.append(reading)
    return readings


def _fitting(links: list[Named], given: GivenAxes, end: str | None) -> Iterator[Reading]:
    choices = [_choices(named, given.get(named.link), end) for named in links]
    for chosen in product(*choices):
        reading = Reading({n.link: axes for n, axes in zip(links, chosen, strict=True)}, end)
        fixed = (link for link in reading.axes if reading.is_fixed(link) and not given.get(link))
        if agree(reading.axes) and all(_may_be_fixed(link, reading.axes[link]) for link in fixed):
            yield reading


def _choices(named: Named, given: str | None, end: str | None) -> list[Axes]:
    if given:
        return place_letters(named.array, given)
    kind, rank = LINKS[named.link], len(named.array.shape)
    sampled = with_samples(kind.axes, end)
    spellings = [sampled] if rank == len(sampled) else []
    # An axis short: one matrix, or else samples whose last axis, of length 1, MATLAB dropped.
    if end and rank == len(kind.axes):
        spellings = [kind.axes, sampled] if kind.often_fixed else [sampled, kind.axes]
    return [axes for spelled in spellings for axes in place_letters(named.array, spelled)]


def _may_be_fixed(link: str, axes: Axes) -> bool:
    """Unasked, a link is not both one for all samples and short of an axis that MATLAB dropped."""
    return LINKS[link].often_fixed and len(axes.spelled) == len(axes.shape)
