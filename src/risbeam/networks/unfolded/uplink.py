"""Rates, their gradient and the precoder, from the uplink that is dual to the downlink.

With MMSE receivers the uplink's rates are a closed form in H and K power shares, and the downlink
reaches the same rates with the same total power, so the ascent needs no W. Users and antennas are
the leading axes, which makes each small matrix product a few long vector operations.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.physics.rates import squared_magnitude


class Uplink(NamedTuple):
    """`scaled` (K, M, ...) is D H, with D^2 = diag(`gain`) (K, ...), the users' power over noise.

    `error` (K, K, ...) is the MMSE matrix E = (I + D H H^H D)^-1 and `mse` (K, ...) its diagonal.
    """

    gain: Tensor
    scaled: Tensor
    error: Tensor
    mse: Tensor


def dual_uplink(H: Tensor, gain: Tensor) -> Uplink:
    """The uplink of H (K, M, ...) for positive `gain` (K, ...)."""
    scaled = H * (gain * gain.rsqrt())[:, None]
    error = _inverse_of_identity_plus((scaled[:, None] * scaled.conj().resolve_conj()).sum(2))
    return Uplink(gain, scaled, error, _diagonal(error))


def weighted_rate(uplink: Uplink, weights: Tensor) -> Tensor:
    """-sum_k q_k ln E_kk in nats, (...)."""
    return -(weights * uplink.mse.log()).sum(0)


def rate_gradient(uplink: Uplink, weights: Tensor) -> tuple[Tensor, Tensor]:
    """d weighted_rate / d conj(H) = T H (K, M, ...), and T's diagonal (K, ...).

    T = D E diag(q / mse) E D. Its diagonal measures how sharply the rate bends in each user's row.
    """
    root = uplink.gain * uplink.gain.rsqrt()
    mixing = _product(uplink.error * (root[:, None] * (weights / uplink.mse)), uplink.error)
    return _product(mixing, uplink.scaled), _diagonal(mixing) * root


def downlink_precoder(uplink: Uplink, weights: Tensor) -> Tensor:
    """W^T (K, M, ...) up to scale, for W = H^H D E diag(q / mse)^(1/2).

    It has the uplink's rates wherever the power shares are stationary.
    """
    receivers = _product(uplink.error, uplink.scaled).conj()
    return receivers * (weights.sqrt() * uplink.mse.rsqrt())[:, None]


def _product(left: Tensor, right: Tensor) -> Tensor:
    """The matrix product over the two leading axes."""
    total = left[:, :1] * right[0]
    for inner in range(1, len(right)):
        total = torch.addcmul(total, left[:, inner, None], right[inner])
    return total


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.real.diagonal().movedim(-1, 0).contiguous().clamp_min(1e-12)


def _inverse_of_identity_plus(gram: Tensor) -> Tensor:
    """(I + gram)^-1 for a positive semidefinite `gram` (K, K, ...)."""
    users = len(gram)
    if users == 2:
        first, second, cross = gram[0, 0].real, gram[1, 1].real, gram[0, 1]
        determinant = 1 + first + second + (first * second - squared_magnitude(cross)).relu()
        adjugate = torch.stack([1 + gram[1, 1], -cross, -gram[1, 0], 1 + gram[0, 0]])
        return (adjugate * determinant.reciprocal()).unflatten(0, (2, 2))
    # Gauss-Jordan elimination in place of the matrix. No pivot is below 1, so none is sought.
    identity = torch.eye(users, device=gram.device).view(users, users, *[1] * (gram.ndim - 2))
    matrix = gram + identity
    for k, unit in enumerate(identity):
        pivot = matrix[k, k].real.clamp_min(1)
        column = matrix[:, k] * (1 - unit) - unit
        row = (matrix[k] * (1 - unit) + unit) / pivot
        matrix = matrix * ((1 - unit)[:, None] * (1 - unit)) - column[:, None] * row
    return matrix
