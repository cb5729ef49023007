"""The keyword arguments of `solve` as the config's keys, from which its parts are built."""

import ast
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from risbeam.errors import InputError
from risbeam.files.surface_table import with_states
from risbeam.keys.placement import Config, nested
from risbeam.keys.validation import checked_value, did_you_mean
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.design import Solver
from risbeam.physics.link import SYSTEM_KEYS, Link
from risbeam.physics.surfaces import SURFACES
from risbeam.runs.methods import FROM_CHECKPOINT, DesignFor, build_solver
from risbeam.solvers.registry import SOLVERS

LINK_KEYS = {name: f"system.{name}" for name in (*SYSTEM_KEYS, "columns")}
LINK_KEYS |= {"eta": "csi.eta", "min_rates": "qos.min_rates"}
LINK_KEYS |= {name: name for name in ("objective", "energy", "surface", "csi")}
Built = TypeVar("Built")


def link_from(typed: Config, beneath: Config) -> Link:
    """From flat keys, where `surface` and `csi` stand for their whole sections."""
    sections = nested(beneath)
    # `csi` goes before csi.eta.
    for key, value in sorted(typed.items()):
        section, _, name = key.partition(".")
        if name:
            sections[section] = sections.get(section, {}) | {name: value}
        elif value is not None and key == "surface":
            sections[key] = _surface(value, sections.get(key, {"name": "ideal"}))
        elif value is not None:
            sections[key] = {"name": value} if key == "csi" and isinstance(value, str) else value
    link = _remembered(Link.from_config, sections)
    # A user's code may have changed since then.
    return Link.from_config(sections) if link.own_code() else link


def solver_from(name: str, model: TrainedModel | None, options: Config) -> Solver:
    """`options` are the method's own, and `design_for`."""
    design_for = options.pop("design_for", "actual")
    if design_for != "actual":
        checked_value(DesignFor, design_for, "design_for")
    for key in options if model or SOLVERS.is_built_in(name) else ():
        if close := _close_to(key):
            raise InputError(f"{key} is not a setting{close}")
    if model and name == "search":
        options["start"] = FROM_CHECKPOINT
    elif model and options:
        raise InputError(f"{next(iter(options))} is not a setting of a checkpoint")
    # A user's solver may keep state, or be registered anew.
    if model or "start" in options or not SOLVERS.is_built_in(name):
        return build_solver(name, options, model, design_for)
    return _remembered(build_solver, name, options, None, design_for)


@functools.lru_cache(maxsize=64)
def _close_to(key: str) -> str:
    return did_you_mean(key, LINK_KEYS)


def _remembered(build: Callable[..., Built], *arguments: Any) -> Built:
    """A loop over single channels repeats its settings, which cost more to check than to solve."""
    built: Built | None = _built(build, repr(arguments))
    return build(*arguments) if built is None else built


@functools.lru_cache(maxsize=64)
def _built(build: Callable[..., Any], arguments: str) -> Any:
    try:
        values = ast.literal_eval(arguments)
    except (SyntaxError, ValueError):
        return None  # Objects may change, and are not remembered.
    return build(*values)


def _surface(given: Any, beneath: Config) -> Any:
    """From a name, the path of a table, or `surface.*` keys, which change the one `beneath`."""
    if isinstance(given, str | os.PathLike):
        is_name = isinstance(given, str) and (given.isalpha() or given in SURFACES.names())
        given = {"name" if is_name else "file": os.fspath(given)}
    if not isinstance(given, Mapping):
        return given
    if given.keys() & {"name", "file", "gain_db", "phase_deg"}:
        beneath = {"name": "table"}
    return with_states(beneath | {key: plain(value) for key, value in given.items()})


def plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
