"""A testbed's log: the patterns that a surface showed, and what was received under each."""

import math
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from risbeam.files.axes import SampleReader, place_letters, with_samples
from risbeam.files.faults import FileFault, blame
from risbeam.files.finding import NamedArray, contents, find_array
from risbeam.files.formats.listing import list_variables
from risbeam.files.gains import NOISE_KEY
from risbeam.files.solutions import SolutionFile
from risbeam.files.spellings import list_names
from risbeam.physics.channels import Shape
from risbeam.physics.design import Design, control_of, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.part import MAX_LEVEL_DBM

RECEIVED = ("received", "power", "power_dbm")
MAX_ENTRIES, MAX_ELEMENTS = 50_000_000, 4096
# Fewer values than this may rise all the way by chance.
LONG_RISE = 12


class Measurements(NamedTuple):
    """`patterns` (T, N) are reflection coefficients, and `received` (T, K, M) complex gains.

    Without `has_phase`, `received` holds the square roots of powers in mW.
    """

    patterns: np.ndarray
    received: np.ndarray
    has_phase: bool


def read_measurements(
    path: Path, link: Link, columns: int | None, stated: Collection[str]
) -> Measurements:
    """`link` says what the surface's states are. With `columns`, the elements run down them.

    `stated` are the keys that the user gave.
    """
    with ExitStack() as resources, blame(path):
        variables = list_variables(path, resources)
        states = find_array(variables, "level") or find_array(variables, "phase")
        heard = next(filter(None, (find_array(variables, role) for role in RECEIVED)), None)
        if not states or not heard:
            missing = "received (or power, or power_dbm)" if states else "level (or phase)"
            raise FileFault(
                f"variable {missing} is missing; found {contents(variables)}. As text, a log is a "
                "folder with the states as level.csv, and power_dbm.csv, power.csv or received.csv"
            )
        if len(states.array.shape) != 2:
            raise FileFault(f"variable {states}: must have two axes, for patterns and elements")
        count, end = _pattern_axis(states, heard)
        if max(math.prod(each.array.shape) for each in (states, heard)) > MAX_ENTRIES:
            raise FileFault(f"is over the limit of {MAX_ENTRIES:,} numbers in one variable")
        if (elements := math.prod(states.array.shape) // count) > MAX_ELEMENTS:
            raise FileFault(f"has {elements:,} elements, over the limit of {MAX_ELEMENTS:,}")
        received = _received(heard, count, end, str(path))
        if heard.role == "power_dbm" and received.min() >= 1 and NOISE_KEY not in stated:
            raise FileFault(
                f"variable {heard.name}: is never below 0 dBm; if it is linear, call it power; "
                f"else set {NOISE_KEY} to the receiver's noise"
            )
        # The patterns are checked as the samples of a solution are.
        link.surface.group_count(elements)
        own = {states.name: states.array}
        file = SolutionFile(str(path), own, count, Shape(elements, 1, 1), columns)
        designs = (Design(each.phase, level=each.level) for each in file.chunks(link))
        controls = torch.cat([control_of(design, link) for design in designs])
        if {"system.bits", "surface", "surface.name"}.isdisjoint(stated):
            _refuse_unused_states(controls, link)
        patterns = reflection_at(controls, link, elements).numpy()
        return Measurements(patterns, received, heard.role == "received")


def _pattern_axis(states: NamedArray, heard: NamedArray) -> tuple[int, str]:
    """T, which is the one length that both share, and the end of `heard` at which it stands."""
    first, last = heard.array.shape[0] if heard.array.shape else 1, (1, *heard.array.shape)[-1]
    shared = {first, last} & {*states.array.shape}
    if not shared:
        raise FileFault(f"{states} and {heard} must have one entry for each pattern, but differ")
    # There are always more patterns than users or antennas.
    count = max(shared)
    return count, heard.array.usual_end if first == last else "first" if first == count else "last"


def _received(named: NamedArray, count: int, end: str, source: str) -> np.ndarray:
    if named.array.is_complex != (named.role == "received"):
        raise FileFault(
            f"variable {named.name}: is {'complex' if named.array.is_complex else 'real'}; call "
            "complex samples received, linear powers power, and powers in dBm power_dbm"
        )
    spellings = (with_samples(letters, end) for letters in ("KM", "K", ""))
    placed = (axes for letters in spellings for axes in place_letters(named.array, letters))
    if (axes := next((each for each in placed if each.size("L") == count), None)) is None:
        raise FileFault(f"variable {named}: must have the axes (T, K, M), (T, K) or (T)")
    with blame(source, named.name):
        values = SampleReader(named.array, axes, "KM").read(0, count, np.dtype(complex))
    _refuse_a_clock(named, values)
    if named.role == "received":
        return values
    if values.shape[2] > 1:
        raise FileFault(
            f"variable {named}: powers cannot give the phases between {values.shape[2]} antennas; "
            "log complex samples, or measure with one antenna or one fixed beam"
        )
    if named.role == "power" and (values.real < 0).any():
        raise FileFault(f"variable {named.name}: has negative values; if in dBm, call it power_dbm")
    if named.role == "power_dbm" and values.real.max() > MAX_LEVEL_DBM:
        raise FileFault(f"variable {named.name}: is too large for dBm; if linear, call it power")
    return np.sqrt(values.real) if named.role == "power" else 10 ** (values.real / 20)


def _refuse_a_clock(named: NamedArray, values: np.ndarray) -> None:
    """A logger's column of times would pass for one more user."""
    table = values.real.reshape(len(values), -1)
    rises = (np.diff(table, axis=0) >= 0).all(0) & (table[-1] > table[0])
    if rises.any() and not rises.all() and len(table) >= LONG_RISE:
        raise FileFault(
            f"variable {named.name}: column {rises.argmax() + 1} only rises, as a time or a count "
            "does; remove it, as each column is read as a user"
        )


def _refuse_unused_states(controls: torch.Tensor, link: Link) -> None:
    """Two states of the default's four are 90 degrees apart, where the board's are 180."""
    level = link.response.state(controls)[2]
    if level is not None and (
        unused := sorted({*range(link.levels or 0)} - {*level.unique().tolist()})
    ):
        raise FileFault(
            f"of the {link.levels} states of the default surface, the log never uses "
            f"{list_names([*map(str, unused)])}; say what the board has, with system.bits or "
            "surface=table, and number its states from 0"
        )
