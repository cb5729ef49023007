"""The scenario of T. Jiang, H. V. Cheng and W. Yu, "Learning to Reflect and to Beamform for
Intelligent Reflecting Surface with Implicit Channel Estimation", IEEE JSAC 39(7), 2021.

The surface stands at the origin, in the y-z plane, and the AP's antennas lie along x.
"""

import math
from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from risbeam.errors import require
from risbeam.keys.validation import checked_value
from risbeam.physics.channels import Channels
from risbeam.physics.scenarios.path_loss import path_gain
from risbeam.physics.seeds import fading_of

# The gain at 1 m in dB, and the exponent of the distance.
RIS_LOSS, DIRECT_LOSS = (-30.0, 2.2), (-32.6, 3.67)


def draw(
    samples: int,
    generator: torch.Generator,
    elements: int = 100,
    antennas: int = 8,
    users: int = 3,
    columns: int = 10,
    direct: bool = True,
    ap_position: Sequence[float] = (100.0, -100.0, 0.0),
    user_x: Sequence[float] = (5.0, 35.0),
    user_y: Sequence[float] = (-35.0, 35.0),
    user_z: float = -20.0,
    rician_factor: float = 10.0,
) -> Channels:
    """Positions are in metres; the users are uniform over the ranges `user_x` and `user_y`."""
    counts = {"elements": elements, "antennas": antennas, "users": users, "columns": columns}
    for key, count in counts.items():
        require(type(count) is int and count >= 1, f"system.{key}", "1 or more", count)
    rician_factor = checked_value(NonNegativeFloat, rician_factor, "system.rician_factor")
    ap = torch.tensor(checked_value(tuple[float, float, float], ap_position, "system.ap_position"))
    ranges = [
        checked_value(tuple[float, float], user_x, "system.user_x"),
        checked_value(tuple[float, float], user_y, "system.user_y"),
        [checked_value(float, user_z, "system.user_z")] * 2,
    ]
    low, high = torch.tensor(ranges).T
    places = low + (high - low) * torch.rand(samples, users, 3, generator=generator)
    element = torch.arange(elements)

    def towards(points: Tensor) -> Tensor:
        """The surface's phases (..., N) towards `points` (..., 3), at half-wavelength spacing."""
        _, y, z = (points / points.norm(dim=-1, keepdim=True))[..., None].unbind(-2)
        return math.pi * (element % columns * y + element // columns * z)

    def scattered(*shape: int) -> Tensor:
        return torch.randn(samples, *shape, generator=fading_of(generator), dtype=torch.complex64)

    def rician(sight: Tensor, distance: Tensor) -> Tensor:
        mixed = math.sqrt(rician_factor) * torch.exp(1j * sight) + scattered(*sight.shape[-2:])
        return (path_gain(distance, *RIS_LOSS) / (1 + rician_factor)).sqrt() * mixed

    from_ap = -math.pi * torch.arange(antennas) * ap[0] / ap.norm()
    G = rician(towards(ap)[:, None] + from_ap, ap.norm())
    Hr = rician(towards(places), places.norm(dim=-1, keepdim=True))
    if not checked_value(bool, direct, "system.direct"):
        return Channels(G, Hr)
    gain = path_gain((places - ap).norm(dim=-1, keepdim=True), *DIRECT_LOSS)
    return Channels(G, Hr, gain.sqrt() * scattered(users, antennas))


# The paper gives the uplink pilots a noise of their own.
draw.pilot_noise_dbm = -100.0  # type: ignore[attr-defined]
