"""Phases and precoders that were designed elsewhere, read to be scored on given channels."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.files.axes import OPPOSITE, Array
from risbeam.files.faults import FileFault, one_line
from risbeam.files.finding import find_array, require_array, unused
from risbeam.files.formats.listing import variables_of
from risbeam.files.notes import remarks_on
from risbeam.files.options import AXES, LAST_DRAW, LEARNED, LINKS, SAMPLES, SETTING, SHARED
from risbeam.files.settings import down_columns, settings_in
from risbeam.files.variables import Numeric, Variables
from risbeam.keys.placement import Config
from risbeam.physics.channels import Shape
from risbeam.physics.design import Design
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE, phases_differ
from risbeam.physics.link import Link
from risbeam.physics.scattering import scattering_fault

# Watts for mW, or a design for another power, leave much unused. Degrees pass an unwrapped angle.
LEAST_LIKELY_POWER_SHARE = 0.8
LARGEST_LIKELY_PHASE = 8 * math.pi


class GivenDesign(NamedTuple):
    """`phase` (L, N) in radians and, as in a Design, W as a share of the power, or None.

    `level` (L, N) is there if the file names the states, and `amplitude` if the surface needs it.
    A connected surface has `scattering`, and the phases of its diagonal.
    """

    phase: Tensor
    level: Tensor | None
    W: Tensor | None
    amplitude: Tensor | None
    scattering: Tensor | None = None

    def take(self, samples: Tensor | slice) -> "GivenDesign":
        rest = (None if part is None else part[samples] for part in self[1:])
        return GivenDesign(self.phase[samples], *rest)


class SolutionFile(NamedTuple):
    """`fingerprint` is the same for any format or end of the sample axis.

    `learned` (L,) marks the samples from which the network that solved them had learned.
    `last_draws` (L,) are the digests of draws from which `solve` made it, if it did.
    """

    design: GivenDesign
    fingerprint: str
    summary: tuple[str, ...]
    learned: Tensor
    last_draws: Tensor | None


def read_solution(
    path: str | Path,
    samples: int,
    shape: Shape,
    link: Link,
    columns: int | None = None,
    stated: Collection[str] = ("surface",),
) -> SolutionFile:
    """A feasible design for `samples` channels of `shape`. `stated` are the keys that were given.

    With `columns` its elements run down the columns, as they do if the file says so.
    """
    sizes = {SAMPLES: samples, "N": shape.elements, "M": shape.antennas}
    sizes |= {"K": link.streams(shape.users)} | ({SHARED: S} if (S := link.subcarriers) else {})
    with variables_of(path) as variables:
        blocks = link.surface.scattering_shape(shape.elements)
        arrays = _fitted(_found(variables, link), sizes, blocks)
        columns = down_columns(settings_in(variables)) or columns
        check_element_order(link, shape.elements, columns)
        values = {r: x.read(float if r in SETTING else complex, columns) for r, x in arrays.items()}
        digest = hashlib.sha256(np.array([*sizes.values()], "<i8").tobytes())
        for role, each in values.items():
            digest.update(role.encode() + (each + 0).astype("<c16").tobytes())  # -0.0 becomes 0.0
        W = _precoder(arrays["W"], torch.from_numpy(values["W"]), link) if "W" in arrays else None
        if blocks:
            scattering = torch.from_numpy(values["scattering"]).reshape(samples, *blocks)
            if fault := scattering_fault(scattering):
                raise FileFault(fault)
            phase, level = Design.connected(scattering).phase, None
        else:
            scattering = None
            phase, level = read_states(arrays.get("phase"), arrays.get("level"), link, columns)
        if through := arrays.get("phase_through"):
            phase = torch.cat([phase, read_states(through, None, link, columns)[0]], 1)
        sides = [torch.from_numpy(each) for role, each in values.items() if "amplitude" in role]
        marks = {}
        for found in filter(None, (find_array(variables, role) for role in (LEARNED, LAST_DRAW))):
            arrays |= _fitted([found], sizes)
            marks[found.role] = torch.from_numpy(arrays[found.role].read(float))
        spare = unused(variables, *arrays.values())
        any_surface = "surface" in stated or link.response.is_table
        for doubt in _doubts(spare, sizes, W is not None or link.csi.has_draws, any_surface):
            raise FileFault(doubt)
    lines = [f"{path}: {'; '.join(f'{array} as {array.spelled}' for array in arrays.values())}"]
    lines += ["No W is read, so the best precoder for these phases is used"] if W is None else []
    summary = tuple(map(one_line, (*lines, *remarks_on(arrays.values(), spare))))
    design = GivenDesign(phase, level, W, torch.cat(sides, 1) if sides else None, scattering)
    learned = marks.get(LEARNED, torch.zeros(samples)).bool()
    return SolutionFile(design, digest.hexdigest(), summary, learned, marks.get(LAST_DRAW))


def check_element_order(link: Link, elements: int, columns: int | None) -> None:
    """Renumbered, the blocks of a connected surface would not be runs of the file's elements."""
    if columns and link.surface.scattering_shape(elements):
        raise InputError(
            f"a solution for surface={link.surface.name} needs file.element_order=rows, with the "
            "elements of each block next to each other in the file"
        )


