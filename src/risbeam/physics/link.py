"""Everything that defines the beamforming problem besides the channels."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.keys.placement import Config, at, flat_config, within
from risbeam.physics.channels import CascadedChannels, Channels, Shape, scaled
from risbeam.physics.objective import SUM_RATE, Objective
from risbeam.physics.response import Response
from risbeam.physics.surface import IDEAL, Surface

MAX_BITS = 4
MAX_LEVEL_DBM = 300.0

_response = lru_cache(maxsize=64)(Response)


@dataclass(frozen=True)
class Link:
    """Phase resolution (None is continuous), power, noise, user weights and CSI error.

    It also holds the surface and the objective. A table sets `bits` itself, to as many as can name
    its states.
    """

    bits: int | None = 2
    power_dbm: float = 5.0
    noise_dbm: float = -117.45
    weights: tuple[float, ...] | None = None
    eta: float = field(default=0.0, metadata=at("csi.eta"))
    surface: Surface = field(default=IDEAL, metadata=at("surface"))
    objective: Objective = field(default=SUM_RATE, metadata=at("objective"))

    def __post_init__(self) -> None:
        if self.surface.name == "table":
            object.__setattr__(self, "bits", (len(self.surface.gain_db) - 1).bit_length())
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(self.weights))
        allowed_bits = (None, *range(1, MAX_BITS + 1))
        require(self.bits in allowed_bits, "system.bits", f"1 to {MAX_BITS} or null", self.bits)
        for key, level in (("power_dbm", self.power_dbm), ("noise_dbm", self.noise_dbm)):
            require(abs(level) <= MAX_LEVEL_DBM, f"system.{key}", "within ±300 dBm", level)
        require(0 <= self.eta < math.inf, "csi.eta", "zero or more", self.eta)
        if self.weights is not None:
            usable = all(0 <= q < math.inf for q in self.weights) and sum(self.weights) > 0
            require(usable, "system.weights", "non-negative and not all zero", list(self.weights))

    @property
    def levels(self) -> int | None:
        """B, the number of states that an element can take."""
        return None if self.bits is None else len(self.surface.gain_db) or 2**self.bits

    @cached_property
    def response(self) -> Response:
        return _response(self.surface, self.levels)

    @property
    def power_mw(self) -> float:
        return 10 ** (self.power_dbm / 10)

    @property
    def gain(self) -> float:
        """The amplitude of the whole power over that of the noise."""
        return 10 ** ((self.power_dbm - self.noise_dbm) / 20)

    def check(self, shape: Shape) -> None:
        """Refuse sizes that the weights, the groups or the minimum rates do not fit."""
        self.weight_list(shape.users)
        self.surface.group_count(shape.elements)
        self.objective.check(shape.users)

    def config(self) -> Config:
        """Under the keys that users type."""
        flat = flat_config(self, "system")
        config = {key: value for key, value in flat.items() if within(key, "system", "csi")}
        config |= self.surface.config() | {"objective": self.objective.name}
        floors = self.objective.min_rates
        return config | ({"qos.min_rates": list(floors)} if floors else {})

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
        peak = torch.view_as_real(channels.G.resolve_conj()).abs().amax((-3, -2, -1))
        peak = torch.where(peak > 0, peak, 1.0)[..., None, None]
        direct = None if channels.Hd is None else channels.Hd * gain
        return Channels(channels.G * (1 / peak), channels.Hr * (peak * gain), direct)

    fold = normalise  # Its name in the first releases.
