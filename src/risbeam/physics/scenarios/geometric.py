"""`system=geometric`: Rician channels for a `Site`. A wave's phase falls with the distance."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.scenarios.path_loss import Propagation
from risbeam.physics.scenarios.site import Pose, Site


def draw(samples: int, generator: torch.Generator, **keys: Any) -> Channels:
    """Each surface reflects once, and its elements follow those of the one before."""
    site = Site.from_keys(keys)
    site.check()
    users = site.place_users(samples, generator)[..., None, :]  # (L, K, 1, 3)
    ap, antennas = site.ap.centre, site.antenna_offsets()
    at_ap = at_surface = None
    if site.correlation != "none":
        at_ap = _root(site.antennas, site.ap.columns or site.antennas, site.ap.spacing)
        at_surface = _root(site.elements_each, site.width, site.spacing)

    def faded(
        link: Propagation, sight: Tensor, rows: Tensor | None, columns: Tensor | None
    ) -> Tensor:
        """(L, A, B) around `sight` (..., A, B), whose magnitude is the root of the mean power."""
        shape = sight.shape[-2:]
        scattered = torch.randn(samples, *shape, generator=generator, dtype=torch.complex64)
        scattered = scattered if rows is None else rows @ scattered
        scattered = scattered if columns is None else scattered @ columns
        factor = site.rician_factor if link.own_factor is None else link.own_factor
        sight = sight.to(torch.complex64) / math.sqrt(1 + factor)
        # All the rows of G share one path, and each user has its own.
        paths = 1 if link is site.ap_ris else site.users
        is_open = torch.rand(samples, paths, 1, generator=generator) >= link.blockage
        return scattered.mul_(sight.abs()).add_(math.sqrt(factor) * sight).mul_(is_open)

    G, Hr = [], []
    for surface in site.surfaces:
        elements = site.element_offsets(surface)
        towards_ap = _sight(site, site.ap_ris, surface, elements[:, None], ap, antennas)
        G.append(faded(site.ap_ris, towards_ap, at_surface, at_ap))
        towards_users = _sight(site, site.ris_user, surface, elements, users, torch.zeros(3))
        Hr.append(faded(site.ris_user, towards_users, None, at_surface))
    Hd = None
    if site.direct:
        sight = _sight(site, site.ap_user, site.ap, antennas, users, torch.zeros(3))
        Hd = faded(site.ap_user, sight, None, at_ap)
    return Channels(torch.cat(G, 1), torch.cat(Hr, 2), Hd)


def element_gain(site: Site, cosine: Tensor) -> Tensor:
    """An element's power gain, for the cosine of the angle from the surface's normal."""
    if site.element_pattern == "isotropic":
        return torch.ones_like(cosine)
    facing = cosine.abs() if site.two_sided else cosine.clamp_min(0)
    # An area A that is seen at an angle has the gain 4 pi A cos / wavelength^2.
    return (
        facing.sign() if site.element_pattern == "front" else 4 * math.pi * site.spacing**2 * facing
    )


def _sight(
    site: Site, link: Propagation, array: Pose, offsets: Tensor, centre: Tensor, others: Tensor
) -> Tensor:
    """From `array`'s `offsets` to the `others` around `centre`, (..., 3) each."""
    ray = centre - array.centre
    if site.wavefront == "spherical":
        ray = ray + others - offsets
    distance = path = ray.norm(dim=-1)
    if site.wavefront == "plane":
        path = distance + torch.einsum("...i,...i", ray / distance[..., None], others - offsets)
    gain = link.gain(distance, (array.centre[2], centre[..., 2]), site.carrier_ghz)
    if array is not site.ap:
        gain = gain * element_gain(site, ray @ array.axes[0] / distance)
    return torch.polar(gain.sqrt().expand_as(path), -math.tau * path / site.wavelength)


def correlation_matrix(count: int, columns: int, spacing: float) -> Tensor:
    """sinc(2 d / wavelength) between the elements of a planar array, under isotropic scattering.

    E. Bjornson and L. Sanguinetti, IEEE Wireless Commun. Lett. 10(4), 2021.
    """
    places = Pose(0, 0, 0).offsets(count, columns, spacing)
    return torch.sinc(2 * torch.cdist(places, places, compute_mode="donot_use_mm_for_euclid_dist"))


@functools.lru_cache(maxsize=4)
def _root(count: int, columns: int, spacing: float) -> Tensor:
    """The symmetric root, which does not depend on the eigenvectors that the solver picks."""
    values, vectors = torch.linalg.eigh(correlation_matrix(count, columns, spacing))
    return (vectors * values.clamp_min(0).sqrt() @ vectors.T).to(torch.complex64)
