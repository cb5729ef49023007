"""From the variables' shapes to L, N, M, K and the place of the sample axis."""

from dataclasses import dataclass

from risbeam.files.faults import FileFault
from risbeam.files.naming import Named

LINK_AXES = {"G": ("N", "M"), "Hr": ("K", "N"), "Hd": ("K", "M")}
OPPOSITE = {"first": "last", "last": "first"}


@dataclass(frozen=True)
class Reading:
    """One way to read the shapes. `sample_axis` is None for one sample with no such axis."""

    sample_axis: str | None
    samples: int
    elements: int
    antennas: int
    users: int
    fixed_G: bool = False

    def __str__(self) -> str:
        return f"L = {self.samples}, N = {self.elements}, M = {self.antennas}, K = {self.users}"

    def sample_shape(self, link: str) -> tuple[int, ...]:
        sizes = {"N": self.elements, "M": self.antennas, "K": self.users}
        return tuple(sizes[axis] for axis in LINK_AXES[link])


def choose_reading(links: list[Named], asked: str, habit: str) -> tuple[Reading, Reading | None]:
    """The reading to use, and the one with the sample axis at the other end if it fits too."""
    for named in links:
        if len(named.array.shape) not in (2, 3):
            raise FileFault(
                f"variable {named.name}: has shape {named.array.shape}, but needs the axes "
                f"({', '.join(LINK_AXES[named.link])}) and at most one more, for the samples"
            )
    preferred = habit if asked == "auto" else asked
    axes: list[str | None] = [preferred, OPPOSITE[preferred]]
    if all(len(named.array.shape) == 2 for named in links):
        axes = [None]
    attempts = [_attempt(links, axis) for axis in axes]
    fitting = [reading for reading, misfits in attempts if not misfits]
    if asked == "auto" and fitting:
        differ = len(fitting) > 1 and any(max(named.array.shape) > 1 for named in links)
        return fitting[0], fitting[1] if differ else None
    if not attempts[0][1]:
        return attempts[0][0], None
    closest = min(attempts, key=lambda one: _distance(links, *one))
    reading, misfits = closest if asked == "auto" else attempts[0]
    hint = f"; they fit file.sample_axis={fitting[0].sample_axis}" if fitting else ""
    raise FileFault(_disagreement(links, reading, misfits[0]) + hint)


def _split(shape: tuple[int, ...], axis: str | None) -> tuple[int, int, int]:
    """(samples, rows, columns), once the trailing 1 that MATLAB drops is put back."""
    a, b, c = (*shape, 1)[:3]
    return (a, b, c) if axis == "first" else (c, a, b)


def _attempt(links: list[Named], axis: str | None) -> tuple[Reading, list[Named]]:
    """Take L, K and N from Hr and M from G, and list the variables that then disagree."""
    G, Hr = (named.array.shape for named in links[:2])
    samples, users, elements = _split(Hr, axis)
    # Two axes are one matrix for all samples if they can be, else (L, N) with M = 1 dropped.
    matrix = len(G) == 2 and (G[0] == elements or (samples, elements) != G)
    copies, rows, antennas = _split(G, None if matrix else axis)
    reading = Reading(axis, samples, elements, antennas, users, fixed_G=copies == 1 < samples)
    misfits = [] if rows == elements and copies in (1, samples) else [links[0]]
    for direct in links[2:]:
        shape = direct.array.shape
        one_matrix = samples == 1 and shape == (users, antennas)
        if not one_matrix and _split(shape, axis) != (samples, users, antennas):
            misfits.append(direct)
    return reading, misfits


def _distance(links: list[Named], reading: Reading, misfits: list[Named]) -> tuple[int, bool]:
    """Lower for the sample axis that the file's author more likely meant."""
    copies = _split(links[0].array.shape, reading.sample_axis)[0]
    return len(misfits), copies != reading.samples


def _disagreement(links: list[Named], reading: Reading, misfit: Named) -> str:
    def arranged(samples: object, matrix: tuple[object, ...]) -> str:
        axes = {"first": (samples, *matrix), "last": (*matrix, samples), None: matrix}
        return f"({', '.join(map(str, axes[reading.sample_axis]))})"

    patterns = ", ".join(f"{one.name} {arranged('L', LINK_AXES[one.link])}" for one in links)
    if misfit.link == "G":
        basis, matrix = f"{links[1]}", (reading.elements, "M")
        expected = arranged(reading.samples, matrix)
    else:
        basis = f"{links[0]} and {links[1]}"
        expected = arranged(reading.samples, reading.sample_shape("Hd"))
    return (
        f"variable {misfit.name}: shape {misfit.array.shape} disagrees with {basis}; "
        f"expected {expected}, as the axes are {patterns}"
    )
