"""Precoders W (..., M, K R) for users with R antennas each, at unit power and unit noise.

H is (..., K R, M). The squares of W sum to 1 over `axes`: its last two, or its last three where
subcarriers share the power.

In the dual uplink user k sends through V_k. So V is (..., K, R, R), with the same sum of squares.
Both directions reach the same rates, and there the best receiver follows from H alone.
"""

import math

import torch
from torch import Tensor

from risbeam.physics.precoders import (
    gain_into_range,
    normalise_power,
    positive,
    root,
    uplink_powers,
)
from risbeam.physics.rates import log_det_rates, squared_magnitude

Axes = tuple[int, ...]
ITERATIONS = 25
# The share of the power that starts on all streams alike. A stream that has none never gets any.
SEED_POWER = 1e-3


def best_precoder(
    H: Tensor, weights: Tensor, axes: Axes = (-2, -1), start: Tensor | None = None
) -> Tensor:
    """The W of the highest weighted sum rate found, also from `start`. `weights` (K,) set R."""
    if len(weights) == 1:
        return water_filling(H, axes)
    exact = _in_range(H, axes)
    # Beams outside the rows' span reach nobody, so many antennas cost no more than K R.
    basis = torch.linalg.qr(exact.detach().mH).Q
    exact, weights = exact @ basis, weights.to(exact.real) / weights.max()
    V = _starts(exact.detach(), weights, axes)
    if start is not None:
        V = torch.cat([V, uplink_of(exact, basis.mH @ start, weights, axes)[None]])
    W = weighted_mmse(exact, V, weights, axes)
    rates = log_det_rates(exact, W, H.shape[-2] // len(weights)) @ weights
    best = rates[..., None, None].sum(axes, keepdim=True).argmax(0, keepdim=True)
    return (basis @ W.take_along_dim(best, 0)[0]).to(H.dtype)


def water_filling(H: Tensor, axes: Axes = (-2, -1)) -> Tensor:
    """The best W for one user: the power max(0, level - 1 / gain) on each singular mode of H."""
    exact = _in_range(H, axes)
    if min(H.shape[-2:]) == 1:
        gains = squared_magnitude(exact).sum((-2, -1), keepdim=True)
        return (exact.mH * root(_filled(gains, axes) / gains.clamp_min(1e-30))).to(H.dtype)
    left, values, right = torch.linalg.svd(exact, full_matrices=False)
    return (right.mH * root(_filled(values[..., None, :] ** 2, axes)) @ left.mH).to(H.dtype)


def weighted_mmse(
    H: Tensor, V: Tensor, weights: Tensor, axes: Axes, iterations: int = ITERATIONS
) -> Tensor:
    """W after `iterations` from the uplink's V. Each never lowers the weighted sum rate.

    The MMSE receivers of one direction, weighted by their inverse errors, send in the other.
    Weighting in both directions keeps it fast at high SNR, where plain WMMSE stalls.
    """
    users, antennas = V.shape[-3:-1]
    scale = weights.sqrt().repeat_interleave(antennas)
    for _ in range(iterations):
        sent = _through(H, V)
        errors = _errors(sent)
        beams = _whitened((errors @ sent).unflatten(-2, (users, antennas)), _own(errors, users))
        W = normalise_power(beams.flatten(-3, -2).mH * scale, axes)
        V = uplink_of(H, W, weights, axes)
    return W


def uplink_of(H: Tensor, W: Tensor, weights: Tensor, axes: Axes) -> Tensor:
    """V from the users' weighted MMSE receivers of W."""
    users, received = len(weights), H @ W
    own = _own(received, users)
    antennas = own.shape[-1]
    others = 1 - torch.eye(users, device=H.device).repeat_interleave(antennas, 1)[:, None]
    receivers = _errors(received.unflatten(-2, (users, antennas)) * others) @ own
    V = _whitened(receivers.mH, _plus_identity(own.mH @ receivers)).mH
    V = normalise_power((V * weights.sqrt()[:, None, None]).flatten(-3, -2), axes)
    return V.unflatten(-2, (users, antennas))


def uplink_slopes(H: Tensor, V: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The dual uplink's rates (..., K) in nats, and their weighted sum's slopes by H* and V*."""
    sent, blocks = _through(H, V), V.shape[-3:-1]
    if sent.shape[-2] == 1:
        snr = squared_magnitude(sent).sum(-1)
        nats, pull = snr.log1p(), sent * (weights / (1 + snr))[..., None]
    else:
        errors = _errors(sent)
        own, beams = _own(errors, blocks[0]), (errors @ sent).unflatten(-2, blocks)
        if blocks[1] == 1:
            nats, beams = -positive(own.real[..., 0, 0]).log(), beams * (1 / positive(own.real))
        else:
            nats, beams = -torch.linalg.slogdet(own)[1], torch.linalg.solve_ex(own, beams)[0]
        pull = errors @ (beams * weights[..., None, None]).flatten(-3, -2)
    pull, H = pull.unflatten(-2, blocks), H.unflatten(-2, blocks)
    if blocks[1] == 1:
        return nats, (V * pull).flatten(-3, -2), (H * pull.conj()).sum(-1, keepdim=True)
    return nats, (V @ pull).flatten(-3, -2), H @ pull.mH


def downlink_of(H: Tensor, V: Tensor) -> Tensor:
    """The W with the power of V that gives each stream its error in the uplink."""
    if V.shape[-1] > 1:
        # Turned so that a user's streams do not disturb each other. Its rate stays the same.
        V = V @ torch.linalg.eigh(_own(_errors(_through(H, V).detach()), V.shape[-3]))[1]
    sent = _through(H, V)
    errors = _errors(sent)
    beams, powers = (errors @ sent).mH, squared_magnitude(V).sum(-2).flatten(-2)
    crosstalk = squared_magnitude(errors) * (1 - torch.eye(sent.shape[-2], device=H.device))
    noise = squared_magnitude(beams).sum(-2) + crosstalk.sum(-1)
    balance = torch.diag_embed(noise + 1e-60) - crosstalk
    return beams * root(torch.linalg.solve_ex(balance, powers[..., None]).result).mT


def _starts(H: Tensor, weights: Tensor, axes: Axes) -> Tensor:
    """Two V: on the best set of the users' singular modes, and on all of them alike."""
    each = H.unflatten(-2, (len(weights), -1))
    gains, modes = torch.linalg.eigh(each @ each.mH)
    strongest = (gains * weights[:, None]).amax((-2, -1), keepdim=True)
    share, antennas = _filled(strongest, axes), gains.shape[-1]
    powers = uplink_powers(_through(H, modes) * share.sqrt(), weights.repeat_interleave(antennas))
    even = torch.full_like(gains, 1 / math.prod(gains.shape[axes[0] :]))
    chosen = share * powers.view_as(gains) + SEED_POWER * even
    return modes * torch.stack([chosen, even]).sqrt()[..., None, :]


def _filled(gains: Tensor, axes: Axes) -> Tensor:
    floors = 1 / gains.clamp_min(1e-30)
    lowest = floors.flatten(axes[0]).sort().values
    # The level if the lowest n floors are under water. That of the right n is the least.
    levels = (1 + lowest.cumsum(-1)) / torch.ones_like(lowest).cumsum(-1)
    return (levels.amin(-1)[(..., *(None,) * len(axes))] - floors).relu()


def _in_range(H: Tensor, axes: Axes) -> Tensor:
    exact = H.to(torch.complex128)
    return exact * gain_into_range(squared_magnitude(exact.detach()).sum(axes, keepdim=True))


def _through(H: Tensor, V: Tensor) -> Tensor:
    """Each stream's channel V_k^H H_k, (..., K R, M)."""
    if V.shape[-1] == 1:
        return V[..., 0].conj() * H
    return (V.mH @ H.unflatten(-2, V.shape[-3:-1])).flatten(-3, -2)


def _errors(sent: Tensor) -> Tensor:
    """The covariance of the streams' errors behind MMSE receivers."""
    return torch.linalg.inv_ex(_plus_identity(sent @ sent.mH)).inverse


def _own(matrix: Tensor, users: int) -> Tensor:
    """The blocks (..., K, R, R) on the diagonal of (..., K R, K R)."""
    blocks = matrix.unflatten(-1, (users, -1)).unflatten(-3, (users, -1))
    return blocks.diagonal(0, -4, -2).movedim(-1, -3)


def _whitened(rows: Tensor, covariance: Tensor) -> Tensor:
    if covariance.shape[-1] == 1:
        return rows * positive(covariance.real).rsqrt()
    lower = torch.linalg.cholesky_ex((covariance + covariance.mH) / 2).L
    return torch.linalg.solve_triangular(lower, rows, upper=False)


def _plus_identity(matrix: Tensor) -> Tensor:
    return matrix + torch.eye(matrix.shape[-1], device=matrix.device)


def aimed_basis(observers: Tensor, aim: Tensor) -> Tensor:
    """B (..., M, M), such that B times a W for H B favours or avoids the `observers` (..., E, M).

    With multipliers on what they receive, the power limit becomes tr(W^H Q W), and B B^H is
    proportional to Q^-1. Here Q = level I - sum_e sinh(aim_e) u_e^H u_e, for their unit rows u_e
    and `aim` (..., E, 1). The level keeps Q positive definite.
    """
    rows, antennas = normalise_power(observers, (-1,)), observers.shape[-1]
    wanted = rows.mH @ (aim.sinh() * rows)
    level = 1 + torch.linalg.eigvalsh(wanted)[..., -1:, None].relu()
    lower = torch.linalg.cholesky_ex(level * torch.eye(antennas, device=aim.device) - wanted).L
    return normalise_power(torch.linalg.inv_ex(lower).inverse.mH) * math.sqrt(antennas)