def solution_settings(path: str | Path) -> Config:
    """The config keys that a solution, or a log of measurements, carries."""
    with variables_of(path) as variables:
        return settings_in(variables)


def read_states(
    phases: Array | None, levels: Array | None, link: Link, columns: int | None
) -> tuple[Tensor, Tensor | None]:
    """Phases (L, N) that the surface can take, from either array, and the levels if they count.

    Beside phases, levels count only on a table, where two states may share a phase.
    """
    response, surface, array, level = link.response, link.surface, phases or levels, None
    assert array
    phase = torch.from_numpy(array.read(float, columns))
    if levels and (not phases or response.is_table):
        level = _levels(levels, link, columns)
        named = response.state(response.control_of_level(level))[1]
        phase = phase if phases else named
        _refuse(array, phases_differ(phase, named), phase, "is not the phase of its level")
    cause = "looks like degrees; give radians, from 0 to 2 pi"
    _refuse(array, phase.abs() > LARGEST_LIKELY_PHASE, phase, cause)
    if link.levels is not None:
        nearest = response.state(response.control_nearest(phase))[1]
        _refuse(array, phases_differ(phase, nearest), phase, _off_grid(link))
    if surface.grouped:
        own = phase if level is None else response.control_of_level(level)
        shared = surface.spread(own[:, surface.members(own.shape[1])[:, 0]], own.shape[1])
        cause = f"differs from the rest of its surface.group={list(surface.group)}"
        _refuse(array, phases_differ(own, shared), phase, cause)
    return phase, level


def _found(variables: Variables, link: Link) -> list[Array]:
    # Each fresh draw gets its own best precoder, so one that was made for other draws is no use.
    W = [] if link.csi.has_draws else [*filter(None, [find_array(variables, "W")])]
    if "scattering" in link.surface.variables:
        return [require_array(variables, "scattering"), *W]
    if isinstance(variables.get("scattering"), Numeric) and not find_array(variables, *SETTING):
        raise FileFault("its scattering needs surface=connected, with its surface.block")
    states, level = require_array(variables, "phase", "level"), find_array(variables, "level")
    # Beside phases of another shape, it may be a setting that happens to have the name.
    levels = [level] if level and states.role == "phase" and level.shape == states.shape else []
    needed = [require_array(variables, role) for role in link.surface.variables]
    for array in (states, *levels, *needed):
        if array.stored.is_complex:
            raise array.fault("is complex; save its angle in radians, or its magnitude")
    return [states, *levels, *W, *needed]


