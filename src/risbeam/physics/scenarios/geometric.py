"""`system=geometric`: Rician channels for a `Site`. A wave's phase falls with the distance."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.scenarios.path_loss import LIGHT_SPEED, Propagation
from risbeam.physics.scenarios.site import Pose, Site
from risbeam.physics.seeds import fading_of

# The scattered waves of a wideband link arrive at this many delays.
ECHOES = 12


def draw(samples: int, generator: torch.Generator, **keys: Any) -> Channels:
    """Each surface reflects once, and its elements follow those of the one before."""
    site = Site.from_keys(keys)
    site.check()
    places = site.place_receivers(samples, generator)
    users, own = places[:, site.owners, None], site.row_offsets()[:, None]  # (L, rows, 1, 3)
    ap, antennas, fading = site.ap.centre, site.antenna_offsets(), fading_of(generator)
    at_ap = at_surface = None
    if site.correlation != "none":
        at_ap = _root(site.antennas, site.ap.columns or site.antennas, site.ap.spacing)
        at_surface = _root(site.elements_each, site.width, site.spacing)

    def faded(
        link: Propagation, sight: Tensor, path: Tensor, rows: Tensor | None, columns: Tensor | None
    ) -> Tensor:
        """(L, [S], A, B) around `sight` (..., A, B), whose square is the mean power."""
        shape = samples, ECHOES if site.subcarriers else 1, *sight.shape[-2:]
        scattered = torch.randn(shape, generator=fading, dtype=torch.complex64).squeeze(1)
        scattered = scattered if rows is None else rows @ scattered
        scattered = scattered if columns is None else scattered @ columns
        factor = site.rician_factor if link.own_factor is None else link.own_factor
        sight = sight.to(torch.complex64) / math.sqrt(1 + factor)
        # All the rows of G share one path, and each receiver has its own.
        paths = torch.tensor([0]) if link is site.ap_ris else site.owners
        chance = torch.rand(samples, int(paths[-1]) + 1, 1, generator=generator)
        is_open = chance[:, paths] >= link.blockage
        if site.subcarriers:
            scattered = (_echoes(site) @ scattered.flatten(2)).unflatten(2, shape[2:])
            sight, is_open = sight.unsqueeze(-3), is_open.unsqueeze(-3)
        gains = scattered.mul_(sight.abs()).add_(math.sqrt(factor) * sight).mul_(is_open)
        # Each element has its own delay, so a beam squints away from the carrier.
        return gains.mul_(site.delayed(path)) if site.subcarriers else gains

    G, Hr = [], []
    for surface in site.surfaces:
        elements = site.element_offsets(surface)
        towards_ap = _sight(site, site.ap_ris, surface, elements[:, None], ap, antennas)
        G.append(faded(site.ap_ris, *towards_ap, at_surface, at_ap))
        towards_users = _sight(site, site.ris_user, surface, elements, users, own)
        Hr.append(faded(site.ris_user, *towards_users, None, at_surface))
    Hd = None
    if site.direct:
        sight = _sight(site, site.ap_user, site.ap, antennas, users, own)
        Hd = faded(site.ap_user, *sight, None, at_ap)
    return Channels(torch.cat(G, -2), torch.cat(Hr, -1), Hd)


def sight_towards(site: Site, points: Tensor) -> tuple[Tensor, Tensor]:
    """Rows of Hr (P, N) and Hd (P, M) to `points` (P, 3), for a beam pattern.

    They are lines of sight at the carrier, in free space, with the elements' pattern.
    """
    arrays = [(each, site.element_offsets(each)) for each in site.surfaces]
    *Hr, Hd = (
        _sight(site, Propagation(), *array, points.double()[:, None], torch.zeros(3))[0]
        for array in (*arrays, (site.ap, site.antenna_offsets()))
    )
    return torch.cat(Hr, -1), Hd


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
) -> tuple[Tensor, Tensor]:
    """Gain and length from `array`'s `offsets` to the `others` around `centre`, (..., 3) each."""
    ray = centre - array.centre
    if site.wavefront == "spherical":
        ray = ray + others - offsets
    distance = path = ray.norm(dim=-1)
    if site.wavefront == "plane":
        path = distance + torch.einsum("...i,...i", ray / distance[..., None], others - offsets)
    gain = link.gain(distance, (array.centre[2], centre[..., 2]), site.carrier_ghz)
    if array is not site.ap:
        gain = gain * element_gain(site, ray @ array.axes[0] / distance)
    return torch.polar(gain.sqrt().expand_as(path), -math.tau * path / site.wavelength), path


def _echoes(site: Site) -> Tensor:
    """(S, ECHOES), for echoes of equal power at the quantiles of an exponential delay profile."""
    delays = -torch.log1p(-(torch.arange(ECHOES, dtype=torch.float64) + 0.5) / ECHOES)
    detours = delays / delays.std(correction=0) * site.delay_spread_ns * 1e-9 * LIGHT_SPEED
    return site.delayed(detours[None])[:, 0] / math.sqrt(ECHOES)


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
