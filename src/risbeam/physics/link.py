"""Everything that defines the beamforming problem besides the channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from risbeam.errors import InputError, require, require_within_limit
from risbeam.keys.placement import Config, as_lists
from risbeam.keys.validation import checked_value
from risbeam.physics.channels import MAX_SHARED, MAX_SIZES, Channels, Shape, check_sizes
from risbeam.physics.csi import CSI_MODELS, Csi, TrainingChannels
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.objectives import OBJECTIVES, Objective
from risbeam.physics.objectives.wsr import SUM_RATE
from risbeam.physics.part import Sections, require_level
from risbeam.physics.response import Response
from risbeam.physics.surfaces import SURFACES, Surface
from risbeam.physics.surfaces.ideal import IDEAL

MAX_BITS = 4
# A noise above this is no receiver's: the gains were divided by the real one.
HIGHEST_THERMAL_NOISE_DBM = -30.0
SYSTEM_KEYS = ("bits", "power_dbm", "noise_dbm", "weights")
# They say what the axes of the channels mean, and count only away from their defaults.
LAYOUT_KEYS = ("subcarriers", "user_antennas", "observers")


@dataclass(frozen=True)
class Link:
    """The problem as a method sees it: phase resolution (None is continuous), power, noise and
    the users' weights, with its three parts `surface`, `objective` and `csi`.

    Give a part by its name, or as a dictionary of `name` and its keys. `eta` is `csi.eta`.
    A table sets `bits` itself, to as many as can name its states. The rows of the channels are
    `user_antennas` for each user, and then the `observers`. The `subcarriers` share the power.
    """

    bits: int | None = 2
    power_dbm: float = 5.0
    noise_dbm: float = -117.45
    weights: tuple[float, ...] | None = None
    eta: float = 0.0
    surface: Surface = field(default=IDEAL, hash=False)
    objective: Objective = field(default=SUM_RATE, hash=False)
    csi: Csi = field(default=PERFECT, hash=False)
    subcarriers: int | None = None
    user_antennas: int = 1
    observers: int = 0

    def __post_init__(self) -> None:
        vars(self).update(_parts_from({**vars(self), "system": vars(self)}, self.eta))
        if states := self.surface.own_states:
            object.__setattr__(self, "bits", (states - 1).bit_length())
        elif self.surface.continuous:
            object.__setattr__(self, "bits", None)
        usable = states > 0 or self.bits in (None, *range(1, MAX_BITS + 1))
        require(usable, "system.bits", f"1 to {MAX_BITS} or null", self.bits)
        require_level("system.power_dbm", self.power_dbm)
        require_level("system.noise_dbm", self.noise_dbm)
        for key, size in self._sizes.items():
            least = 0 if key == "observers" else 1
            require(size >= least, f"system.{key}", f"{least} or more", size)
            most = MAX_SHARED if key == "subcarriers" else MAX_SIZES["users"]
            require_within_limit(f"system.{key}", size, most)
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(self.weights))
            usable = all(0 <= q < math.inf for q in self.weights) and sum(self.weights) > 0
            require(usable, "system.weights", "non-negative and not all zero", list(self.weights))

    @classmethod
    def from_config(cls, config: Sections) -> "Link":
        """From the sections of a config. Missing ones have their defaults; others are ignored."""
        given, hints = config.get("system", {}), Link.__annotations__
        keys = (key for key in (*SYSTEM_KEYS, *LAYOUT_KEYS) if key in given)
        system = {key: checked_value(hints[key], given[key], f"system.{key}") for key in keys}
        usual = {"surface": IDEAL, "objective": "wsr", "csi": {}}
        return cls(**system, **_parts_from({**usual, **config}, 0.0))

    @classmethod
    def from_identity(cls, stored: Sections) -> "Link":
        """The inverse of `identity`."""

        def keys(part: str, **usual: object) -> Config:
            own = dict(stored.get(part, {}))
            options: Config = own.pop("options", {}) | own.pop("energy", {})
            return usual | own | options

        config = {"system": stored, "csi": keys("csi_model", eta=stored["eta"])}
        config |= {"surface": keys("surface", name="ideal")}
        return cls.from_config(config | {"objective": keys("objective", name="wsr")})

    def config(self) -> Config:
        """Under the keys that users type."""
        system = {f"system.{key}": as_lists(getattr(self, key)) for key in SYSTEM_KEYS}
        system |= {f"system.{key}": size for key, size in self._sizes.items()}
        return system | self.csi.config() | self.surface.config() | self.objective.config()

    def identity(self) -> Config:
        """As a store and a checkpoint hold it. Minimum rates count only if they constrain."""
        parts = {"surface": self.surface, "objective": self.objective, "csi_model": self.csi}
        named = {key: own for key, part in parts.items() if (own := part.identity())}
        return {key: getattr(self, key) for key in (*SYSTEM_KEYS, "eta")} | named | self._sizes

    @property
    def _sizes(self) -> dict[str, int]:
        sizes = {key: getattr(self, key) for key in LAYOUT_KEYS}
        return {key: size for key, size in sizes.items() if size != getattr(Link, key)}

    @cached_property
    def layout(self) -> dict[str, str]:
        """How it goes beyond one channel to users of one antenna, with the setting that says so."""
        layout = {key: f"system.{key}={size}" for key, size in self._sizes.items()}
        return layout | ({"draws": f"csi={self.csi.name}"} if self.csi.has_draws else {})

    @property
    def shares_setting(self) -> bool:
        """Whether channels and W have the axis S."""
        return bool(self.subcarriers) or self.csi.has_draws

    @property
    def power_axes(self) -> tuple[int, ...]:
        """The axes of W over which its squares sum to at most 1."""
        return (-3, -2, -1) if self.subcarriers else (-2, -1)

    def streams(self, rows: int) -> int:
        """K R: the columns of W, and the users' rows, for channels with that many `rows`."""
        return rows - self.observers

    def users(self, rows: int) -> int:
        """K, for channels with that many `rows`."""
        return self.streams(rows) // self.user_antennas

    def own_code(self) -> list[str]:
        """The names of those of its parts that are a user's code."""
        marks = OBJECTIVES.mark(self.objective.name), SURFACES.mark(self.surface.name)
        return [mark for mark in (*marks, self.csi.own_code()) if mark]

    @property
    def levels(self) -> int | None:
        """B, the number of states that an element can take."""
        return None if self.bits is None else self.surface.own_states or 2**self.bits

    @property
    def states_key(self) -> str:
        """The setting that decides the states, for a message."""
        own = self.surface.own_states or self.surface.continuous
        return f"surface={self.surface.name}" if own else f"system.bits={self.bits}"

    @property
    def states_word(self) -> str:
        """The same for a run's name."""
        return f"{self.levels} states" if self.surface.own_states else f"b={self.bits or 'cont'}"

    @cached_property
    def response(self) -> Response:
        """How the surface's elements answer their controls."""
        return self.surface.response(self.levels)

    def as_passive(self, elements: int) -> "Link":
        """For the channels of `surface.as_passive`, in which a second side is further rows."""
        if not self.surface.free_amplitudes:
            return self
        width = self.surface.width(elements) if self.surface.grouped else None
        surface = replace(IDEAL, group=self.surface.group, columns=width)
        return replace(self, surface=surface, noise_dbm=self.power_dbm)

    def learning_from(self, training: TrainingChannels) -> "Link":
        """With the channels from which its CSI model may learn."""
        if not self.csi.holds_out_training:
            return self
        return replace(self, csi=replace(self.csi, training=training))

    @cached_property
    def for_estimates(self) -> "Link":
        """For channels that have been estimated already, and so need no pilots."""
        return replace(self, csi=PERFECT) if self.csi.holds_out_training else self

    @cached_property
    def as_known(self) -> "Link":
        """The problem that a method gets, together with what is known of the channels."""
        known: Link = self.csi.link_for_method(self, robust=True)
        return known

    @property
    def power_mw(self) -> float:
        return 10 ** (self.power_dbm / 10)

    @property
    def gain(self) -> float:
        """The amplitude of the whole power over that of the noise."""
        return 10 ** ((self.power_dbm - self.noise_dbm) / 20)

    def check(self, shape: Shape) -> None:
        """Refuse sizes that the weights, the groups or the minimum rates do not fit."""
        check_sizes(shape.elements, shape.antennas, shape.users)
        self._check_layout(shape)
        self.weight_list(self.users(shape.users))
        self.surface.group_count(shape.elements)
        self.objective.check(self.users(shape.users))
        self.surface.check(shape, self)
        self.csi.check(shape, self)
        _ = self.response  # Making it checks a user's `reflection`.

    def _check_layout(self, shape: Shape) -> None:
        streams = self.streams(shape.users)
        if streams < 1 or streams % self.user_antennas:
            raise InputError(
                f"channels with {shape.users} rows do not hold whole users with "
                f"system.user_antennas={self.user_antennas} and system.observers={self.observers}"
            )
        if self.objective.needs_observers and not self.observers:
            raise InputError(
                f"objective={self.objective.name} needs system.observers: how many of the last "
                "rows of a file's Hr and Hd are observers, or how many system=geometric places"
            )
        if self.surface.free_amplitudes and (setting := next(iter(self.layout.values()), None)):
            raise InputError(f"surface={self.surface.name} is not defined for {setting}")
        if self.csi.has_draws:
            expected = f"null with csi={self.csi.name}"
            require(self.subcarriers is None, "system.subcarriers", expected, self.subcarriers)
        else:
            expected = f"{shape.shared or 'null'} for these channels"
            agrees = self.subcarriers == shape.shared
            require(agrees, "system.subcarriers", expected, self.subcarriers)

    def weight_list(self, users: int) -> tuple[float, ...]:
        """q; 1/K each unless given."""
        if not (weights := self.weights):
            return (1 / users,) * users
        expected = f"one weight for each of the {users} users"
        require(len(weights) == users, "system.weights", expected, list(weights))
        return weights

    def user_weights(self, users: int) -> Tensor:
        """q (K,), in double precision."""
        return torch.tensor(self.weight_list(users), dtype=torch.float64)

    def normalise(self, channels: Channels) -> Channels:
        """The same problem at unit power and unit noise, and so safe in single precision.

        Each sample's G gets a largest entry of about 1, and Hr takes the rest of the scale.
        """
        return channels.normalised(self.gain, self.surface.incident_gain(self))


