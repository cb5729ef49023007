"""A testbed's log: the patterns that a surface showed, and what was received under each."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from risbeam.files.axes import Array
from risbeam.files.faults import FileFault
from risbeam.files.finding import require_array
from risbeam.files.formats.listing import variables_of
from risbeam.files.gains import NOISE_KEY
from risbeam.files.options import RECEIVED, SAMPLES
from risbeam.files.solutions import read_states
from risbeam.files.spellings import list_names
from risbeam.physics.design import Design, control_of, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.part import MAX_LEVEL_DBM

MAX_ENTRIES, MAX_ELEMENTS = 50_000_000, 4096
# Fewer values than this may rise all the way by chance.
LONG_RISE = 12


def read_measurements(
    path: Path, link: Link, columns: int | None, stated: Collection[str]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The reflections (T, N), the gains received (T, K, M), and whether those have a phase.

    If not, they are the square roots of powers in mW. `link` says what the surface's states are,
    and `stated` which keys were given. With `columns`, the elements run down the columns.
    """
    with variables_of(path) as variables:
        states, heard = _by_pattern(
            require_array(variables, "level", "phase"), require_array(variables, *RECEIVED)
        )
        if max(math.prod(each.shape) for each in (states, heard)) > MAX_ENTRIES:
            raise FileFault(f"is over the limit of {MAX_ENTRIES:,} numbers in one variable")
        if (elements := states.size("N")) > MAX_ELEMENTS:
            raise FileFault(f"has {elements:,} elements, over the limit of {MAX_ELEMENTS:,}")
        received = _received(heard, NOISE_KEY in stated)
        link.surface.group_count(elements)
        given = {states.role: states}
        phase, level = read_states(given.get("phase"), given.get("level"), link, columns)
        controls = control_of(Design(phase, level=level), link)
        # Two states of the default's four are 90 degrees apart, where the board's are 180.
        shown = link.response.state(controls)[2]
        is_default = {"system.bits", "surface", "surface.name"}.isdisjoint(stated)
        if is_default and shown is not None and len(shown.unique()) != link.levels:
            unused = [str(state) for state in range(link.levels or 0) if state not in shown]
            raise FileFault(
                f"of the {link.levels} states of the default surface, the log never uses "
                f"{list_names(unused)}; say what the board has, with system.bits or "
                "surface=table, and number its states from 0"
            )
    return reflection_at(controls, link, elements).numpy(), received, heard.role == "received"


def _by_pattern(states: Array, heard: Array) -> tuple[Array, Array]:
    """T is the longest axis that both share, as there are more patterns than users or antennas."""
    if len(states.shape) != 2 or states.stored.is_complex:
        raise states.fault("must be real, with two axes, for patterns and elements")
    sizes = {SAMPLES: max({*states.shape} & {*heard.shape}, default=1)}
    if (shown := states.fitted(sizes)) and (measured := heard.fitted(sizes)):
        return shown, measured
    raise FileFault(
        f"{states} and {heard} must have one entry for each pattern, and the latter the axes "
        "(T, K, M), (T, K) or (T)"
    )


def _received(heard: Array, noise_is_known: bool) -> np.ndarray:
    if heard.stored.is_complex != (heard.role == "received"):
        raise heard.fault(
            f"is {'complex' if heard.stored.is_complex else 'real'}; call complex samples "
            "received, linear powers power, and powers in dBm power_dbm"
        )
    values = heard.read(complex)
    # A logger's column of times would pass for one more user.
    table = values.real.reshape(len(values), -1)
    rises = (np.diff(table, axis=0) >= 0).all(0) & (table[-1] > table[0])
    if rises.any() and not rises.all() and len(table) >= LONG_RISE:
        cause = "only rises, as a time or a count does; remove it, as each is read as a user"
        raise heard.fault(f"column {rises.argmax() + 1} {cause}")
    if heard.role == "received":
        return values
    if heard.size("M") > 1:
        raise heard.fault(
            f"powers cannot give the phases between {heard.size('M')} antennas; log complex "
            "samples, or measure with one antenna or one fixed beam"
        )
    if heard.role == "power":
        if table.min() < 0:
            raise heard.fault("has negative values; if in dBm, call it power_dbm")
        return np.sqrt(values.real)
    if table.max() > MAX_LEVEL_DBM:
        raise heard.fault("is too large for dBm; if it is linear, call it power")
    if table.min() >= 0 and not noise_is_known:
        remedy = f"if it is linear, call it power; else set {NOISE_KEY} to the receiver's noise"
        raise heard.fault(f"is never below 0 dBm; {remedy}")
    return 10 ** (values.real / 20)
