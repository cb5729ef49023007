"""Surfaces. `surface=my_name` is the class `MyName` in my_name.py here.

Its keys, and also `name` and `group`, are listed in conf/surface/my_name.yaml.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import torch
from pydantic import PositiveInt
from torch import Tensor

from risbeam.errors import InputError, PluginError, require
from risbeam.keys.placement import Config, at, leaves
from risbeam.keys.validation import checked_value
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.part import SHARED, Part, Parts, Sections, WithArguments
from risbeam.physics.response import Response, ideal_response, response_of

PASSIVE_SURFACES, WITH_AMPLITUDES = ("passive and diagonal",), ("any with free amplitudes",)
CONNECTED = ("connected",)
FOR_FREE_AMPLITUDES = ("amplitudes", "faults", "paths", "noise", "power_mw", "within_budget")
# For each rule of the hardware: the samples (L,) that break it, and the rule in words.
Faults = Iterator[tuple[Tensor, str]]


@dataclass(frozen=True, kw_only=True)
class Surface(Part):
    """A surface says what its elements do to the signal. As it stands here, it is ideal.

    Subclass it as a frozen dataclass, whose fields become the keys `surface.*`. For a passive
    surface, override `reflection`. If a design also chooses the amplitudes, set `free_amplitudes`,
    and override `amplitudes` and `faults`, and perhaps `noise`, `power_mw` and `within_budget`.
    Those get channels at unit power and unit noise, and must be differentiable.

    Blocks of `group` = (rows, columns) elements share a state, on an array `columns` wide.
    """

    group: tuple[int, int] = field(default=(1, 1), metadata=SHARED)
    columns: int | None = field(default=None, metadata=SHARED | at("system.columns"))

    free_amplitudes: ClassVar[bool] = False
    # Coefficients for each element, one side after the other, so that designs are (L, sides N).
    sides: ClassVar[int] = 1
    # Whether its settings have no states, whatever `system.bits` is by default.
    continuous: ClassVar[bool] = False

    # What a surface may override: its physics.

    def reflection(self, phase: Tensor) -> Tensor:
        """The complex coefficients that elements take when they are asked for `phase`."""
        return torch.exp(1j * phase)

    def response(self, levels: int | None) -> Response:
        """Its elements in the form that methods work with, for that many states."""
        if not self._overrides("reflection"):
            return ideal_response(levels)
        return response_of(self.reflection, levels, f"surface {self.name!r}")

    def check(self, shape: Shape, link: Any) -> None:
        """Refuse a problem that it does not fit."""

    def amplitudes(self, control: Tensor, channels: Channels, link: Any) -> Tensor:
        """(..., L, sides N) for any real `control` (..., L, N). Zeros must be a good start."""
        return torch.ones_like(control)

    def nearest_control(self, control: Tensor) -> Tensor:
        """The nearest control of `amplitudes` that the hardware can take."""
        return control

    def faults(self, amplitude: Tensor, W: Tensor, channels: Channels, link: Any) -> Faults:
        """For each rule on `amplitude`: the samples (L,) that break it, and the rule in words."""
        return iter(())

    def incident_gain(self, link: Any) -> float | None:
        """The factor on G in normalised channels, if G's own scale matters."""
        return None

    def paths(self, channels: Channels) -> Channels:
        """With an element for each of the sides N coefficients."""
        return channels

    def noise(self, channels: Channels, reflection: Tensor) -> Tensor | None:
        """Each user's noise power (..., K), if it is not 1."""
        return None

    def power_mw(
        self, W: Tensor, reflection: Tensor, channels: Channels, link: Any
    ) -> Tensor | None:
        """What the surface itself sends, if anything."""
        return None

    def within_budget(self, W: Tensor, reflection: Tensor, channels: Channels, link: Any) -> Tensor:
        """W, weakened as far as the surface's own power needs."""
        return W

    def at_site(self, site: Any) -> Self:
        """With what the geometry of `system=geometric` decides."""
        return replace(self, columns=site.width) if self.grouped else self

    def for_users(self, users: list[int]) -> Self:
        """The same surface if only these users, counted from 0, are left."""
        return self

    # What a surface may override: how it is described.

    def switched_off(self) -> dict[str, str]:
        """Keys that have no effect, each with the key that is the cause."""
        return {}

    @property
    def own_states(self) -> int:
        """How many states it lists itself, in place of those of `system.bits`."""
        return 0

    @property
    def states_text(self) -> str | None:
        """Those states, for a caption."""
        return None

    @property
    def wiring(self) -> tuple[object, ...]:
        """What a network's outputs mean: its phases and groups. Amplitudes may change."""
        phases = (self.name, self.options) if self._overrides("reflection") else None
        return phases, self.group, self.columns

    def own_identity(self) -> Config:
        """`identity`, without the groups."""
        return super().identity()

    def words(self) -> list[str]:
        return [self.name, "groups={}x{}".format(*self.group)] if self.grouped else [self.name]

    # What follows from those.

    @classmethod
    def _check_methods(cls, name: str) -> None:
        """Refuse a class that overrides a method which solvers would not call for it."""
        for method in ("reflection",) if cls.free_amplitudes else FOR_FREE_AMPLITUDES:
            if cls._overrides(method):
                raise PluginError(
                    f"surface {name!r} has the method `{method}`, which needs "
                    f"free_amplitudes = {not cls.free_amplitudes}"
                )

    @classmethod
    def _overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(Surface, method)

    @property
    def draws_power(self) -> bool:
        """Whether it has a power budget, so that the best W may use less than the AP's."""
        return self._overrides("within_budget")

    @property
    def family(self) -> str:
        return (WITH_AMPLITUDES if self.free_amplitudes else PASSIVE_SURFACES)[0]

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of a solution file, besides phase, level and W."""
        through = ("phase_through", "amplitude_through") * (self.sides - 1)
        return ("amplitude", *through) if self.free_amplitudes else ()

    def scattering_shape(self, elements: int) -> tuple[int, ...]:
        """Of the matrices that a design has in place of phases, if its elements are connected."""
        return ()

    def coefficients(self, control: Tensor, link: Any, elements: int) -> Tensor:
        """The flat setting (..., X) at the controls (..., C); differentiable. Here X is N."""
        return self.spread(link.response.reflection(control), elements)

    def for_each_channel(self, reflection: Tensor, link: Any) -> Tensor:
        """(..., S or 1, X'): what the S channels of a sample meet under the setting (..., X)."""
        return reflection[..., None, :]

    def states_by_channel(self, link: Any) -> Tensor:
        """(S or 1, B): an element's coefficient at each of `link.response.controls()`."""
        states: Tensor = link.response.states()
        return states[None]

    def channel(self, channels: Channels, reflection: Tensor) -> Tensor:
        """H (..., K, M), at unit noise."""
        H, noise = self.paths(channels).through(reflection), self.noise(channels, reflection)
        return H if noise is None else H * noise.rsqrt()[..., None]

    def as_passive(self, channels: Channels, amplitude: Tensor) -> Channels:
        """Those of a passive surface that gives the same H for any phases, at this `amplitude`."""
        paths = self.paths(channels).scaled(amplitude[:, None], 1.0)
        noise = self.noise(channels, amplitude)
        return paths if noise is None else paths.scaled(*[noise.rsqrt()[..., None]] * 2)

    @classmethod
    def section_of(cls, name: str) -> str:
        return "surface"

    @classmethod
    def completed(cls, keys: Config, config: Sections) -> Config:
        cls._check_methods(keys["name"])
        group = checked_value(tuple[PositiveInt, ...], keys.get("group", (1, 1)), "surface.group")
        require(len(group) == 2, "surface.group", "[rows, columns]", list(group))
        columns = keys.get("columns", config.get("system", {}).get("columns"))
        # The array's width matters to groups alone, and equal surfaces must compare as equal.
        columns = None if group == (1, 1) else columns
        return keys | {"columns": checked_value(PositiveInt | None, columns, "system.columns")}

    def config(self) -> Config:
        config = dict(leaves({"surface": {"name": self.name, "group": self.group} | self.options}))
        return config | ({"system.columns": self.columns} if self.columns else {})

    def identity(self) -> Config:
        groups = {"group": self.group} if self.grouped else {}
        return self.own_identity() | groups | ({"columns": self.columns} if self.columns else {})

    @property
    def grouped(self) -> bool:
        return self.group != (1, 1)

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


@dataclass(frozen=True)
class FunctionSurface(WithArguments, Surface):
    def reflection(self, phase: Tensor) -> Tensor:
        return SURFACES.get(self.name)(phase, **self.options)


SURFACES = Parts("surface", 1, Surface, FunctionSurface)


def register_surface(name: str, reflection: Callable[..., Any]) -> None:
    """Make `reflection(phase, **options)`, or a subclass of `Surface`, available as `surface=name`.

    It gets the phases that are asked of elements, in [0, 2 pi) and of any shape, and returns the
    complex coefficients that they really take. With b bits the states are those at 2 pi i / 2^b.
    """
    SURFACES.register(name, reflection)


def array_width(elements: int, columns: int | None) -> int:
    """`system.columns`, which by default is the largest divisor of N up to 10."""
    if columns is None:
        return max(d for d in range(1, 11) if elements % d == 0)
    divides = columns >= 1 and elements % columns == 0
    require(divides, "system.columns", f"a divisor of N = {elements}", columns)
    return columns
