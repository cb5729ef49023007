"""The site of `system=geometric`: where the AP, the surfaces and the users are, in metres."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from itertools import chain, combinations, product
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from risbeam.errors import InputError, require, require_within_limit
from risbeam.keys.validation import checked_settings
from risbeam.physics.band import subcarrier_offsets
from risbeam.physics.channels import MAX_SIZES, check_sizes
from risbeam.physics.scenarios.path_loss import LIGHT_SPEED, Propagation, RicianFactor, require_loss
from risbeam.physics.surfaces import array_width

GEOMETRIC = "geometric"
MAX_CORRELATED = 4096
MAX_WIDEBAND_GAINS = 2**25
# Above this, a number is more likely a band in MHz, such as 433 or 3500.
HIGHEST_LIKELY_CARRIER_GHZ = 400.0
LINKS = ("ap_ris", "ris_user", "ap_user")
# Keys that do nothing, and are no part of a job's key, while their switch is at its default.
SWITCHED = {
    "subcarriers": ("bandwidth_mhz", "delay_spread_ns"),
    "user_antennas": ("user_azimuth_deg",),
    "observers": ("observer", "each_observer"),
}
# The least and the greatest x, y and z, (2, 3).
Box = np.ndarray
Coordinate = tuple[float, float] | float
# A carrier in GHz, or a spacing in wavelengths.
Scale = Annotated[float, Field(ge=1e-3, le=1e4)]


@dataclass(frozen=True)
class Pose:
    """An array's centre, and where it faces: `azimuth_deg` from x towards y, `tilt_deg` upwards."""

    x: float
    y: float
    z: float
    azimuth_deg: float = 0.0
    tilt_deg: float = 0.0

    @property
    def centre(self) -> Tensor:
        return torch.tensor([self.x, self.y, self.z], dtype=torch.float64)

    @property
    def box(self) -> Box:
        return np.array([[self.x, self.y, self.z]] * 2)

    @property
    def axes(self) -> Tensor:
        """(3, 3): its normal, and right and up as someone in front of it sees them."""
        turn, tilt = math.radians(self.azimuth_deg), math.radians(self.tilt_deg)
        normal = [math.cos(turn) * math.cos(tilt), math.sin(turn) * math.cos(tilt), math.sin(tilt)]
        axes = torch.tensor([normal, [-math.sin(turn), math.cos(turn), 0]], dtype=torch.float64)
        return torch.cat([axes, torch.linalg.cross(*axes)[None]]).round(decimals=15)

    def depths(self, box: Box) -> Tensor:
        """(8,): how far in front of it each corner of `box` is."""
        return (torch.tensor([*product(*box.T)]) - self.centre) @ self.axes[0]

    def faces(self, box: Box) -> bool:
        depths = self.depths(box)
        return bool(depths.min() >= 0 and depths.max() > 0)

    def offsets(self, count: int, columns: int, pitch: float) -> Tensor:
        """(count, 3), from its centre: row by row from the top left, as a board is read."""
        index, (_, right, up) = torch.arange(count, dtype=torch.float64)[:, None], self.axes
        across, down = index % columns, index // columns
        return pitch * ((across - across.mean()) * right - (down - down.mean()) * up)


@dataclass(frozen=True)
class AccessPoint(Pose):
    """Its antennas are isotropic. `columns` of None makes them one row."""

    columns: PositiveInt | None = None
    spacing: Scale = 0.5


@dataclass(frozen=True)
class Region:
    """Each coordinate is a number, or the two ends of a uniform range."""

    x: Coordinate
    y: Coordinate
    z: Coordinate = 1.5

    @property
    def box(self) -> Box:
        return np.sort([np.broadcast_to(ends, 2) for ends in (self.x, self.y, self.z)]).T


