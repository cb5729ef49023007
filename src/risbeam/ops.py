"""The equations of the problem, as building blocks for your own solver or network.

Everything here works at unit power and unit noise, as `link.normalise(channels)` gives. Each
function takes any leading axes, is differentiable, and keeps the precision of its input.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics import precoders, streams
from risbeam.physics.channels import Channels
from risbeam.physics.design import nearest_design
from risbeam.physics.link import Link
from risbeam.physics.rates import log_det_rates as _log_det_rates

__all__ = [
    "cascade",
    "effective_channel",
    "log_det_rates",
    "mmse",
    "mrt",
    "nearest_phase",
    "rates",
    "water_filling",
    "wmmse",
    "zero_forcing",
]


def cascade(channels: Channels) -> Tensor:
    """What each element adds to H, (L, N, K, M): entry [n, k, m] is Hr[k, n] G[n, m]."""
    return channels.as_cascade().cascade


def nearest_phase(phase: Tensor, link: Link) -> Tensor:
    """The phases (L, N) nearest to `phase` that the surface can take; it has no gradient.

    The elements of a group take the state nearest to their mean phase.
    """
    return nearest_design(torch.as_tensor(phase).detach(), None, link).phase


def effective_channel(channels: Channels, phase: Tensor, amplitude: Tensor | float = 1.0) -> Tensor:
    """H = Hd + Hr diag(amplitude exp(j phase)) G, (L, K, M), for `phase` (L, N) in radians.

    `channels` may also be a cascade. With subcarriers or draws, H is (L, S, K, M).
    """
    reflection = (amplitude * torch.exp(1j * torch.as_tensor(phase))).to(channels.tensors[0])
    return channels.through(reflection[..., None, :] if channels.shared else reflection)


def rates(H: Tensor, W: Tensor) -> Tensor:
    """log2(1 + |h_k w_k|^2 / (1 + sum_{j != k} |h_k w_j|^2)), (L, K), in bit/s/Hz.

    h_k is row k of H (L, K, M), and w_k is column k of W (L, M, K).
    """
    return log_det_rates(H, W, 1)


def log_det_rates(H: Tensor, W: Tensor, user_antennas: int) -> Tensor:
    """log2 det(I + (H_k W_k)^H C_k^-1 H_k W_k), (L, K), for users with R antennas each.

    H_k is user k's rows of H (L, K R, M), and W_k its columns of W (L, M, K R). C_k is I plus the
    covariance of the others' streams at user k.
    """
    kind = torch.promote_types(H.dtype, W.dtype)
    return _log_det_rates(H.to(kind), W.to(kind), user_antennas)


def mrt(H: Tensor) -> Tensor:
    """Maximum ratio transmission: W = H^H, (L, M, K), scaled to a total power of 1."""
    return precoders.normalise_power(H.mH)


def zero_forcing(H: Tensor) -> Tensor:
    """W = H^H (H H^H)^-1, (L, M, K), scaled to a total power of 1: all users get one SINR.

    With more users than antennas it is the pseudo-inverse, which leaves some interference.
    """
    return precoders.normalise_power(torch.linalg.pinv(H))


def mmse(H: Tensor) -> Tensor:
    """Regularised zero forcing: W = H^H (H H^H + K I)^-1, (L, M, K), scaled to a power of 1."""
    users, antennas = H.shape[-2:]
    exact = H.to(torch.complex128)
    # Of the two equal forms, the smaller matrix is the one that has full rank.
    ridge = users * torch.eye(min(users, antennas), device=H.device)
    if users <= antennas:
        W = torch.linalg.solve(exact @ exact.mH + ridge, exact).mH
    else:
        W = torch.linalg.solve(exact.mH @ exact + ridge, exact.mH)
    return precoders.normalise_power(W).to(H.dtype)


def water_filling(H: Tensor, subcarriers: bool = False) -> Tensor:
    """The best W (L, M, R), of total power 1, for one user with the channel H (L, R, M).

    With `subcarriers`, H is (L, S, R, M), and the S of them share the power.
    """
    return streams.water_filling(H, (-3, -2, -1) if subcarriers else (-2, -1))


def wmmse(H: Tensor, weights: Tensor | Sequence[float], subcarriers: bool = False) -> Tensor:
    """The W (L, M, K R), of total power 1, with the highest sum of `weights` (K,) times the rates.

    It is the weighted MMSE iteration, started from the best set of users to serve. H (L, K R, M)
    has R rows for each weight. With `subcarriers`, it is (L, S, K R, M), and they share the power.
    """
    weights, rows = torch.as_tensor(weights, dtype=torch.float64, device=H.device), H.shape[-2]
    whole = weights.ndim == 1 and len(weights) > 0 and rows % len(weights) == 0
    require(whole, "weights", f"one for each user in the {rows} rows of H", weights.tolist())
    if rows == len(weights) and not subcarriers:
        return precoders.wmmse(H, weights)
    return streams.best_precoder(H, weights, (-3, -2, -1) if subcarriers else (-2, -1))
