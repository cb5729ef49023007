"""Phases and precoders that were designed elsewhere, read to be scored on given channels."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.files.axes import OPPOSITE, Axes, SampleReader, place_letters, with_samples
from risbeam.files.element_order import to_row_order
from risbeam.files.faults import FileFault, blame, one_line
from risbeam.files.finding import NamedArray, contents, find_array, unused
from risbeam.files.formats.listing import list_variables
from risbeam.files.options import ROLES
from risbeam.files.settings import down_columns, settings_in
from risbeam.files.spellings import list_names
from risbeam.files.variables import Numeric, Variables
from risbeam.keys.placement import Config
from risbeam.physics.channels import Shape, chunk_length
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE, phases_differ
from risbeam.physics.link import Link

SAMPLE_AXES = {"phase": "N", "level": "N", "W": "MK"}
PASSIVE_ARRAYS = tuple(SAMPLE_AXES)
SAMPLE_AXES |= dict.fromkeys(("amplitude", "phase_through", "amplitude_through"), "N")
# Watts for mW, or a design for another power, leave much unused. Degrees pass an unwrapped angle.
LEAST_LIKELY_POWER_SHARE = 0.8
LARGEST_LIKELY_PHASE = 8 * math.pi


class GivenDesign(NamedTuple):
    """`phase` (L, N) in radians and, as in a Design, W (L, M, K) with sum |W|^2 <= 1, or None.

    `level` (L, N) is there if the file names the states, and `amplitude` if the surface needs it.
    """

    phase: Tensor
    level: Tensor | None
    W: Tensor | None
    amplitude: Tensor | None


class SolutionFile:
    """`phase` or `level`, and perhaps `W` in mW, whose shapes are known to fit the channels."""

    def __init__(
        self,
        source: str,
        variables: Variables,
        samples: int,
        shape: Shape,
        columns: int | None = None,
        surface_arrays: Sequence[str] = (),
    ) -> None:
        """With `columns`, its elements run down the columns. It must have `surface_arrays`."""
        self._source, self.resources = source, ExitStack()
        self._sizes = {"L": samples, "N": shape.elements, "M": shape.antennas, "K": shape.users}
        self._arrays = _find_arrays(variables, surface_arrays)
        self._columns = down_columns(settings_in(variables)) or columns
        self._axes = _fit_axes(list(self._arrays.values()), self._sizes)
        self._readers = {
            role: SampleReader(named.array, self._axes[role], SAMPLE_AXES[role])
            for role, named in self._arrays.items()
        }
        self._spare = unused(variables, list(self._arrays.values()))
        self.samples = samples
        self.has_precoder = "W" in self._arrays

    def __enter__(self) -> SolutionFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def chunks(self, link: Link) -> Iterator[GivenDesign]:
        """Feasible designs in order, in the chunks that the channels come in."""
        for start, stop in self._spans():
            W = self._precoder(start, stop, link) if self.has_precoder else None
            phase, level = self._states(start, stop, link)
            if "phase_through" in self._arrays:
                phase = torch.cat([phase, self._states(start, stop, link, "phase_through")[0]], 1)
            sides = [self._read(role, start, stop) for role in self._arrays if "amplitude" in role]
            yield GivenDesign(phase, level, W, torch.cat(sides, 1) if sides else None)

    def check(self, link: Link, stated: Collection[str] = ()) -> None:
        """Read everything once, so that a fault shows before any work is spent.

        `stated` are the keys that the user gave.
        """
        shares = [_power(design.W) for design in self.chunks(link) if design.W is not None]
        with blame(self._source):
            if shares and not (link.objective.charges_power or link.surface.draws_power):
                _check_power_is_used(torch.cat(shares), link)
            for doubt in self._doubts(link, stated):
                raise FileFault(doubt)

    def fingerprint(self) -> str:
        """SHA-256 of the sizes and values: the same for any format or end of the sample axis."""
        digest = hashlib.sha256(np.array(list(self._sizes.values()), "<i8").tobytes())
        for role in self._arrays:
            digest.update(role.encode())
            for span in self._spans():
                # Adding 0 turns -0.0 into 0.0.
                digest.update((self._read(role, *span).numpy() + 0).astype("<c16").tobytes())
        return digest.hexdigest()

    def describe(self) -> list[str]:
        """Lines that say how the file was read."""
        arrays = (f"{named} as {self._axes[role].spelled}" for role, named in self._arrays.items())
        lines = [f"{self._source}: {'; '.join(arrays)}"]
        lines += [f"{n.name}: {n.array.remark}" for n in self._arrays.values() if n.array.remark]
        if not self.has_precoder:
            lines.append("It has no W, so the best precoder for these phases is used")
        if self._spare:
            lines.append(f"Not used: {list_names(list(self._spare))}")
        return [one_line(line) for line in lines]

    def _doubts(self, link: Link, stated: Collection[str]) -> Iterator[str]:
        """Arrays that are not used, and speak of another surface or of a precoder."""
        for name, value in self._spare.items():
            role = name if name in SAMPLE_AXES else "W"
            if not isinstance(value, Numeric) or name in ROLES:
                continue
            fits = (_placed(NamedArray(role, name, value), end, self._sizes) for end in OPPOSITE)
            if (axes := next(filter(None, fits), None)) is None:
                continue
            if role == "W" and value.is_complex and not self.has_precoder:
                yield f"{name} is shaped like a precoder; if it is one, call it W, else remove it"
            if role == "W" or value.is_complex or "surface" in stated or link.response.is_table:
                continue
            gains = (
                role == "amplitude"
                and SampleReader(value, axes, "N").read(0, 1, np.dtype(float)).max() > 1.001
            )
            if gains or role == "phase_through":
                kind = "active" if gains else "star"
                yield f"its {name} needs surface={kind}; to leave it out, set surface=ideal"

    def _spans(self) -> Iterator[tuple[int, int]]:
        length = chunk_length(*(self._sizes[letter] for letter in "NMK"))
        starts = range(0, self.samples, length)
        return ((start, min(start + length, self.samples)) for start in starts)

    def _read(self, role: str, start: int, stop: int) -> Tensor:
        dtype = np.dtype(np.complex128 if role == "W" else np.float64)
        with blame(self._source, self._arrays[role].name):
            values = torch.from_numpy(self._readers[role].read(start, stop, dtype))
        return values if role == "W" else to_row_order(values, self._columns)

    def _states(
        self, start: int, stop: int, link: Link, role: str = "phase"
    ) -> tuple[Tensor, Tensor | None]:
        """Beside phases, levels count only on a table, where two states may share a phase."""
        response, level = link.response, None
        has_phase = role in self._arrays
        if "level" in self._arrays and (not has_phase or response.is_table):
            level = self._levels(start, stop, link)
            named = response.state(response.control_of_level(level))[1]
        phase = self._read(role, start, stop) if has_phase else named
        with blame(self._source, self._arrays[role if has_phase else "level"].name):
            cause = "looks like degrees; give radians, from 0 to 2 pi"
            _refuse_first(phase.abs() > LARGEST_LIKELY_PHASE, phase, start, cause)
            if link.levels is not None:
                nearest = response.state(response.control_nearest(phase))[1]
                _refuse_first(phases_differ(phase, nearest), phase, start, _off_grid(link))
            if level is not None:
                cause = "is not the phase of the state that level names"
                _refuse_first(phases_differ(phase, named), phase, start, cause)
            if link.surface.grouped:
                own = phase if level is None else response.control_of_level(level)
                first = link.surface.members(own.shape[1])[:, 0]
                shared = link.surface.spread(own[:, first], own.shape[1])
                cause = f"differs from the rest of its surface.group={list(link.surface.group)}"
                _refuse_first(phases_differ(own, shared), phase, start, cause)
        return phase, level

    def _levels(self, start: int, stop: int, link: Link) -> Tensor:
        values, levels = self._read("level", start, stop), link.levels
        with blame(self._source, self._arrays["level"].name):
            if levels is None:
                raise FileFault("means nothing with system.bits=null; save phase, in radians")
            wrong = (values != values.round()) | (values < 0) | (values >= levels)
            cause = f"is not a whole number from 0 to {levels - 1} ({link.states_key})"
            _refuse_first(wrong, values, start, cause)
        return values.long()

    def _precoder(self, start: int, stop: int, link: Link) -> Tensor:
        W = self._read("W", start, stop)
        power = _power(W)
        cause = (
            f"mW is too much power: system.power_dbm={link.power_dbm:g} allows "
            f"{link.power_mw:.6g} mW"
        )
        with blame(self._source, self._arrays["W"].name):
            wrong = power > link.power_mw * (1 + FEASIBILITY_TOLERANCE)
            _refuse_first(wrong, power, start, cause)
        return W / math.sqrt(link.power_mw)


def open_solutions(
    path: str | Path,
    samples: int,
    shape: Shape,
    columns: int | None = None,
    surface_arrays: Sequence[str] = (),
) -> SolutionFile:
    """Open solutions for `samples` channels of `shape`. Use it in a `with` block."""
    with ExitStack() as resources, blame(path):
        variables = list_variables(Path(path).expanduser(), resources)
        file = SolutionFile(str(path), variables, samples, shape, columns, surface_arrays)
        file.resources = resources.pop_all()
        return file


def solution_settings(path: str | Path) -> Config:
    """The config keys that a solution, or a log of measurements, carries."""
    with ExitStack() as resources, blame(path):
        return settings_in(list_variables(Path(path).expanduser(), resources))


def _off_grid(link: Link) -> str:
    if link.response.is_table:
        degrees = np.degrees(link.response.by_level.phase).round(3)
        return f"radians is not among the surface's phases, {[*map(float, degrees)]} degrees"
    return (
        f"is off the grid of system.bits={link.bits}, the multiples of 2 pi / {link.levels} "
        "radians; for continuous phases set system.bits=null, and for measured ones surface=table"
    )


def _power(W: Tensor) -> Tensor:
    return W.abs().square().sum((-2, -1))


def _check_power_is_used(shares: Tensor, link: Link) -> None:
    """A precoder may save power. But one power in all samples is the budget it was made for."""
    most = float(shares.max())
    one_budget = 0 < most < LEAST_LIKELY_POWER_SHARE and shares.min() > 0.999 * most
    if one_budget or 0 < most < 1.001e-3:
        raise FileFault(
            f"variable W: uses only {most:.2g} of the power. sum |W|^2 must be in mW; if it is, "
            f"set system.power_dbm={link.power_dbm + 10 * math.log10(most):.8g}, or save no W"
        )


def _refuse_first(wrong: Tensor, values: Tensor, start: int, cause: str) -> None:
    if wrong.any():
        index = tuple(wrong.nonzero()[0].tolist())
        place = f"in sample {start + index[0]} (counting from 0)"
        raise FileFault(f"{place}, {float(values[index]):.6g} {cause}")


def _find_arrays(variables: Variables, surface_arrays: Sequence[str]) -> dict[str, NamedArray]:
    found = {
        role: named
        for role in (*PASSIVE_ARRAYS, *surface_arrays)
        if (named := find_array(variables, role))
    }
    for role in surface_arrays:
        if role not in found or found[role].array.is_complex:
            raise FileFault(
                f"this surface needs a real variable {role}; found {contents(variables)}"
            )
    states = found.get("phase") or found.get("level")
    if states is None:
        raise FileFault(
            f"variable phase (or level) is missing; found {contents(variables)}; save it under "
            "that name, which for a bare matrix is its file's, as in phase.csv"
        )
    if states.array.is_complex:
        raise FileFault(f"variable {states.name}: is complex; save its angle, in radians")
    if "level" in found and found["level"].array.shape != states.array.shape:
        del found["level"]  # Beside phases, it may be a setting that happens to have the name.
    return found


def _placed(named: NamedArray, end: str | None, sizes: dict[str, int]) -> Axes | None:
    own = SAMPLE_AXES[named.role]
    spelled = with_samples(own, end)
    # MATLAB's squeeze, and NumPy's, drop axes of length 1 wherever they are.
    squeezed = "".join(letter for letter in spelled if sizes[letter] > 1)
    placements = place_letters(named.array, squeezed)
    return next((a for a in placements if all(a.size(x) == sizes[x] for x in spelled)), None)


def _fit_axes(arrays: list[NamedArray], sizes: dict[str, int]) -> dict[str, Axes]:
    """The sample axis is at one end of all arrays if it can be, and first at the format's own."""
    usual_end = arrays[0].array.usual_end
    fits = [
        {named.role: axes for named in arrays if (axes := _placed(named, end, sizes))}
        for end in (usual_end, OPPOSITE[usual_end])
    ]
    chosen = next((fit for fit in fits if len(fit) == len(arrays)), fits[1] | fits[0])
    for named in arrays:
        if named.role not in chosen:
            letters = with_samples(SAMPLE_AXES[named.role], usual_end)
            raise FileFault(
                f"variable {named.name}: has shape {named.array.shape}, but the channels need "
                f"({', '.join(letters)}) = {tuple(sizes[letter] for letter in letters)}"
            )
    return chosen
