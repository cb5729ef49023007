# mypy: ignore-errors
# ruff: noqa
"""The earlier names of the parts, until their last callers have moved."""

from dataclasses import dataclass, field
from typing import Any

from risbeam.physics import objectives, surfaces
from risbeam.physics.csi import CSI_MODELS, Csi
from risbeam.physics.csi.imperfect import Imperfect, effective_error_variance
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.surfaces.ideal import IDEAL, Ideal

PASSIVE = Ideal(name="ideal")
OWN_SETTINGS = {"ideal": (), "varactor": ("a", "k", "shift"), "table": ("gain_db", "phase_deg")}


def GaussianError(eta):
    return Imperfect(name="imperfect", eta=eta)


def _flat(keys):
    keys = dict(keys)
    return keys | keys.pop("options", {}) | keys.pop("energy", {})


def _flattened(keys):
    return {k: v for k, v in _flat(keys).items() if k not in ("options", "energy")}


class _Made(type):
    def __call__(cls, name="ideal", **keys):
        return surfaces.SURFACES.from_config({"surface": _flattened({"name": name, **keys})})

    def __instancecheck__(cls, value):
        return isinstance(value, surfaces.Surface)


@dataclass(frozen=True)
class Surface(metaclass=_Made):
    name: str = "ideal"
    a: float = 0.2
    k: float = 1.6
    shift: float = 1.0
    gain_db: tuple[float, ...] = ()
    phase_deg: tuple[float, ...] = ()
    group: tuple[int, int] = (1, 1)
    columns: int | None = None
    options: dict[str, Any] = field(default_factory=dict, hash=False)


class _OldNames:
    """What earlier callers asked of the registry."""

    def __getattr__(self, name):
        return getattr(surfaces.SURFACES, name)

    def names(self):
        return [n for n in surfaces.SURFACES.names() if not surfaces.SURFACES.is_built_in(n)]


def Objective(name="wsr", min_rates=None, energy=None):
    config = {"objective": name, "qos": {"min_rates": min_rates}, "energy": energy or {}}
    return objectives.OBJECTIVES.from_config(config)


class RegisteredCsi:
    def __new__(cls, name=None, options=None):
        return cls.from_keys({"name": name, **(options or {})})

    @staticmethod
    def from_keys(keys):
        from risbeam.physics.link import NO_MODEL, _csi_from

        return _csi_from({"csi": {**keys, "eta": 0.0}}) if keys.get("name") else NO_MODEL


def renewed(link):
    surface, objective, csi = link.surface, link.objective, link.csi_model
    if isinstance(surface, dict):
        surface = {"name": "ideal"} | _flattened(surface)
    if isinstance(objective, dict):
        objective = {"name": "wsr"} | _flattened(objective)
    return {
        "surface": surfaces.SURFACES.from_config({"surface": surface}),
        "objective": objectives.OBJECTIVES.from_config({"objective": objective}),
        "csi_model": RegisteredCsi.from_keys(_flattened(csi)) if isinstance(csi, dict) else csi,
    }


def _old_attribute(self, name):
    if name in ("gain_db", "phase_deg"):
        return ()
    raise AttributeError(name)


surfaces.Surface.__getattr__ = _old_attribute
surfaces.Surface.warnings = lambda self: []
surfaces.Surface.registered = property(lambda self: not surfaces.SURFACES.is_built_in(self.name))
_O = objectives.Objective
_O.is_sum_rate = property(lambda self: self.name == "wsr")
_O.is_on_rates = property(lambda self: isinstance(self, objectives.OnRates))
_O.needs_floors = property(lambda self: isinstance(self, objectives.WithMinRates))
_O.built_in = property(lambda self: self)
_O.energy = property(lambda self: self.options)
