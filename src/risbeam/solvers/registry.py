"""Solvers by name."""

from collections.abc import Callable
from typing import Any

from risbeam.extensions.registry import Registry
from risbeam.physics.design import Solver

SOLVERS = Registry(
    "method",
    "method",
    inputs=0,
    built_in={
        "ao": "risbeam.solvers.ao:AlternatingOptimisation",
        "bcd": "risbeam.solvers.bcd:BlockCoordinateDescent",
        "exhaustive": "risbeam.solvers.exhaustive:Exhaustive",
        "no_ris": "risbeam.solvers.no_ris:NoRis",
        "plain_ao": "risbeam.solvers.plain:PlainAo",
        "plain_bcd": "risbeam.solvers.plain:PlainBcd",
        "random": "risbeam.solvers.random_phases:RandomPhases",
        "search": "risbeam.solvers.search.method:Search",
        "two_beams": "risbeam.solvers.two_beams:TwoBeams",
    },
)


def solver_names() -> list[str]:
    return SOLVERS.names()


def register_solver(name: str, factory: Callable[..., Solver]) -> None:
    """Make `factory(**options)` the method `name`. Registering a name again replaces it."""
    SOLVERS.add(name, factory)


def make_solver(name: str, **options: Any) -> Solver:
    """The method `name`, with `options` in place of its default settings."""
    SOLVERS.check_options(name, options)
    return SOLVERS.get(name)(**options)
