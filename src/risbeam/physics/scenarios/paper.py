"""The paper's geometry, path loss and Rician fading."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from risbeam.errors import require
from risbeam.keys.identity import identity_of
from risbeam.physics.channels import Channels, Shape, check_sizes
from risbeam.physics.scenarios.path_loss import path_gain, require_loss
from risbeam.physics.seeds import fading_of
from risbeam.physics.surfaces import array_width

PAPER_SCENARIO = "paper"


@dataclass(frozen=True)
class Scenario:
    """Positions are (x, y) in metres, all at one height. Gains are in dB at 1 m."""

    elements: int = 50
    antennas: int = 4
    users: int = 2
    columns: int | None = None
    direct: bool = False
    ap_position: tuple[float, float] = (0.0, 0.0)
    ris_position: tuple[float, float] = (50.0, 0.0)
    user_centre: tuple[float, float] = (50.0, 10.0)
    user_radius: NonNegativeFloat = 2.0
    rician_factor: NonNegativeFloat = 10.0
    reference_gain_db: float = -35.6
    path_loss_exponent: NonNegativeFloat = 2.2
    direct_reference_gain_db: float = -32.6
    direct_path_loss_exponent: NonNegativeFloat = 3.67
    user_positions: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        check_sizes(self.elements, self.antennas, self.users)
        for key in ("reference_gain_db", "direct_reference_gain_db"):
            require_loss(f"system.{key}", getattr(self, key), "system.power_dbm")
        array_width(self.elements, self.columns)
        apart = self.ap_position != self.ris_position
        require(apart, "system.ris_position", "away from the AP", self.ris_position)
        nodes = (self.ap_position, self.ris_position)
        if self.user_positions is None:
            clear = all(math.dist(node, self.user_centre) > self.user_radius for node in nodes)
            require(clear, "system.user_radius", "short of the AP and the RIS", self.user_radius)
            return
        places = [list(place) for place in self.user_positions]
        expected = f"one [x,y] for each of the {self.users} users in system.users"
        require(len(places) == self.users, "system.user_positions", expected, places)
        clear = not set(nodes) & set(self.user_positions)
        require(clear, "system.user_positions", "away from the AP and the RIS", places)

    site = None

    def draw(self, samples: int, generator: torch.Generator) -> Channels:
        # Points of the plane are complex numbers x + jy.
        ap, ris = complex(*self.ap_position), complex(*self.ris_position)
        area, turn = torch.rand(2, samples, self.users, 1, generator=generator, dtype=torch.float64)
        offset = torch.polar(self.user_radius * area.sqrt(), 2 * math.pi * turn)
        users = complex(*self.user_centre) + offset
        if self.user_positions is not None:
            places = [[complex(*place)] for place in self.user_positions]
            users = torch.tensor(places, dtype=torch.complex128).expand_as(users)
        column = torch.arange(self.elements) % self.column_count

        def scattered(*shape: int) -> Tensor:
            return torch.randn(
                samples, *shape, generator=fading_of(generator), dtype=torch.complex64
            )

        def rician(from_ris: Tensor, rows: int) -> Tensor:
            distance = from_ris.abs()
            gain = path_gain(distance, self.reference_gain_db, self.path_loss_exponent)
            spread = (gain / (1 + self.rician_factor)).sqrt()
            angle = math.pi * column * from_ris.real / distance
            sight = torch.polar(spread * math.sqrt(self.rician_factor), angle)
            return sight.to(torch.complex64) + spread.float() * scattered(rows, self.elements)

        # The AP's array faces the RIS, so all its antennas share one line of sight.
        G = rician(torch.tensor([[ap - ris]], dtype=torch.complex128), self.antennas)
        Hr = rician(users - ris, self.users)
        Hd = None
        if self.direct:
            loss = self.direct_reference_gain_db, self.direct_path_loss_exponent
            gain = path_gain((users - ap).abs(), *loss)
            Hd = gain.sqrt().float() * scattered(self.users, self.antennas)
        return Channels(G.mT.contiguous(), Hr, Hd)

    def with_users(self, users: int) -> "Scenario":
        return replace(self, users=users)

    def config(self) -> dict[str, Any]:
        return {"name": PAPER_SCENARIO, **asdict(self)}

    def identity(self) -> dict[str, Any]:
        return identity_of(replace(self, columns=self.column_count))

    def resized(self, elements: int) -> "Scenario":
        return replace(self, elements=elements)

    @property
    def shape(self) -> Shape:
        return Shape(self.elements, self.antennas, self.users, self.direct)

    @property
    def column_count(self) -> int:
        """Nx: by default the largest divisor of N up to 10."""
        return array_width(self.elements, self.columns)
