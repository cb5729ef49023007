"""The weighted rate and its gradient, in the closed form that the networks' steps need.

By the duality of `physics/precoders.py` they depend only on H and K power gains, so the ascent
needs no W. With D^2 = diag(gain), user k's rate is -ln E_kk, where E = (I + D H H^H D)^-1.

Users and antennas are the leading axes, so a small matrix product is a few long vector operations.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.physics.precoders import normalise_power

# Keeps every share positive, so that its square root has a gradient.
MIN_DEMAND = 1e-12
SHARE_STEPS = 2
# Outside this range W is designed for its nearer end, where it is matched or zero-forcing already.
SNR_RANGE = (1e-4, 1e10)


class Slope(NamedTuple):
    """The weighted rate f around H, in nats. Each field is (K, ...) but for `gradient`.

    `gradient` (K, M, ...) is df / d conj(H) = T H, for T = D E diag(q / mse) E D.
    `bend` is T's diagonal: how sharply f curves in each user's row of H.
    `demand` is df / d ln(gain), and `mse` is E's diagonal.
    """

    gradient: Tensor
    bend: Tensor
    demand: Tensor
    mse: Tensor


def weighted_rate(mse: Tensor, weights: Tensor) -> Tensor:
    """f = -sum_k q_k ln E_kk in nats, (...)."""
    return -(weights * mse.log()).sum(0)


def uplink_gain(share: Tensor, leakage: Tensor | None) -> Tensor:
    """Power over noise (K, ...): the other users' share leaks in through an error in H."""
    return share if leakage is None else share / (1 + leakage * (1 - share))


def wanted_share(slope: Slope, share: Tensor, leakage: Tensor | None) -> Tensor:
    """Shares (K, ...) in proportion to df / d ln(share); a stationary split is a fixed point."""
    demand = slope.demand
    if leakage is not None:
        demand = demand * (1 + leakage) / (1 + leakage * (1 - share))
    demand = demand.clamp_min(MIN_DEMAND)
    return demand / demand.sum(0)


def rate_slope(H: Tensor, gain: Tensor, weights: Tensor) -> Slope:
    """For H (K, M, ...), positive `gain` (K, ...) and `weights` that broadcast against it."""
    if len(H) == 2:
        return _two_user_slope(H, gain, weights)
    root = gain.sqrt()
    error, mse, receivers = _mmse(H * root[:, None])
    weighted = error * (root[:, None] * (weights / mse))
    gradient = _product(weighted, receivers)
    bend = (weighted * error.conj()).sum(1).real * root
    return Slope(gradient, bend, (gradient * H.conj()).sum(1).real, mse)


def wmmse_precoder(H: Tensor, share: Tensor, weights: Tensor, leakage: Tensor | None) -> Tensor:
    """W (L, M, K) at unit power for H (L, K, M), from shares and leakage (K, L).

    It refines the shares, and takes WMMSE's W = H^H D E diag(q / mse)^(1/2). That has the uplink's
    rates wherever the split of power is stationary.
    """
    H = H.to(torch.complex128).permute(1, 2, 0).contiguous()
    peak = torch.view_as_real(H.detach()).abs().amax((0, 1)).amax(-1).clamp_min(1e-100)
    limit = peak.clamp(SNR_RANGE[0] ** 0.5, SNR_RANGE[1] ** 0.5) / peak
    H, weights = H * limit, (weights / weights.sum()).to(H.device)[:, None]
    leakage = None if leakage is None else leakage * limit.clamp_max(1).square()
    for _ in range(SHARE_STEPS):
        share = wanted_share(rate_slope(H, uplink_gain(share, leakage), weights), share, leakage)
    _, mse, receivers = _mmse(H * uplink_gain(share, leakage).sqrt()[:, None])
    beams = receivers.conj() * (weights.sqrt() * mse.rsqrt())[:, None]
    return normalise_power(beams.permute(2, 1, 0))


def _two_user_slope(H: Tensor, gain: Tensor, weights: Tensor) -> Slope:
    """From f = (q_1 + q_2) ln det - q_1 ln load_2 - q_2 ln load_1, load_k = 1 + gain_k |h_k|^2."""
    conjugate = H.conj().resolve_conj()
    power = (H * conjugate).sum(1).real.contiguous()
    cross = (H[0] * conjugate[1]).sum(0)
    load = gain * power + 1
    both = gain[0] * gain[1]
    shared = both * (cross * cross.conj()).real
    # The floor is exact for parallel rows, and holds where the subtraction has lost its digits.
    inverse = (load[0] * load[1] - shared).maximum(load[0] + load[1] - 1).reciprocal()
    mse = load.flip(0) * inverse
    total = weights.sum()
    bend = gain * (total * mse - weights.flip(0) / load).relu()
    inverse = total * inverse
    coupling = cross * (-both * inverse)
    coupling = torch.stack([coupling, coupling.conj()])
    gradient = torch.addcmul(H * bend[:, None], coupling[:, None], H.flip(0))
    return Slope(gradient, bend, bend * power - shared * inverse, mse)


def _mmse(scaled: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """E (K, K, ...), its diagonal (K, ...) and the receivers E D H (K, M, ...), from D H."""
    gram = _product(scaled, scaled.conj().resolve_conj().transpose(0, 1))
    error = _inverse_of_identity_plus(gram)
    # Rounding must not let a user do better than it would with no interference.
    mse = _diagonal(error).maximum((1 + _diagonal(gram)).reciprocal())
    return error, mse, _product(error, scaled)


def _product(left: Tensor, right: Tensor) -> Tensor:
    """The matrix product over the two leading axes."""
    terms = zip(left[:, :, None].unbind(1), right.unbind(0), strict=True)
    total = torch.mul(*next(terms))
    for column, row in terms:
        total = torch.addcmul(total, column, row)
    return total


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.real.diagonal().movedim(-1, 0).contiguous()


def _inverse_of_identity_plus(gram: Tensor) -> Tensor:
    """(I + gram)^-1 for a positive semidefinite `gram` (K, K, ...), by Gauss-Jordan elimination."""
    users = len(gram)
    identity = torch.eye(users, dtype=gram.dtype, device=gram.device)
    identity = identity.view(users, users, *[1] * (gram.ndim - 2))
    matrix = gram + identity
    for k, unit in enumerate(identity):
        # No exact pivot is below 1, so none is sought.
        pivot = matrix[k, k].real.clamp_min(1)
        rest = 1 - unit
        row = torch.addcmul(unit, matrix[k], rest) * pivot.reciprocal()
        column = torch.addcmul(unit, matrix[:, k], -rest)
        matrix = torch.addcmul(matrix * (rest[:, None] * rest), column[:, None], row)
    return matrix
