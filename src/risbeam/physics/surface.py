"""What a surface is made of, and which of its elements share a control line."""

import functools
import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError, PluginError, require
from risbeam.extensions.registry import Registry, blaming, require_file_name
from risbeam.keys.placement import Config, as_lists, leaves
from risbeam.keys.validation import checked_settings
from risbeam.physics.response import Response, TableResponse, level_phase, wrapped
from risbeam.physics.surface_kind import KINDS, PASSIVE, SurfaceKind

SURFACES = Registry("surface", "surface", inputs=1, built_in={})
# A registered surface with continuous phases is checked at this many.
PHASES_CHECKED = 720
MAX_STATES = 256
GAIN_RANGE_DB = (-200.0, 30.0)
# The settings that only one kind of surface has.
OWN_SETTINGS = {"ideal": (), "varactor": ("a", "k", "shift"), "table": ("gain_db", "phase_deg")}


def register_surface(name: str, reflection: Callable[..., Tensor]) -> None:
    """Make `reflection(phase, **options)` available as `surface=name`.

    It gets the phases that are asked of elements, in [0, 2 pi) and of any shape, and returns the
    complex coefficients that they really take. With b bits the states are those at 2 pi i / 2^b.
    """
    require_file_name(name, "surface")
    require(
        name not in (*OWN_SETTINGS, *KINDS),
        "a new name for surface",
        "unlike the built-in ones",
        name,
    )
    SURFACES.add(name, reflection)


def array_width(elements: int, columns: int | None) -> int:
    """`system.columns`, which by default is the largest divisor of N up to 10."""
    if columns is None:
        return max(d for d in range(1, 11) if elements % d == 0)
    divides = columns >= 1 and elements % columns == 0
    require(divides, "system.columns", f"a divisor of N = {elements}", columns)
    return columns


