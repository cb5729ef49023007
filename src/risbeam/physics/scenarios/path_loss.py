"""Path loss between two nodes: free space, a power law, and 3GPP TR 38.901, Table 7.4.1-1."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.part import Level

LIGHT_SPEED = 299_792_458.0
Loss = Literal["free_space", "power_law", "umi_los", "umi_nlos", "indoor_los", "indoor_nlos"]
STANDARD_CARRIERS_GHZ = (0.5, 100.0)
UMI_DISTANCES, UMI_HEIGHTS, INDOOR_DISTANCES = (10.0, 5000.0), (1.5, 22.5), (1.0, 150.0)
Range = tuple[float, float]
# It stands for an infinite Rician factor.
LINE_OF_SIGHT = 1e30
RicianFactor = Annotated[
    float, Field(ge=0), BeforeValidator(lambda k: LINE_OF_SIGHT if k in (math.inf, "inf") else k)
]


def path_gain(distance: Tensor, reference_db: float, exponent: float) -> Tensor:
    """beta(d) = beta_0 d^-p, as a power ratio, for d in metres."""
    return 10 ** (reference_db / 10) * distance**-exponent


def require_loss(key: str, gain_db: float, remedy: str) -> None:
    """Papers print the loss at 1 m, whose sign is the other one."""
    if gain_db > 0:
        raise InputError(
            f"{key}={gain_db:g} would amplify the wave; a loss at 1 m is negative, so write "
            f"{-gain_db:g}. For the gain of antennas, use {remedy}"
        )


@dataclass(frozen=True)
class Propagation:
    """One kind of link. `blockage` is the probability that it carries nothing."""

    loss: Loss = "free_space"
    reference_gain_db: Level = -35.6
    exponent: Annotated[float, Field(ge=0, le=10)] = 2.2
    extra_loss_db: Level = 0.0
    rician_factor: RicianFactor | None = None
    blockage: Annotated[float, Field(ge=0, le=1)] = 0.0

    @property
    def own_factor(self) -> float | None:
        """Its Rician factor, or None if it takes the site's."""
        return 0.0 if self.rician_factor is None and "nlos" in self.loss else self.rician_factor

    def gain(self, distance: Tensor, heights: tuple[Tensor, Tensor], carrier_ghz: float) -> Tensor:
        """The power ratio between isotropic antennas, for `distance` and `heights` in metres."""
        if self.loss == "free_space":
            at_one_metre = 20 * math.log10(LIGHT_SPEED / (4 * math.pi * carrier_ghz * 1e9))
            gain = path_gain(distance, at_one_metre, 2)
        elif self.loss == "power_law":
            gain = path_gain(distance, self.reference_gain_db, self.exponent)
        else:
            model = _umi_db if self.loss.startswith("umi") else _indoor_db
            clear, obstructed = model(distance, heights, carrier_ghz)
            gain = 10 ** (-(clear.maximum(obstructed) if "nlos" in self.loss else clear) / 10)
        return gain * 10 ** (-self.extra_loss_db / 10)

    def check(
        self, key: str, carrier_ghz: float, distance: Range, ground: Range, lower: Range
    ) -> None:
        """For the ranges of the distance, the ground distance and the lower end's height."""
        held = []
        if self.loss.startswith("umi"):
            held = [
                ("a ground distance", "m", ground, UMI_DISTANCES),
                ("a height of the link's lower end", "m", lower, UMI_HEIGHTS),
            ]
        elif self.loss.startswith("indoor"):
            held = [("a distance", "m", distance, INDOOR_DISTANCES)]
        if held:
            held.append(("a carrier", "GHz", (carrier_ghz, carrier_ghz), STANDARD_CARRIERS_GHZ))
        for subject, unit, (least, most), (low, high) in held:
            if least < low or most > high:
                raise InputError(
                    f"{key}.loss={self.loss} holds for {subject} of {low:g} to {high:g} {unit}, "
                    f"but this site has {least if least < low else most:.4g} {unit}"
                )


def _umi_db(distance: Tensor, heights: tuple[Tensor, Tensor], ghz: float) -> tuple[Tensor, Tensor]:
    """Street canyon, with and without a line of sight. The higher end is the base station."""
    high, low = heights[0].maximum(heights[1]), heights[0].minimum(heights[1])
    along_ground = 4 * (high - 1) * (low - 1) * ghz * 1e9 / LIGHT_SPEED
    breakpoint_squared = along_ground**2 + (high - low) ** 2
    decades, carrier = distance.log10(), math.log10(ghz)
    near = 32.4 + 21 * decades + 20 * carrier
    far = 32.4 + 40 * decades + 20 * carrier - 9.5 * breakpoint_squared.log10()
    obstructed = 22.4 + 35.3 * decades + 21.3 * carrier - 0.3 * (low - 1.5)
    return torch.where(distance**2 <= breakpoint_squared, near, far), obstructed


def _indoor_db(distance: Tensor, heights: object, ghz: float) -> tuple[Tensor, Tensor]:
    """Office, with and without a line of sight."""
    decades, carrier = distance.log10(), math.log10(ghz)
    return 32.4 + 17.3 * decades + 20 * carrier, 17.3 + 38.3 * decades + 24.9 * carrier
