"""Everything that defines the beamforming problem besides the channels."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.keys.identity import identity_of
from risbeam.keys.placement import Config, at, flat_config, leaves, within
from risbeam.physics.channels import CascadedChannels, Channels, Shape, check_sizes, scaled
from risbeam.physics.csi import PERFECT, Csi, GaussianError, RegisteredCsi
from risbeam.physics.objective import OBJECTIVES, SUM_RATE, Objective
from risbeam.physics.response import Response
from risbeam.physics.surface import IDEAL, SURFACES, Surface
from risbeam.physics.surface_kind import PASSIVE, SurfaceKind

MAX_BITS = 4
MAX_LEVEL_DBM = 300.0


@dataclass(frozen=True)
class Link:
    """The problem as a method sees it: phase resolution (None is continuous), power, noise and
    the users' weights, with its three parts `surface`, `objective` and `csi`.

    A table sets `bits` itself, to as many as can name its states. `eta` or `csi_model` gives `csi`.
    """

    bits: int | None = 2
    power_dbm: float = 5.0
    noise_dbm: float = -117.45
    weights: tuple[float, ...] | None = None
    eta: float = field(default=0.0, metadata=at("csi.eta"))
    surface: Surface = field(default=IDEAL, metadata=at("surface"))
    objective: Objective = field(default=SUM_RATE, metadata=at("objective"))
    csi_model: RegisteredCsi = field(default_factory=RegisteredCsi, metadata=at("csi"))

    format_1_fields = "bits power_dbm noise_dbm weights eta"

    def __post_init__(self) -> None:
        if self.surface.name == "table":
            object.__setattr__(self, "bits", (len(self.surface.gain_db) - 1).bit_length())
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(self.weights))
        usable = self.surface.name == "table" or self.bits in (None, *range(1, MAX_BITS + 1))
        require(usable, "system.bits", f"1 to {MAX_BITS} or null", self.bits)
        for key, level in (("power_dbm", self.power_dbm), ("noise_dbm", self.noise_dbm)):
            require(abs(level) <= MAX_LEVEL_DBM, f"system.{key}", "within ±300 dBm", level)
        require(0 <= self.eta < math.inf, "csi.eta", "zero or more", self.eta)
        if name := self.csi_model.name:
            require(
                self.eta == 0, "csi.eta", f"0 with csi={name}, which has its own error", self.eta
            )
        if self.weights is not None:
            usable = all(0 <= q < math.inf for q in self.weights) and sum(self.weights) > 0
            require(usable, "system.weights", "non-negative and not all zero", list(self.weights))

    @property
    def levels(self) -> int | None:
        """B, the number of states that an element can take."""
        return None if self.bits is None else len(self.surface.gain_db) or 2**self.bits

    @cached_property
    def response(self) -> Response:
        """How the surface's elements answer their controls."""
        return self.surface.response(self.levels)

    @property
    def kind(self) -> SurfaceKind:
        return self.surface.kind

    def as_passive(self, elements: int) -> "Link":
        """For the channels of `kind.as_passive`, in which a second side is further rows."""
        if self.kind is PASSIVE:
            return self
        surface = Surface(group=self.surface.group, columns=self.surface.width(elements))
        return replace(self, surface=surface, noise_dbm=self.power_dbm)

    @property
    def csi(self) -> Csi:
        if self.csi_model.name:
            return self.csi_model.model
        return GaussianError(self.eta) if self.eta > 0 else PERFECT

    @cached_property
    def as_known(self) -> "Link":
        """The problem that a method gets, together with what is known of the channels."""
        known: Link = self.csi.link_for_method(self, robust=True)
        return known

    @property
    def part_names(self) -> dict[str, str]:
        """The choice of each part, by its config key."""
        csi = self.csi_model.name or ("imperfect" if self.eta > 0 else "perfect")
        return {"objective": self.objective.name, "surface": self.surface.name, "csi": csi}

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
        self.weight_list(shape.users)
        self.surface.group_count(shape.elements)
        self.objective.check(shape.users)
        if self.kind is not PASSIVE:
            self.kind.check(shape, self)
            expected = f"perfect or imperfect with surface={self.surface.name}"
            require(not self.csi_model.name, "csi", expected, self.csi_model.name)
        self.csi.check(shape, self)
        _ = self.response  # A registered surface is checked when it is first used.

    def config(self) -> Config:
        """Under the keys that users type."""
        config = {k: v for k, v in flat_config(self, "system").items() if within(k, "system")}
        csi: Config = {"eta": self.eta}
        if self.csi_model.name:
            csi |= {"name": self.csi_model.name, **self.csi_model.options}
        config |= dict(leaves({"csi": csi})) | self.surface.config()
        config["objective"] = self.objective.name
        config |= {f"energy.{key}": value for key, value in self.objective.energy.items()}
        floors = self.objective.min_rates
        return config | ({"qos.min_rates": list(floors)} if floors else {})

    def identity(self) -> dict[str, Any]:
        """As a store and a checkpoint hold it. Minimum rates count only if they constrain."""
        if self.objective.needs_floors:
            return identity_of(self)
        return identity_of(replace(self, objective=replace(self.objective, min_rates=None)))

    def own_code(self) -> list[str]:
        """The digests of those of its parts that are a user's code."""
        names = self.part_names
        digests = (table.digest(names[table.key]) for table in (OBJECTIVES, SURFACES))
        return [digest for digest in (*digests, self.csi.own_code()) if digest]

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
        gain = self.gain
        if isinstance(channels, CascadedChannels):
            return scaled(channels, gain, gain)
        if incident := self.kind.incident_gain(self):
            return scaled(
                Channels(channels.G * incident, *channels.tensors[1:]), gain / incident, gain
            )
        peak = torch.view_as_real(channels.G.resolve_conj()).abs().amax((-3, -2, -1))
        peak = torch.where(peak > 0, peak, 1.0)[..., None, None]
        direct = None if channels.Hd is None else channels.Hd * gain
        return Channels(channels.G * (1 / peak), channels.Hr * (peak * gain), direct)

    fold = normalise  # Its name in the first releases.
