"""Solvers by name, and the wrapper that gives a user's solver the protocol of ours."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from risbeam.errors import PluginError
from risbeam.extensions.registry import Registry
from risbeam.keys.validation import checked_settings
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import (
    ANY_CSI,
    ANY_LAYOUT,
    ANY_OBJECTIVE,
    ON_RATES,
    PASSIVE_SURFACES,
    Design,
    Solver,
    Supports,
    control_of,
)
from risbeam.physics.feasibility import hard_setting
from risbeam.physics.link import Link
from risbeam.solvers.parts.precoding import design_with_best_precoder

SOLVERS = Registry(
    "method",
    "method",
    inputs=0,
    built_in={
        "ao": "risbeam.solvers.ao:AlternatingOptimisation",
        "bcd": "risbeam.solvers.bcd:BlockCoordinateDescent",
        "centre": "risbeam.solvers.one_channel:Centre",
        "exhaustive": "risbeam.solvers.exhaustive:Exhaustive",
        "gradient": "risbeam.solvers.gradient:Gradient",
        "no_ris": "risbeam.solvers.precoder_only:NoRis",
        "plain_ao": "risbeam.solvers.plain:PlainAo",
        "plain_bcd": "risbeam.solvers.plain:PlainBcd",
        "random": "risbeam.solvers.precoder_only:RandomPhases",
        "search": "risbeam.solvers.search.method:Search",
        "strongest_tap": "risbeam.solvers.one_channel:StrongestTap",
        "two_beams": "risbeam.solvers.two_beams:TwoBeams",
    },
)


def register_solver(name: str, factory: Callable[..., Any]) -> None:
    """Make `factory(**options)` available as `method=name`. Registering a name again replaces it.

    The object that it returns has `solve(channels, link, seed)`, which returns a `Design`.
    """
    SOLVERS.add(name, factory)


def make_solver(name: str, **options: Any) -> Solver:
    """The method `name`, with `options` in place of its default settings."""
    SOLVERS.check_options(name, options)
    factory: Any = SOLVERS.get(name)
    if SOLVERS.is_built_in(name):
        return checked_settings(factory, options, "method")
    return UserSolver(name, factory(**options))


def best_solver(shape: Shape, link: Link) -> str:
    """The name of the best method that takes this problem."""
    return "search" if replace(ON_RATES, layouts=ANY_LAYOUT).takes(link) else "gradient"


class UserSolver:
    """A user's solver. It may return NumPy arrays, and may leave W to us."""

    def __init__(self, name: str, solver: Any) -> None:
        self.name, self.solver = name, solver
        self.supports = Supports(
            objectives=self._declared("objectives", ["wsr"], ANY_OBJECTIVE),
            surfaces=self._declared("surfaces", "any", PASSIVE_SURFACES),
            csi_models=self._declared("csi_models", "any", ANY_CSI),
            limits=self._limits,
            layouts=self._declared("layouts", [], ANY_LAYOUT),
        )

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        design = self.solver.solve(channels, link, seed)
        if not isinstance(design, Design):
            raise PluginError(f"method {self.name!r} must return risbeam.Design(phase, W)")
        parts = ("phase", "W", "level", "amplitude")
        design = replace(design, **{name: _as_tensor(getattr(design, name)) for name in parts})
        if design.W is not None:
            return design
        # Phases that the surface cannot take are refused, and never rounded in silence.
        hard_setting(design, channels, link)
        control = control_of(design, link.as_passive(channels.elements))
        heard = channels if design.reflects else channels.scaled(0.0, 1.0)
        given = design.amplitude if link.surface.free_amplitudes else None
        best = design_with_best_precoder(control, heard, link, seed, given)
        return replace(design, W=best.W, amplitude=best.amplitude)

    def _declared(self, attribute: str, default: Any, every: Collection[str]) -> Collection[str]:
        names = getattr(self.solver, attribute, default)
        if isinstance(names, str):
            return every if names == "any" else [names]
        return list(names)

    def _limits(self, shape: Shape, link: Link) -> None:
        if check := getattr(self.solver, "check", None):
            check(shape.elements, shape.antennas, shape.users, shape.direct, link)


def _as_tensor(values: Any) -> Any:
    return torch.from_numpy(values.copy()) if isinstance(values, np.ndarray) else values