def _fitted(
    arrays: list[Array], sizes: Mapping[str, int], blocks: tuple[int, ...] = ()
) -> dict[str, Array]:
    """The sample axis is at one end of all arrays if it can be, and first at the format's own."""
    usual = arrays[0].stored.usual_end
    wanted = {array.role: _sizes_of(array.role, sizes) for array in arrays}
    if blocks:
        wanted["scattering"] |= zip(SHARED + AXES["scattering"], blocks, strict=True)
    for ends in ([usual], [OPPOSITE[usual]], [usual, OPPOSITE[usual]]):
        fits = {x.role: way for x in arrays if (way := x.fitted(wanted[x.role], *ends))}
        if len(fits) == len(arrays):
            return fits
    array = next(array for array in arrays if array.role not in fits)
    sizes = wanted[array.role]
    letters = array.usual(usual, SHARED in sizes)
    words = {SHARED: "N / block", "I": "block", "J": "block"} if array.role == "scattering" else {}
    named = ", ".join(words.get(letter, letter) for letter in letters)
    needed = f"({named}) = {tuple(sizes[letter] for letter in letters)}"
    raise array.fault(f"has shape {array.shape}, but the channels need {needed}")


def _sizes_of(role: str, sizes: Mapping[str, int]) -> dict[str, int]:
    """The subcarriers share everything but W."""
    return {letter: n for letter, n in sizes.items() if letter != SHARED or role == "W"}


def _levels(array: Array, link: Link, columns: int | None) -> Tensor:
    values = torch.from_numpy(array.read(float, columns))
    if link.levels is None:
        raise array.fault("means nothing with system.bits=null; save phase, in radians")
    wrong = (values != values.round()) | (values < 0) | (values >= link.levels)
    cause = f"is not a whole number from 0 to {link.levels - 1} ({link.states_key})"
    _refuse(array, wrong, values, cause)
    return values.long()


def _precoder(array: Array, W: Tensor, link: Link) -> Tensor:
    """From mW to a share of the power."""
    W = W.reshape(len(W), link.subcarriers, *W.shape[-2:]) if link.subcarriers else W
    power, budget = W.abs().square().sum(link.power_axes), link.power_mw
    cause = f"mW is too much power: system.power_dbm={link.power_dbm:g} allows {budget:.6g} mW"
    _refuse(array, power > budget * (1 + FEASIBILITY_TOLERANCE), power, cause)
    # A precoder may save power. But one power in all samples is the budget it was made for.
    most = float(power.max()) / budget
    limit = LEAST_LIKELY_POWER_SHARE if power.min() > 0.999 * power.max() else 1.001e-3
    if 0 < most < limit and not (link.objective.charges_power or link.surface.draws_power):
        raise array.fault(
            f"uses only {most:.2g} of the power. sum |W|^2 must be in mW; if it is, set "
            f"system.power_dbm={link.power_dbm + 10 * math.log10(most):.8g}, or save no W"
        )
    return W / math.sqrt(budget)


def _doubts(
    spare: Variables, sizes: Mapping[str, int], has_precoder: bool, any_surface: bool
) -> Iterator[str]:
    """Arrays that are not used, and speak of a precoder or of another surface."""
    for name, value in spare.items():
        if not isinstance(value, Numeric) or name in LINKS:
            continue
        if name == "scattering" and not any_surface and len(value.shape) > 1:
            yield "its scattering needs surface=connected; to leave it out, set surface=ideal"
        role = name if name in SETTING else "W"
        if not (array := Array(role, name, value).fitted(_sizes_of(role, sizes))):
            continue
        if array.role == "W" and value.is_complex and not has_precoder:
            yield f"{name} is shaped like a precoder; if it is one, call it W, else remove it"
        elif not (any_surface or value.is_complex):
            gains = name == "amplitude" and array.read(float).max() > 1.001
            if gains or name == "phase_through":
                kind = "active" if gains else "star"
                yield f"its {name} needs surface={kind}; to leave it out, set surface=ideal"


def _off_grid(link: Link) -> str:
    if link.response.is_table:
        degrees = np.degrees(link.response.by_level.phase).round(3)
        return f"radians is not among the surface's phases, {[*map(float, degrees)]} degrees"
    return (
        f"is off the grid of system.bits={link.bits}, the multiples of 2 pi / {link.levels} "
        "radians; for continuous phases set system.bits=null, and for measured ones surface=table"
    )


def _refuse(array: Array, wrong: Tensor, values: Tensor, cause: str) -> None:
    if wrong.any():
        index = tuple(wrong.nonzero()[0].tolist())
        place = f"in sample {index[0]} (counting from 0)"
        raise array.fault(f"{place}, {float(values[index]):.6g} {cause}")
