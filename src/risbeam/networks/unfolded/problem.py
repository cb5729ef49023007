"""The channels in a form that is free of N, of scale and of the antenna basis."""

import cmath
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.networks.unfolded.grid import grid_offset
from risbeam.physics.channels import Channels
from risbeam.physics.estimation import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude

# Outside this range of peak SNR single precision loses the rates, so the phases are designed for
# its nearer end. The best phases hardly change out there.
SNR_RANGE = (1e-2, 1e6)
TINY = 1e-30


@dataclass(frozen=True)
class Problem:
    """H = `direct` + `reach` * mean_n(`cascade`_n reflection_n), in the eigenmodes of G^H G.

    `cascade` (L, N, K M) has columns of mean square 1, and `adjoint` is its conjugate transpose.
    `reach` and `direct` are (K, M, 1, L); `leakage` (K, 1, L) is the variance of H's error;
    `weights` (K, 1, 1) sum to 1; `overlap` (L, K, K) is the correlation of the users' rows of Hr.
    """

    cascade: Tensor
    adjoint: Tensor
    reach: Tensor
    direct: Tensor | None
    leakage: Tensor | None
    weights: Tensor
    overlap: Tensor
    levels: int | None

    def pull(self, aim: Tensor) -> Tensor:
        """x_n = <c_n, z>, (L, P, N), for P aims z (K, M, P, L)."""
        return aim.flatten(0, 1).permute(2, 1, 0).contiguous() @ self.adjoint

    def reflected(self, reflection: Tensor) -> Tensor:
        """The surface's part of H, (K, M, P, L), for P sets of coefficients (L, P, N)."""
        total = (reflection @ self.cascade).permute(2, 1, 0).contiguous()
        return total.unflatten(0, self.reach.shape[:2]) * (self.reach / reflection.shape[-1])


def uplink_gain(share: Tensor, leakage: Tensor | None) -> Tensor:
    """Power over noise, where the power sent to other users leaks in through the CSI error."""
    return share if leakage is None else share / (1 + leakage * (1 - share))


@torch.no_grad()
def canonical_problem(folded: Channels, link: Link) -> Problem:
    """Restate channels that are at unit power and unit noise."""
    elements = folded.elements
    G = folded.G.to(torch.complex64)
    strength, modes = torch.linalg.eigh(G.mH @ G)
    strength, modes = strength.flip(-1), modes.flip(-1)
    strength = strength.maximum(1e-6 * strength[:, :1]).clamp_min(TINY) / elements
    turn = cmath.exp(-1j * grid_offset(link.levels))
    G = G @ (modes * (turn * strength.rsqrt())[:, None])

    Hr = folded.Hr
    row_size = torch.linalg.vector_norm(torch.view_as_real(Hr), dim=(-2, -1), dtype=torch.float64)
    row_size = row_size.clamp_min(TINY) / elements**0.5
    Hr = (Hr * row_size.reciprocal().to(Hr.real.dtype)[..., None]).to(torch.complex64)
    overlap = Hr @ Hr.mH / elements
    # A user's own phase is free: spend it on making the overlap with the first user real.
    user_phase = torch.where(overlap[:, 0] == 0, 1, overlap[:, 0].sgn())[..., None]
    cascade = ((Hr * user_phase)[:, :, None] * G.mT.contiguous()[:, None]).flatten(1, 2)

    reach = elements * row_size[..., None] * strength.sqrt()[:, None]
    peak = reach.amax((1, 2))
    direct = None
    if folded.Hd is not None:
        direct = folded.Hd.to(torch.complex128) @ modes.to(torch.complex128) * user_phase
        peak = peak.maximum(direct.abs().amax((1, 2)))
    limit = (peak.clamp(SNR_RANGE[0] ** 0.5, SNR_RANGE[1] ** 0.5) / peak)[:, None, None]
    leakage = None
    if link.eta > 0:
        variance = effective_error_variance(folded.to(torch.complex128), link.eta)
        leakage = _batch_last(variance * limit[..., 0] ** 2).float()
    weights = link.user_weights(folded.users)
    return Problem(
        cascade=cascade.mT,
        adjoint=cascade.conj().resolve_conj(),
        reach=_batch_last(reach * limit).float(),
        direct=None if direct is None else _batch_last(direct * limit).to(torch.complex64),
        leakage=leakage,
        weights=(weights / weights.sum()).to(strength)[:, None, None],
        overlap=squared_magnitude(overlap),
        levels=link.levels,
    )


def _batch_last(values: Tensor) -> Tensor:
    return values.movedim(0, -1).unsqueeze(-2).contiguous()
