"""Solvers by name. A solver's module is imported when it is first made, since some load Numba."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from risbeam.errors import InputError, require
from risbeam.physics.design import Solver

_BUILT_IN = {
    "ao": ("ao", "AlternatingOptimisation"),
    "bcd": ("bcd", "BlockCoordinateDescent"),
    "exhaustive": ("exhaustive", "Exhaustive"),
    "no_ris": ("no_ris", "NoRis"),
    "random": ("random_phases", "RandomPhases"),
    "search": ("search.method", "Search"),
}
_registered: dict[str, Callable[..., Solver]] = {}


def solver_names() -> list[str]:
    return sorted({*_BUILT_IN, *_registered})


def register_solver(name: str, factory: Callable[..., Solver]) -> None:
    """Make `factory(**options)` the method `name`. Registering a name again replaces it."""
    require(name not in _BUILT_IN, "a new solver's name", "unlike the built-in ones", name)
    _registered[name] = factory


def make_solver(name: str, **options: Any) -> Solver:
    """The method `name`, with `options` in place of its default settings."""
    require(name in solver_names(), "method", f"one of {', '.join(solver_names())}", name)
    factory = _factory(name)
    settings = inspect.signature(factory).parameters
    if not any(setting.kind is setting.VAR_KEYWORD for setting in settings.values()):
        for key in options:
            if key not in settings:
                known = ", ".join(settings) or "none"
                raise InputError(f"method.{key} is not a setting of {name}, which has {known}")
    return factory(**options)


def default_options(name: str) -> dict[str, Any]:
    settings = inspect.signature(_factory(name)).parameters.values()
    return {each.name: each.default for each in settings if each.default is not each.empty}


def _factory(name: str) -> Callable[..., Solver]:
    if name in _registered:
        return _registered[name]
    module, factory = _BUILT_IN[name]
    return getattr(import_module(f"risbeam.solvers.{module}"), factory)


def is_registered(name: str) -> bool:
    """Whether `name` is a solver from outside the package."""
    return name in _registered