@dataclass(frozen=True)
class Site:
    """The keys of conf/system/geometric.yaml."""

    ap: AccessPoint
    ris: Pose
    user: Region
    elements: int = 100
    antennas: int = 4
    users: int = 2
    columns: int | None = None
    direct: bool = False
    carrier_ghz: Scale = 3.5
    spacing: Scale = 0.5
    rician_factor: RicianFactor = 10.0
    correlation: Literal["none", "isotropic"] = "none"
    wavefront: Literal["plane", "spherical"] = "plane"
    element_pattern: Literal["aperture", "front", "isotropic"] = "aperture"
    two_sided: bool = False
    more_ris: tuple[Pose, ...] = ()
    each_user: tuple[Region, ...] = ()
    ap_ris: Propagation = field(default_factory=Propagation)
    ris_user: Propagation = field(default_factory=Propagation)
    ap_user: Propagation = field(default_factory=Propagation)
    allow: tuple[Literal["carrier", "behind"], ...] = ()
    subcarriers: PositiveInt | None = None
    bandwidth_mhz: PositiveFloat = 20.0
    delay_spread_ns: Annotated[float, Field(ge=0, le=1e5)] = 30.0
    user_antennas: PositiveInt = 1
    user_azimuth_deg: float = 90.0
    observers: NonNegativeInt = 0
    observer: Region = Region((35.0, 40.0), (-5.0, 5.0))
    each_observer: tuple[Region, ...] = ()

    def __post_init__(self) -> None:
        check_sizes(self.elements, self.antennas, self.users)
        rows = "system.users times system.user_antennas, plus system.observers"
        require_within_limit(rows, self.rows, MAX_SIZES["users"])
        shared = f"a multiple of the {len(self.surfaces)} surfaces, which share them equally"
        require(self.elements % len(self.surfaces) == 0, "system.elements", shared, self.elements)
        array_width(self.elements_each, self.columns)
        fits = self.antennas % (self.ap.columns or 1) == 0
        require(fits, "system.ap.columns", f"a divisor of M = {self.antennas}", self.ap.columns)
        for kind, count in (("user", self.users), ("observer", self.observers)):
            expected = f"empty, or one place for each of the {count} {kind}s in system.{kind}s"
            listed = len(getattr(self, f"each_{kind}"))
            require(listed in (0, count), f"system.each_{kind}", expected, listed)
        if self.correlation != "none" and self.elements_each > MAX_CORRELATED:
            raise InputError(
                f"system.correlation needs a matrix of {self.elements_each:,} squared entries, and "
                f"about {self.elements_each**2 * 32 / 1e9:,.1f} GB of memory; the limit is "
                f"{MAX_CORRELATED:,} elements on one surface"
            )
        if self.subcarriers:
            self._check_band(self.subcarriers)
        self._check_distances()

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Site":
        lists = {"more_ris": Pose, "each_user": Region, "each_observer": Region}
        places = {key: _places(kind, keys.get(key) or [], key) for key, kind in lists.items()}
        return checked_settings(cls, {**keys, **places}, "system")

    def keys(self) -> dict[str, Any]:
        """In one spelling, so that 1 and 1.0 are the same site."""
        keys = json.loads(json.dumps(asdict(self)))
        idle = {*self.switched_off, *chain(*self.switched_off.values())}
        return {k: value for k, value in keys.items() if k not in idle and (k != "allow" or value)}

    @property
    def switched_off(self) -> dict[str, tuple[str, ...]]:
        """The part of `SWITCHED` that does nothing here."""
        return {k: keys for k, keys in SWITCHED.items() if getattr(self, k) == getattr(Site, k)}

    @property
    def surfaces(self) -> tuple[Pose, ...]:
        return self.ris, *self.more_ris

    @property
    def regions(self) -> tuple[Region, ...]:
        return self.each_user or (self.user,) * self.users

    @property
    def receivers(self) -> dict[str, Region]:
        """The users and then the observers, by names such as "user 1"."""
        kinds = {"user": self.regions}
        kinds["observer"] = self.each_observer or (self.observer,) * self.observers
        return {f"{k} {n}": each for k, own in kinds.items() for n, each in enumerate(own, 1)}

    @property
    def rows(self) -> int:
        return self.users * self.user_antennas + self.observers

    @property
    def owners(self) -> Tensor:
        """(rows,): the receiver that each row of Hr and Hd belongs to."""
        counts = [self.user_antennas] * self.users + [1] * self.observers
        return torch.repeat_interleave(torch.tensor(counts))

    @property
    def links(self) -> dict[str, Propagation]:
        """Those that exist, by their keys."""
        return {key: getattr(self, key) for key in LINKS if key != "ap_user" or self.direct}

    @property
    def elements_each(self) -> int:
        return self.elements // len(self.surfaces)

    @property
    def width(self) -> int:
        return array_width(self.elements_each, self.columns)

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / (self.carrier_ghz * 1e9)

    def delayed(self, length: Tensor) -> Tensor:
        """(..., S, A, B): a subcarrier's phase beyond the carrier's, after `length` (..., A, B)."""
        offsets = subcarrier_offsets(self.subcarriers or 1, self.bandwidth_mhz * 1e6)
        angle = -math.tau / LIGHT_SPEED * offsets[:, None, None] * length.unsqueeze(-3)
        return torch.complex(angle.cos().float(), angle.sin().float())

    def element_offsets(self, surface: Pose) -> Tensor:
        return surface.offsets(self.elements_each, self.width, self.spacing * self.wavelength)

    def antenna_offsets(self) -> Tensor:
        columns = self.ap.columns or self.antennas
        return self.ap.offsets(self.antennas, columns, self.ap.spacing * self.wavelength)

    def row_offsets(self) -> Tensor:
        """(rows, 3), from their receivers' places. A user's antennas form one row."""
        array, count = Pose(0, 0, 0, self.user_azimuth_deg), self.user_antennas
        own = array.offsets(count, count, self.wavelength / 2).repeat(self.users, 1)
        return torch.cat([own, own.new_zeros(self.observers, 3)])

    def place_receivers(self, samples: int, generator: torch.Generator) -> Tensor:
        """(L, K + E, 3)."""
        low, high = torch.from_numpy(np.stack([each.box for each in self.receivers.values()], 1))
        return low + (high - low) * torch.rand(samples, len(low), 3, generator=generator).double()

    def users_behind(self) -> list[int]:
        """From 1: those on the other side of the surfaces than the AP."""
        behind = []
        for number, region in enumerate(self.regions, 1):
            sides = torch.cat(
                [each.depths(region.box) * each.depths(self.ap.box) for each in self.surfaces]
            )
            if (sides < 0).any() and (sides > 0).any():
                raise InputError(
                    f"with surface=star each user must keep to one side of every surface, but user "
                    f"{number} may be on either; move it with system.user or system.each_user"
                )
            behind += [number] if (sides < 0).any() else []
        return behind

    def check(self) -> None:
        """Refuse signs of a wrong unit, sign or direction, before any channel is made.

        A site that is only read from a store need not pass this.
        """
        if self.carrier_ghz > HIGHEST_LIKELY_CARRIER_GHZ and "carrier" not in self.allow:
            raise InputError(
                f"system.carrier_ghz={self.carrier_ghz:g} looks like MHz; give it in GHz, or add "
                "system.allow=[carrier] if you mean it"
            )
        for key, link in self.links.items():
            if link.loss == "power_law":
                remedy = f"a negative system.{key}.extra_loss_db"
                require_loss(f"system.{key}.reference_gain_db", link.reference_gain_db, remedy)
        if self.two_sided or self.element_pattern == "isotropic" or "behind" in self.allow:
            return
        for fault in self._unserved():
            raise InputError(
                f"{fault}, and a surface reflects only to its front; turn it with azimuth_deg, as "
                "in system.ris.azimuth_deg, or add system.allow=[behind] if you mean it"
            )

    def _unserved(self) -> Iterator[str]:
        """A user who is behind one surface may have another, or a direct link."""
        for number, surface in enumerate(self.surfaces):
            which = f"surface {number} of system.more_ris" if number else "system.ris"
            if not surface.faces(self.ap.box):
                yield f"the AP is behind {which}"
            if not self.direct and all(surface.depths(r.box).max() <= 0 for r in self.regions):
                yield f"all users are behind {which}"
        for name, region in () if self.direct else self.receivers.items():
            if not any(surface.faces(region.box) for surface in self.surfaces):
                yield f"{name} has no direct link, and may be behind every surface"

    def _check_band(self, subcarriers: int) -> None:
        most = f"in MHz, and at most the carrier of {self.carrier_ghz:g} GHz"
        fits = self.bandwidth_mhz <= 1e3 * self.carrier_ghz
        require(fits, "system.bandwidth_mhz", most, self.bandwidth_mhz)
        gains = subcarriers * self.elements * (self.antennas + self.rows)
        if gains > MAX_WIDEBAND_GAINS:
            raise InputError(
                f"one sample would have {gains:,} gains, and the limit is {MAX_WIDEBAND_GAINS:,}; "
                "lower system.subcarriers, system.elements or system.antennas"
            )

    def _check_distances(self) -> None:
        for one, other in combinations(self.surfaces, 2):
            place, apart = one.box[0].tolist(), (one.box != other.box).any()
            require(apart, "system.more_ris", "away from the other surfaces", place)
        for surface in self.surfaces:
            self._check_link("ap_ris", "the AP and a surface", self.ap.box, surface.box)
        for name, region in self.receivers.items():
            self._check_link("ap_user", f"the AP and {name}", self.ap.box, region.box)
            for each in self.surfaces:
                self._check_link("ris_user", f"a surface and {name}", each.box, region.box)

    def _check_link(self, key: str, names: str, first: Box, second: Box) -> None:
        nearest = np.maximum(np.maximum(first[0] - second[1], second[0] - first[1]), 0)
        furthest = np.maximum(first[1] - second[0], second[1] - first[0])
        distance, ground = ((math.hypot(*nearest[:n]), math.hypot(*furthest[:n])) for n in (3, 2))
        if distance[0] < self.wavelength:
            raise InputError(
                f"{names} are at one place, or may come within a wavelength "
                f"({self.wavelength:.3g} m) of each other; move one of them"
            )
        if link := self.links.get(key):
            lower = tuple(np.minimum(first[:, 2], second[:, 2]))
            link.check(f"system.{key}", self.carrier_ghz, distance, ground, lower)


def _places(kind: type, listed: Any, key: str) -> tuple[Any, ...]:
    """A list of poses or regions, from a list of dictionaries."""
    needed = {each.name for each in fields(kind) if each.default is MISSING}
    usable = isinstance(listed, list | tuple) and all(
        isinstance(each, dict) and needed <= each.keys() for each in listed
    )
    expected = f"a list of places with {', '.join(sorted(needed))}, such as [{{x:1,y:2,z:3}}]"
    require(usable, f"system.{key}", expected, listed)
    return tuple(checked_settings(kind, each, f"system.{key}") for each in listed)
