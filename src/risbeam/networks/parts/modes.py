"""The channels in a form free of the antenna basis, and of the scale that N and power set."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.networks.parts.elements import Elements, direction, elements_of
from risbeam.physics.channels import Channels
from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude

# Outside this range of peak SNR single precision loses the rates, so the phases are designed for
# its nearer end.
SNR_RANGE = (1e-2, 1e6)
# An eigenvalue of G^H G below this share of the largest is rounding error.
WEAKEST_MODE = 1e-6
TINY = 1e-30


@dataclass(frozen=True)
class ModalChannels:
    """H = `direct` + `reach` * mean_n(c_n reflection_n), in the eigenmodes of G^H G.

    `adjoint` (L, K M, N) holds conj(c_n), each row with a mean square near 1. `reach` and `direct`
    are (K, M, 1, L), strongest mode first. `leakage` (K, 1, L) is the variance of H's error,
    `weights` (K, 1, 1) sum to 1, and `overlap` (L, K, K) is the squared correlation of Hr's rows.
    A group counts as one element, and a cascade's rows and columns stand in for G's and Hr's.
    `floors` (K, 1, 1) are those of `Objective.floors`, and the columns of `modes` (L, M, M) are
    the modes at the antennas.
    """

    adjoint: Tensor
    reach: Tensor
    direct: Tensor | None
    leakage: Tensor | None
    weights: Tensor
    overlap: Tensor
    elements: Elements
    floors: Tensor | None
    floors_are_enough: bool
    modes: Tensor

    def pull(self, aim: Tensor) -> Tensor:
        """x_n = <c_n, z>, (L, P, N), for P aims z (K, M, P, L)."""
        return torch.bmm(aim.flatten(0, 1).permute(2, 1, 0).contiguous(), self.adjoint)

    def channel(self, reflection: Tensor) -> Tensor:
        """H (K, M, P, L) for P sets of coefficients (L, P, N)."""
        total = torch.bmm(reflection, self.adjoint.mH).permute(2, 1, 0).contiguous()
        H = total.unflatten(0, self.reach.shape[:2]) * (self.reach / reflection.shape[-1])
        return H if self.direct is None else H + self.direct


class _Paths(NamedTuple):
    """`cascade` (L, K, M, N) and its `reach` (L, K, M) in the modes; `direct` at the antennas."""

    cascade: Tensor
    reach: Tensor
    direct: Tensor | None
    overlap: Tensor
    modes: Tensor


@torch.no_grad()
def in_eigenmodes(normalised: Channels, link: Link) -> ModalChannels:
    """Restate channels that are at unit power and unit noise."""
    response = link.response
    elements = elements_of(response, normalised.tensors[0].device)
    has_links = response.ideal and not (link.surface.grouped or normalised.shape.cascaded)
    paths = _from_links if has_links else _from_cascade
    cascade, reach, direct, overlap, modes = paths(normalised, link, elements)
    peak = reach.amax((1, 2))
    if direct is not None:
        direct = direct.to(torch.complex128) @ modes.to(torch.complex128) * _user_phase(overlap)
        peak = peak.maximum(direct.abs().amax((1, 2)))
    wanted = peak
    if link.objective.charges_power:
        # The phases are for the power that will be sent, when the users share the elements.
        snr = (reach.amax(2) / normalised.users).square()
        wanted = peak * link.objective.likely_share(snr, link, normalised.elements).sqrt()
    limit = (wanted.clamp(SNR_RANGE[0] ** 0.5, SNR_RANGE[1] ** 0.5) / peak)[:, None, None]
    leakage = None
    if link.eta > 0:
        power = None if response.ideal else reach.new_tensor([response.typical_power])
        variance = effective_error_variance(normalised.to(torch.complex128), link.eta, power)
        leakage = _samples_last(variance * limit[..., 0] ** 2).float()
    weights = link.objective.weights(link.user_weights(normalised.users))
    floors = link.objective.floors(normalised.users)
    return ModalChannels(
        adjoint=cascade.flatten(1, 2).conj_physical_(),
        reach=_samples_last(reach * limit).float(),
        direct=None if direct is None else _samples_last(direct * limit).to(torch.complex64),
        leakage=leakage,
        weights=(weights / weights.sum()).to(cascade.real)[:, None, None],
        overlap=squared_magnitude(overlap),
        elements=elements,
        floors=None if floors is None else floors.to(cascade.real)[:, None, None],
        floors_are_enough=link.objective.floors_are_enough,
        modes=modes,
    )


def _from_links(normalised: Channels, link: Link, elements: Elements) -> _Paths:
    G = normalised.G.to(torch.complex64)
    row_size, Hr = _unit_rows(normalised.Hr)
    overlap = Hr @ Hr.mH / normalised.elements
    mode_size, modes = _eigenmodes(G, first_user=Hr[:, :1] @ G)
    G = G @ elements.reflection(modes / mode_size[:, None])
    cascade = (Hr * _user_phase(overlap))[:, :, None] * G.mT.contiguous()[:, None]
    reach = normalised.elements * row_size[..., None] * mode_size[:, None]
    return _Paths(cascade, reach, normalised.Hd, overlap, modes)


def _from_cascade(normalised: Channels, link: Link, elements: Elements) -> _Paths:
    paths = link.surface.group_sums(normalised.as_cascade().cascade).transpose(1, 2)
    _, users, groups, antennas = paths.shape
    row_size, rows = _unit_rows(paths.flatten(2))
    overlap = rows @ rows.mH / rows.shape[-1]
    rows = rows.unflatten(2, (groups, antennas))
    mode_size, modes = _eigenmodes(rows.flatten(1, 2), first_user=rows[:, :1].sum(2))
    size = abs(elements.scale)
    towards = modes / mode_size[:, None] * (elements.scale / size)
    cascade = (rows.flatten(1, 2) @ towards).unflatten(1, (users, groups))
    cascade = cascade * _user_phase(overlap)[..., None]
    reach = groups * size * row_size[..., None] * mode_size[:, None]
    direct = normalised.Hd
    if elements.centre:
        direct = elements.centre * paths.sum(2) + (0 if direct is None else direct)
    return _Paths(cascade.mT.contiguous(), reach, direct, overlap, modes)


def _eigenmodes(G: Tensor, first_user: Tensor) -> tuple[Tensor, Tensor]:
    """Each mode's root mean square gain (L, M) and its vector (L, M, M), strongest first.

    A mode has a free phase, and rounding flips the eigensolver's choice. Measuring it from
    `first_user` (L, 1, M) makes the result independent of element order and antenna basis.
    """
    power, modes = torch.linalg.eigh(G.mH @ G)
    power, modes = power.maximum(WEAKEST_MODE * power[:, -1:]).clamp_min(TINY), modes.flip(-1)
    return (power.flip(-1) / G.shape[-2]).sqrt(), modes * direction(first_user @ modes).conj()


def _user_phase(overlap: Tensor) -> Tensor:
    """(L, K, 1): each user's free phase is measured from the first user too."""
    return direction(overlap[:, 0, :, None])


def _unit_rows(Hr: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's root mean square (L, K), in double precision, and the rows divided by it."""
    parts = torch.view_as_real(Hr.resolve_conj())
    size = torch.linalg.vector_norm(parts, dim=(-2, -1), dtype=torch.float64)
    size = (size / Hr.shape[-1] ** 0.5).clamp_min(TINY)
    return size, (Hr * size.reciprocal().to(Hr.dtype)[..., None]).to(torch.complex64)


def _samples_last(values: Tensor) -> Tensor:
    """(L, ...) to (..., 1, L), which broadcasts over candidates."""
    return values.movedim(0, -1).unsqueeze(-2).contiguous()