def _parts_from(config: Sections, eta: float) -> Config:
    """The fields of a link that are its parts. `eta` counts unless the keys of `csi` have one."""
    csi = config["csi"]
    if not (isinstance(csi, Csi) and csi.eta == eta):
        csi = CSI_MODELS.from_config({**config, "csi": _csi_keys(csi, eta)})
    surface, objective = SURFACES.from_config(config), OBJECTIVES.from_config(config)
    return {"surface": surface, "objective": objective, "csi": csi, "eta": csi.eta}


def _csi_keys(given: object, eta: float) -> Config:
    """Without the name of another model, eta chooses between the perfect and the imperfect one."""
    if isinstance(given, Csi):
        own = given.estimates or given.has_draws
        given = {"name": given.name, **given.options} if own else None
    keys = dict(given) if isinstance(given, Mapping) else {"name": given}
    name, eta = keys.get("name"), checked_value(float, keys.get("eta", eta), "csi.eta")
    require(eta >= 0, "csi.eta", "zero or more", eta)
    if name == "statistical":
        return keys | {"eta": eta}
    keys = {key: value for key, value in keys.items() if key not in Csi.foreign_keys}
    if name in (None, "perfect", "imperfect"):
        require(eta > 0 or name != "imperfect", "csi.eta", "above 0 with csi=imperfect", eta)
        return keys | {"name": "imperfect" if eta else "perfect", "eta": eta}
    require(eta == 0, "csi.eta", f"0 with csi={name}, which has its own error", eta)
    return keys
