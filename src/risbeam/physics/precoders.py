"""Transmit precoders W (..., M, K) for H (..., K, M), at unit power and unit noise."""

import torch
from torch import Tensor

from risbeam.physics.rates import sinr, squared_magnitude, weighted_sum_rate


def normalise_power(W: Tensor) -> Tensor:
    """Scale W to sum |W|^2 = 1. A zero W stays zero."""
    power = squared_magnitude(W).sum((-2, -1), keepdim=True)
    return W * power.clamp_min(torch.finfo(power.dtype).tiny).rsqrt()


def wmmse_step(H: Tensor, W: Tensor, weights: Tensor) -> Tensor:
    """One WMMSE update, which never lowers the WSR."""
    received = H @ W
    receiver = received.diagonal(dim1=-2, dim2=-1) / (1 + squared_magnitude(received).sum(-1))
    priority = weights * (1 + sinr(H, W))
    load = priority * squared_magnitude(receiver)
    ridge = load.sum(-1)[..., None, None].clamp_min(1e-30) * torch.eye(H.shape[-1])
    covariance = H.mH @ (load[..., None] * H) + ridge
    return normalise_power(
        torch.linalg.solve(covariance, H.mH * (priority * receiver)[..., None, :])
    )


def wmmse(H: Tensor, weights: Tensor, iterations: int = 50) -> Tensor:
    """The better of WMMSE from regularised zero forcing and serving one user alone."""
    users, antennas = H.shape[-2:]
    W = normalise_power(torch.linalg.solve(H.mH @ H + users * torch.eye(antennas), H.mH))
    for _ in range(iterations):
        W = wmmse_step(H, W, weights)
    for alone in torch.eye(users):
        single = normalise_power(H.mH * alone)
        better = weighted_sum_rate(H, single, weights) > weighted_sum_rate(H, W, weights)
        W = torch.where(better[..., None, None], single, W)
    return W
