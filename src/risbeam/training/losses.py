"""What training minimises, by name: the key `model.loss`."""

from collections.abc import Callable

import torch
from torch import Tensor

from risbeam.errors import PluginError
from risbeam.extensions.registry import Registry, blaming

WSR_LOSS = "wsr"
LOSSES = Registry("model.loss", "model", inputs=2, built_in={WSR_LOSS: f"{__name__}:negative_wsr"})


def register_loss(name: str, fn: Callable[[Tensor, Tensor], Tensor]) -> None:
    """Make `fn(rates, weights)` available as `model.loss=name`.

    It gets rates (..., K) in bit/s/Hz and the users' weights (K,), and returns the scalar to
    minimise.
    """
    LOSSES.add(name, fn)


def negative_wsr(rates: Tensor, weights: Tensor) -> Tensor:
    return -(rates @ weights).mean()


def shortfall(rates: Tensor, min_rates: tuple[float, ...] | None) -> Tensor:
    """The mean over samples of sum_k max(0, r_min,k - r_k), for `rates` (L, K)."""
    if min_rates is None:
        return rates.new_zeros(())
    return torch.relu(rates.new_tensor(min_rates) - rates).sum(-1).mean()


def rate_loss(name: str, rates: Tensor, weights: Tensor) -> Tensor:
    subject = f"loss {name!r}"
    with blaming(subject):
        loss = LOSSES.get(name)(rates, weights.to(rates))
    if not isinstance(loss, Tensor) or loss.numel() != 1 or loss.is_complex():
        found = f"{loss.dtype} {tuple(loss.shape)}" if isinstance(loss, Tensor) else repr(loss)
        raise PluginError(f"{subject} must return a real scalar tensor, not {found}")
    if rates.requires_grad and not loss.requires_grad:
        raise PluginError(f"{subject} returned a value that has no gradient in the rates")
    if not loss.isfinite() and rates.isfinite().all():
        raise FloatingPointError(f"the value of {subject}")
    return loss.reshape(())
