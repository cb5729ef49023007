"""The scenario of Fig. 2 in H. Guo, Y.-C. Liang and S. Xiao, "Intelligent Reflecting Surface
Configuration With Historical Channel Observations", IEEE Wireless Commun. Lett., 2020.

Its values are those of the authors' repository, guohuayan/IRS_opt_statistical_CSI. The gains are
relative to the noise. A place fixes the angles and the mean power of each path.
"""

import math

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import Channels
from risbeam.physics.seeds import fading_of

AMPLITUDE, RICIAN_FACTOR, USER_GAIN = 1.0081, 10.0, 2.0
MAX_PATHS = 100


def draw(
    samples: int,
    generator: torch.Generator,
    elements: int = 40,
    antennas: int = 4,
    users: int = 1,
    surfaces: int = 2,
    paths: int = 5,
) -> Channels:
    """All arrays are rows at half-wavelength spacing, and every angle is uniform."""
    counts = {"elements": elements, "antennas": antennas, "users": users, "surfaces": surfaces}
    for key, count in counts.items():
        require(type(count) is int and count >= 1, f"system.{key}", "1 or more", count)
    usable = type(paths) is int and 1 <= paths <= MAX_PATHS
    require(usable, "system.paths", f"from 1 to {MAX_PATHS}", paths)
    shared = f"a multiple of the {surfaces} surfaces, which share them equally"
    require(elements % surfaces == 0, "system.elements", shared, elements)

    def steering(count: int, *shape: int) -> Tensor:
        angle = math.tau * torch.rand(samples, *shape, 1, generator=generator)
        return torch.exp(1j * math.pi * angle.sin() * torch.arange(count))

    def scattered(like: Tensor) -> Tensor:
        return torch.randn(like.shape, generator=fading_of(generator), dtype=torch.complex64)

    each = elements // surfaces
    sight = steering(each, surfaces, 1).mT @ steering(antennas, surfaces, 1).conj()
    towards_users = steering(each, users, surfaces, paths)
    powers = torch.empty(samples, users, surfaces, 1, paths).exponential_(generator=generator)
    powers = USER_GAIN * powers / powers.sum(-1, keepdim=True)
    G = (math.sqrt(RICIAN_FACTOR) * sight + scattered(sight)) / math.sqrt(1 + RICIAN_FACTOR)
    Hr = (powers.sqrt() * scattered(powers)) @ towards_users
    return Channels(AMPLITUDE * G.flatten(1, 2), Hr.flatten(2))
