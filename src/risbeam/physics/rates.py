"""SINR and rates, at unit noise. Every function is batched over leading axes."""

import torch
from torch import Tensor

from risbeam.physics.channels import Channels


def squared_magnitude(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def effective_channel(channels: Channels, phase: Tensor) -> Tensor:
    """H = Hd + Hr diag(exp(j phase)) G, (..., K, M), for `phase` (..., N) in radians."""
    reflection = torch.complex(phase.cos(), phase.sin())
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
