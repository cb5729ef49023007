"""The keyword arguments of `solve` as the config's keys, from which its parts are built."""

import ast
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from risbeam.errors import InputError
from risbeam.files.options import DEFAULT_OPTIONS, ReadOptions
from risbeam.files.surface_table import with_states
from risbeam.keys.placement import Config, nested
from risbeam.keys.validation import checked_settings, checked_value, did_you_mean, field_types
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.design import Solver
from risbeam.physics.link import LAYOUT_KEYS, SYSTEM_KEYS, Link
from risbeam.physics.surfaces import SURFACES
from risbeam.runs.methods import FROM_CHECKPOINT, DesignFor, build_solver
from risbeam.solvers.registry import SOLVERS

LINK_KEYS = {name: f"system.{name}" for name in (*SYSTEM_KEYS, *LAYOUT_KEYS, "columns")}
LINK_KEYS |= {"eta": "csi.eta", "min_rates": "qos.min_rates"}
LINK_KEYS |= {name: name for name in ("objective", "energy", "sensing", "surface", "csi")}
READING_KEYS, PAPERS_LINK = field_types(ReadOptions), Link()
Built = TypeVar("Built")


def split_keywords(given: Config, method: str | None) -> tuple[ReadOptions, Config, Config]:
    """Those of the file, the link's by their config keys, and the rest, which are the method's."""
    reading, typed, own = {}, {}, {}
    for key in given:
        if key in READING_KEYS:
            reading[key] = _plain(given[key])
        if key in LINK_KEYS:
            typed[LINK_KEYS[key]] = _plain(given[key])
        elif key not in READING_KEYS:
            own[key] = given[key]
    if method and (reading or typed) and method in SOLVERS.registered():
        for key in (given.keys() - own) & SOLVERS.config(method).keys():
            raise InputError(f"{key} is risbeam's own keyword; rename that option of {method}")
    options = checked_settings(ReadOptions, reading, "file") if reading else DEFAULT_OPTIONS
    return options, typed, own


def link_from(typed: Config, beneath: Config) -> Link:
    """From flat keys, where `surface` and `csi` stand for their whole sections."""
    if not (typed or beneath):
        return PAPERS_LINK
    sections = nested(beneath)
    # `csi` goes before csi.eta, and a table is read for the system's subcarriers.
    for key in sorted(typed, key=lambda key: (key == "surface", key)):
        value = typed[key]
        section, _, name = key.partition(".")
        if name:
            sections[section] = sections.get(section, {}) | {name: value}
        elif value is not None and key == "surface":
            sections[key] = _surface(value, sections.get(key, {"name": "ideal"}), sections)
        elif value is not None:
            sections[key] = {"name": value} if key == "csi" and isinstance(value, str) else value
    link = _remembered(Link.from_config, sections)
    if link.surface.continuous and (bits := typed.get("system.bits")) is not None:
        raise InputError(f"system.bits={bits} has no effect with {link.states_key}; leave it out")
    for key in {"energy", "sensing"} - {link.objective.section}:
        if typed.get(key):
            raise InputError(f"{key} has no effect with objective={link.objective.name}")
    # A user's code may have changed since then.
    return Link.from_config(sections) if link.own_code() else link


def solver_from(name: str, model: TrainedModel | None, options: Config) -> Solver:
    """`options` are the method's own, and `design_for`."""
    design_for = options.pop("design_for", "actual")
    if design_for != "actual":
        checked_value(DesignFor, design_for, "design_for")
    built_in = SOLVERS.is_built_in(name)
    for key in options if model or built_in else ():
        if close := _close_to(key):
            raise InputError(f"{key} is not a setting{close}")
    if model and name == "search":
        options["start"] = FROM_CHECKPOINT
    elif model and options:
        raise InputError(f"{next(iter(options))} is not a setting of a checkpoint")
    # A user's solver may keep state, or be registered anew.
    if model or "start" in options or not built_in:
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


def _surface(given: Any, beneath: Config, sections: Config) -> Any:
    """From a name, the path of a table, or `surface.*` keys, which change the one `beneath`."""
    if isinstance(given, str | os.PathLike):
        is_name = isinstance(given, str) and (given.isalpha() or given in SURFACES.names())
        given = {"name" if is_name else "file": os.fspath(given)}
    if not isinstance(given, Mapping):
        return given
    if given.keys() & {"name", "file", "gain_db", "phase_deg"}:
        beneath = {"name": "table"}
    keys = beneath | {key: _plain(value) for key, value in given.items()}
    return with_states(keys, sections.get("system", {}))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
