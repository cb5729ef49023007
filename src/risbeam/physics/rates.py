"""SINR and rates, at unit noise. Every function is batched over leading axes."""

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels


def squared_magnitude(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def effective_channel(channels: Channels, phase: Tensor) -> Tensor:
    """H = Hd + Hr diag(exp(j phase)) G, (..., K, M), for `phase` (..., N) in radians."""
    return channel_through(channels, torch.complex(phase.cos(), phase.sin()))


def channel_through(channels: Channels, reflection: Tensor) -> Tensor:
    """H = Hd + sum_n r[n] Hr[:, n] G[n], (..., K, M), for the coefficients r (..., N)."""
    if isinstance(channels, CascadedChannels):
        paths = channels.cascade.flatten(-2)
        kind = torch.promote_types(paths.dtype, reflection.dtype)
        total = reflection[..., None, :].to(kind) @ paths.to(kind)
        reflected = total[..., 0, :].unflatten(-1, channels.cascade.shape[-2:])
    else:
        reflected = (channels.Hr * reflection[..., None, :]) @ channels.G
    return reflected if channels.Hd is None else reflected + channels.Hd


def sinr(H: Tensor, W: Tensor) -> Tensor:
    """gamma_k = |h_k w_k|^2 / (1 + sum_{n != k} |h_k w_n|^2), (..., K), for W (..., M, K)."""
    received = squared_magnitude(H @ W)
    # Masked, not subtracted: at high SNR the signal would swamp the interference.
    others = 1 - torch.eye(H.shape[-2], dtype=received.dtype, device=received.device)
    return received.diagonal(dim1=-2, dim2=-1) / (1 + (received * others).sum(-1))


def user_rates(H: Tensor, W: Tensor) -> Tensor:
    """log2(1 + gamma_k) in bit/s/Hz, (..., K)."""
    return torch.log2(1 + sinr(H, W))
