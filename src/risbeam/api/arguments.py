"""The keyword arguments of `solve`, checked and sorted by what they describe."""

import difflib
import functools
import os
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from risbeam.errors import InputError, require
from risbeam.files.options import ReadOptions
from risbeam.files.surface_table import surface_from
from risbeam.keys.validation import checked_settings, checked_value, field_types
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.csi import RegisteredCsi
from risbeam.physics.design import Solver
from risbeam.physics.link import Link
from risbeam.physics.objective import Objective
from risbeam.physics.surface import OWN_SETTINGS, SURFACES, Surface
from risbeam.runs.methods import FROM_CHECKPOINT, DesignFor, build_solver
from risbeam.solvers.registry import SOLVERS

LATER_KEYS = {"axes", "conjugate", "cascade", "design_for"}
LATER_KEYS |= {"surface", "columns", "objective", "min_rates", "csi", "element_order", "energy"}
# The last part is the method's own options.
Sorted = tuple[Link, ReadOptions, DesignFor, dict[str, Any]]


class SolveSettings(NamedTuple):
    link: Link
    options: ReadOptions
    solver: Solver
    name: str


def solve_settings(
    method: str | None, model: TrainedModel | None, settings: Mapping[str, Any]
) -> SolveSettings:
    """Settings that repeat are checked once, as a loop over single channels repeats them."""
    base = model.link_without_pilots if model else None
    kept = {}
    if method in SOLVERS.registered():
        # A solver written before these keys may have an option of the same name.
        own_keys = SOLVERS.config(method).keys() | SOLVERS.defaults(method).keys()
        if settings.get("objective") != "energy_efficiency":
            own_keys.add("energy")
        kept = {key: settings[key] for key in settings.keys() & LATER_KEYS & own_keys}
        settings = {key: value for key, value in settings.items() if key not in kept}
    try:
        link, options, design_for, own = _remembered(base, _frozen(settings))
        # As they were given: a user's solver may want its array or its tuple.
        own = {key: settings[key] for key in own}
    except TypeError:
        link, options, design_for, own = _sorted(base, settings)
    if link.surface.registered or link.csi_model.name:
        # Their code may have changed since these settings were remembered.
        link = _sorted(base, settings)[0]
    own = own | kept
    name = method or (model.name if model else "search")
    if own and SOLVERS.is_built_in(name):
        _refuse_misspelt(own)
    if model and method:
        require(method == "search", "method", "search or None with a checkpoint", method)
        own = own | {"start": FROM_CHECKPOINT}
    elif model and own:
        raise InputError(f"{next(iter(own))} is not a setting of a checkpoint")
    # A user's solver may keep state, or be registered anew.
    if model is None and SOLVERS.is_built_in(name) and "start" not in own:
        with suppress(TypeError):
            return SolveSettings(link, options, _built_in(name, _frozen(own), design_for), name)
    return SolveSettings(link, options, build_solver(name, own, model, design_for), name)


def _refuse_misspelt(own: Mapping[str, Any]) -> None:
    for key in own:
        if close := _closest_key(key):
            raise InputError(f"{key} is not a setting; did you mean {close}?")


@functools.lru_cache(maxsize=64)
def _closest_key(key: str) -> str:
    return "".join(difflib.get_close_matches(key, {*field_types(Link), *LATER_KEYS}, 1, 0.8))


def _frozen(value: Any) -> Any:
    """With each value's type, since 1, 1.0 and True are equal. A file has no such form."""
    if type(value) in (int, float, str):
        return type(value), value
    if isinstance(value, dict):
        if "file" in value or _names_file(value.get("surface")):
            raise TypeError("a file")
        return dict, tuple((key, _frozen(item)) for key, item in value.items())
    if isinstance(value := _plain(value), list | tuple):
        return list, tuple(map(_frozen, value))
    return type(value), value


def _thawed(frozen: Any) -> Any:
    kind, value = frozen
    if kind is dict:
        return {key: _thawed(item) for key, item in value}
    return list(map(_thawed, value)) if kind is list else value


@functools.lru_cache(maxsize=64)
def _built_in(name: str, own: Hashable, design_for: DesignFor) -> Solver:
    return build_solver(name, _thawed(own), None, design_for)


@functools.lru_cache(maxsize=64)
def _remembered(base: Link | None, settings: Hashable) -> Sorted:
    return _sorted(base, _thawed(settings))


def _sorted(base: Link | None, settings: Mapping[str, Any]) -> Sorted:
    rest = dict(settings)

    def take(*keys: str) -> dict[str, Any]:
        return {key: _plain(rest.pop(key)) for key in keys if key in rest}

    link = _link(base or Link(), take(*field_types(Link), "columns", "min_rates", "csi", "energy"))
    keys = take(*field_types(ReadOptions)) | {"columns": _plain(settings.get("columns"))}
    options = checked_settings(ReadOptions, keys, "file")
    design_for = checked_value(DesignFor, rest.pop("design_for", "actual"), "design_for")
    return link, options, design_for, rest


def _link(base: Link, given: dict[str, Any]) -> Link:
    surface = _surface(given.pop("surface", None) or base.surface, given.pop("columns", None))
    name = given.pop("objective", base.objective.name)
    floors = given.pop("min_rates", base.objective.min_rates)
    energy = checked_value(dict[str, float], given.pop("energy", base.objective.energy), "energy")
    objective = Objective(
        name, checked_value(tuple[float, ...] | None, floors, "qos.min_rates"), energy
    )
    if (csi := given.pop("csi", None)) is not None:
        given["csi_model"] = _csi_model(csi)
        given.setdefault("eta", 0.0)
    values = {key: getattr(base, key) for key in field_types(Link)} | given
    return checked_settings(Link, values | {"surface": surface, "objective": objective}, "system")


def _csi_model(given: Any) -> RegisteredCsi:
    """From the name of a registered model, or a dictionary with that name and its options."""
    if given == "perfect":
        return RegisteredCsi()
    keys = (
        {"name": given} if isinstance(given, str) else checked_value(dict[str, Any], given, "csi")
    )
    if keys.get("name") in (None, "imperfect") or keys.keys() & {"eta", "draws"}:
        raise InputError(
            f"csi={given!r} must name a registered CSI model, with its own options; "
            "for the paper's estimation error, pass eta=... instead"
        )
    return RegisteredCsi.from_keys(keys)


def _surface(given: Any, columns: Any) -> Surface:
    """From a name, the path of a table, or the `surface.*` keys."""
    if isinstance(given, Surface):
        width = checked_value(int | None, columns, "system.columns")
        return replace(given, columns=width) if width else given
    if isinstance(given, str | os.PathLike):
        given = {"file" if _names_file(given) else "name": os.fspath(given)}
    require(isinstance(given, dict), "surface", "a name, a file or a dictionary", given)
    is_table = given.keys() & {"file", *OWN_SETTINGS["table"]}
    keys = {"name": "table" if is_table else "ideal"} | {k: _plain(v) for k, v in given.items()}
    return surface_from(keys, columns)


def _names_file(surface: Any) -> bool:
    if isinstance(surface, str):
        return not surface.isalpha() and surface not in SURFACES.names()
    return isinstance(surface, os.PathLike)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
