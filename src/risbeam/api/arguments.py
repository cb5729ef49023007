"""The keyword arguments of `solve`, checked and sorted by what they describe."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from risbeam.errors import InputError, require
from risbeam.files.options import ReadOptions
from risbeam.files.surface_table import surface_from
from risbeam.keys.validation import checked_settings, checked_value, field_types
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.design import Solver
from risbeam.physics.link import Link
from risbeam.physics.objective import Objective
from risbeam.physics.surface import OWN_SETTINGS, Surface
from risbeam.runs.methods import FROM_CHECKPOINT, DesignFor, build_solver


class SolveSettings(NamedTuple):
    link: Link
    options: ReadOptions
    solver: Solver
    name: str


def solve_settings(
    method: str | None, model: TrainedModel | None, settings: Mapping[str, Any]
) -> SolveSettings:
    rest = dict(settings)

    def take(*keys: str) -> dict[str, Any]:
        return {key: _plain(rest.pop(key)) for key in keys if key in rest}

    link = _link(model.link if model else Link(), take(*field_types(Link), "columns", "min_rates"))
    options = checked_settings(ReadOptions, take(*field_types(ReadOptions)), "file")
    design_for = checked_value(DesignFor, rest.pop("design_for", "actual"), "design_for")
    if model and method:
        require(method == "search", "method", "search or None with a checkpoint", method)
        rest["start"] = FROM_CHECKPOINT
    elif model and rest:
        raise InputError(f"{next(iter(rest))} is not a setting of a checkpoint")
    solver = build_solver(method or "search", rest, model, design_for)
    return SolveSettings(link, options, solver, method or (model.name if model else "search"))


def _link(base: Link, given: dict[str, Any]) -> Link:
    surface = _surface(given.pop("surface", None) or base.surface, given.pop("columns", None))
    name = given.pop("objective", base.objective.name)
    floors = given.pop("min_rates", base.objective.min_rates)
    objective = Objective(name, checked_value(tuple[float, ...] | None, floors, "qos.min_rates"))
    values = {key: getattr(base, key) for key in field_types(Link)} | given
    return checked_settings(Link, values | {"surface": surface, "objective": objective}, "system")


def _surface(given: Any, columns: Any) -> Surface:
    """From a name, the path of a table, or the `surface.*` keys."""
    if isinstance(given, Surface):
        width = checked_value(int | None, columns, "system.columns")
        return replace(given, columns=width) if width else given
    if isinstance(given, str) and (given in OWN_SETTINGS or not set(given) & set("./\\")):
        given = {"name": given}
    elif isinstance(given, str | os.PathLike):
        given = {"file": os.fspath(given)}
    require(isinstance(given, Mapping), "surface", "a name, a file or a dictionary", given)
    is_table = given.keys() & {"file", *OWN_SETTINGS["table"]}
    keys = {"name": "table" if is_table else "ideal"} | {k: _plain(v) for k, v in given.items()}
    return surface_from(keys, columns)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
