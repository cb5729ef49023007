"""SINR and rates, at unit noise. Every function is batched over leading axes.

They take tensors, for gradients, or NumPy's arrays, whose small operations cost a fifth as much.
"""

import functools
import math
from typing import Any, TypeVar, cast

import numpy as np
import torch

Array = TypeVar("Array", bound=Any)


def squared_magnitude(values: Array) -> Array:
    return values.real**2 + values.imag**2


def sinr(H: Array, W: Array) -> Array:
    """gamma_k = |h_k w_k|^2 / (1 + sum_{n != k} |h_k w_n|^2), (..., K), for W (..., M, K)."""
    received = squared_magnitude(H @ W)
    # Masked, not subtracted: at high SNR the signal would swamp the interference.
    others = _others(H.shape[-2])
    interference = received * (received.new_tensor(others) if torch.is_tensor(H) else others)
    return received.diagonal(0, -2, -1) / (1 + interference.sum(-1))


def user_rates(H: Array, W: Array) -> Array:
    """log2(1 + gamma_k) in bit/s/Hz, (..., K)."""
    ratio: Any = sinr(H, W)
    if not torch.is_tensor(ratio):
        return np.log2(1 + ratio)
    rates = torch.log2(1 + ratio)
    # Rounding must not give a weak user a rate of exactly zero, where a logarithm of it fails.
    return cast(Array, torch.where(rates > 0, rates, ratio / math.log(2)))


def log_det_rates(H: torch.Tensor, W: torch.Tensor, antennas: int) -> torch.Tensor:
    """log2 det(I + (H_k W_k)^H C_k^-1 H_k W_k), (..., K), for users with R `antennas` each.

    H is (..., K R, M) and W is (..., M, K R). C_k is I plus the others' streams at user k.
    """
    if antennas == 1:
        return user_rates(H, W)
    users = H.shape[-2] // antennas
    received = (H @ W).unflatten(-2, (users, antennas))
    others = received.real.new_tensor(_others(users)).repeat_interleave(antennas, 1)[:, None]
    identity = torch.eye(antennas, dtype=received.dtype, device=H.device)
    with_own, without = (
        torch.linalg.slogdet(identity + each @ each.mH).logabsdet
        for each in (received, received * others)
    )
    return (with_own - without).clamp_min(0) / math.log(2)


@functools.cache
def _others(users: int) -> np.ndarray:
    return 1 - np.eye(users)