@dataclass(frozen=True)
class Surface:
    """The `surface.*` keys, and `system.columns`.

    A varactor has the amplitude (1 - a) ((sin(phase - shift) + 1) / 2)^k + a, `shift` in radians
    (Abeywickrama, Zhang and Yuen, arXiv:1907.06002). A table lists its states' `gain_db`, which is
    20 log10 of the amplitude, and `phase_deg`. Blocks of `group` = (rows, columns) elements share a
    state, on an array `columns` wide. `options` are those of a registered surface, or of a `kind`.
    """

    name: str = "ideal"
    a: float = 0.2
    k: float = 1.6
    shift: float = 0.43 * math.pi
    gain_db: tuple[float, ...] = ()
    phase_deg: tuple[float, ...] = ()
    group: tuple[int, int] = (1, 1)
    columns: int | None = None
    options: dict[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        # One spelling for each surface, so that equal ones compare and hash as equal.
        for key in OWN_SETTINGS["table"]:
            object.__setattr__(self, key, tuple(float(value) + 0 for value in getattr(self, key)))
        for key in OWN_SETTINGS["varactor"]:
            object.__setattr__(self, key, float(getattr(self, key)))
        object.__setattr__(self, "group", tuple(self.group))
        if not self.grouped:
            object.__setattr__(self, "columns", None)
        self._check_kind()
        if self.kind is not PASSIVE:
            object.__setattr__(
                self, "options", {k: as_lists(v) for k, v in vars(self.kind).items()}
            )
        usable = len(self.group) == 2 and all(type(n) is int and n >= 1 for n in self.group)
        require(usable, "surface.group", "[rows, columns], each 1 or more", list(self.group))
        usable = self.columns is None or self.columns >= 1
        require(usable, "system.columns", "1 or more", self.columns)

    @property
    def grouped(self) -> bool:
        return self.group != (1, 1)

    @property
    def registered(self) -> bool:
        """Whether it is a function in `SURFACES`."""
        return self.name not in OWN_SETTINGS and self.name not in KINDS

    @functools.cached_property
    def kind(self) -> SurfaceKind:
        if self.name not in KINDS:
            return PASSIVE
        kind: SurfaceKind = checked_settings(
            pkgutil.resolve_name(KINDS[self.name]), self.options, "surface"
        )
        return kind

    def response(self, levels: int | None) -> Response:
        """Its elements, with that many states."""
        # A user's function may have changed since it was last called.
        return _registered_response(self, levels) if self.registered else _response(self, levels)

    def warnings(self) -> list[str]:
        if 0 < max(map(abs, self.phase_deg), default=0) <= 2 * math.pi:
            return ["surface.phase_deg stays within 2 pi, as radians do; give degrees"]
        return []

    def config(self) -> Config:
        own = ("name", *OWN_SETTINGS.get(self.name, ()), "group")
        config = dict(leaves({"surface": {key: getattr(self, key) for key in own} | self.options}))
        return config | ({"system.columns": self.columns} if self.columns else {})

    def width(self, elements: int) -> int:
        return array_width(elements, self.columns)

    def group_count(self, elements: int) -> int:
        """C, the number of states to choose. Refuses groups that do not tile the array."""
        if not self.grouped:
            return elements
        width, (rows, columns) = self.width(elements), self.group
        if elements // width % rows or width % columns:
            raise InputError(
                f"surface.group=[{rows},{columns}] does not tile an array of {elements // width} "
                f"rows by {width} columns: change it, or the array's width system.columns"
            )
        return elements // (rows * columns)

    def members(self, elements: int) -> Tensor:
        """Each group's elements, (C, N / C). Element n is in column n mod the width."""
        count, (rows, columns) = self.group_count(elements), self.group
        blocks = torch.arange(elements).view(-1, rows, self.width(elements) // columns, columns)
        return blocks.transpose(1, 2).reshape(count, -1)

    def spread(self, values: Tensor, elements: int) -> Tensor:
        """From a value for each group (..., C) to one for each element (..., N)."""
        if not self.grouped:
            return values
        members = self.members(elements)
        return values[..., members.flatten().argsort() // members.shape[1]]

    def group_sums(self, values: Tensor) -> Tensor:
        """From a value for each element (L, N, ...) to each group's total (L, C, ...)."""
        return values[:, self.members(values.shape[1])].sum(2) if self.grouped else values

    def _check_kind(self) -> None:
        names = [*OWN_SETTINGS, *KINDS, *SURFACES.names()]
        known = f"one of {', '.join(names)}, or registered by a file in `plugins`"
        require(self.name in names, "surface.name", known, self.name)
        changed = {each.name for each in fields(self) if getattr(self, each.name) != each.default}
        for name, keys in OWN_SETTINGS.items():
            if name != self.name and (foreign := changed.intersection(keys)):
                raise InputError(
                    f"surface.{min(foreign)} is a setting of surface={name}, not of {self.name}"
                )
        require(0 <= self.a <= 1, "surface.a", "the least amplitude, from 0 to 1", self.a)
        require(0 <= self.k < math.inf, "surface.k", "zero or more", self.k)
        require(math.isfinite(self.shift), "surface.shift", "an angle in radians", self.shift)
        if self.name == "table":
            _check_table(list(self.gain_db), list(self.phase_deg))


@functools.lru_cache(maxsize=64)
def _response(surface: Surface, levels: int | None) -> Response:
    if surface.name == "table":
        amplitude = 10 ** (np.array(surface.gain_db) / 20)
        return TableResponse(amplitude, np.radians(np.array(surface.phase_deg) % 360 % 360))
    if surface.name == "varactor":
        return Response(levels, functools.partial(_varactor_amplitude, surface))
    return Response(levels)


def _varactor_amplitude(surface: Surface, phase: Tensor) -> Tensor:
    # The floor keeps the gradient finite at the bottom of the dip when k < 1.
    height = (((phase - surface.shift).sin() + 1) / 2).clamp_min(1e-30)
    return (1 - surface.a) * height**surface.k + surface.a


def _registered_response(surface: Surface, levels: int | None) -> Response:
    subject, count = f"surface {surface.name!r}", levels or PHASES_CHECKED
    asked = level_phase(torch.arange(count), count)
    states = _registered_reflection(surface, asked).detach()
    if not states.isfinite().all() or not 0 < states.abs().max() <= 1 + 1e-6:
        raise PluginError(
            f"{subject} must give amplitudes of at most 1, and not all zero, but the largest is "
            f"{float(states.abs().max()):.4g}; if it amplifies, put that gain in Hr"
        )
    # A state that reflects nothing has no phase of its own.
    error = torch.where(states.abs() > 1e-9, states * torch.exp(-1j * asked), 1).angle()
    if levels is not None:
        return TableResponse(states.abs(), wrapped(asked + error.round(decimals=12)))
    if error.abs().max() > 1e-5:
        raise InputError(
            f"{subject} turns the phase that is asked of it, so it needs discrete states: set "
            "system.bits, or write its amplitude as a function of the phase that it gives"
        )
    return Response(None, functools.partial(_registered_amplitude, surface))


def _registered_amplitude(surface: Surface, phase: Tensor) -> Tensor:
    return _registered_reflection(surface, wrapped(phase)).abs().to(phase)


def _registered_reflection(surface: Surface, phase: Tensor) -> Tensor:
    subject = f"surface {surface.name!r}"
    with blaming(subject):
        reflection = torch.as_tensor(SURFACES.get(surface.name)(phase, **surface.options))
    if reflection.shape != phase.shape or not reflection.is_complex():
        raise PluginError(
            f"{subject} must return a complex coefficient for each phase, such as "
            f"amplitude * torch.exp(1j * phase), not {reflection.dtype} {tuple(reflection.shape)}"
        )
    return reflection


def _check_table(gain_db: list[float], phase_deg: list[float]) -> None:
    if len(gain_db) != len(phase_deg):
        raise InputError(
            "surface.gain_db and surface.phase_deg must have one value for each state, "
            f"but they have {len(gain_db)} and {len(phase_deg)}"
        )
    if not 2 <= len(gain_db) <= MAX_STATES:
        raise InputError(
            f"surface=table needs 2 to {MAX_STATES} states in surface.gain_db and "
            f"surface.phase_deg, not {len(gain_db)}"
        )
    if min(gain_db) >= 0 and max(gain_db) > 0:
        raise InputError(
            f"surface.gain_db={gain_db} looks linear: give 20 log10 of each amplitude, "
            "which is negative for a loss (0.5 is -6 dB); if it amplifies, put that gain in Hr"
        )
    low, high = GAIN_RANGE_DB
    usable = all(low <= gain <= high for gain in gain_db)
    require(usable, "surface.gain_db", f"from {low:g} to {high:g} dB", gain_db)
    require(all(map(math.isfinite, phase_deg)), "surface.phase_deg", "finite", phase_deg)
    if len({(gain, phase % 360) for gain, phase in zip(gain_db, phase_deg, strict=True)}) == 1:
        raise InputError("surface=table needs states that differ, but all of these are one state")


IDEAL = Surface()
