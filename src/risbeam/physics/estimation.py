"""Channel estimation error: truth = estimate + CN(0, eta E|estimate|^2) on each link."""

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.rates import squared_magnitude


def error_variances(estimate: Channels, eta: float) -> Channels:
    """The error's variance per entry: G (L, 1, 1), Hr (L, K, 1) and Hd (L, K, 1), all real.

    E|estimate|^2 is the mean over the link's entries in that sample, so it needs no scenario
    and a user's file is treated as drawn channels are.
    """
    to_users = (squared_magnitude(gains).mean(-1, keepdim=True) for gains in estimate.links[1:])
    to_ris = squared_magnitude(estimate.G).mean((-2, -1), keepdim=True)
    return Channels(eta * to_ris, *(eta * power for power in to_users))


def effective_error_variance(estimate: Channels, eta: float) -> Tensor:
    """The variance (L, K) of each entry in row k of H, averaged over antennas; free of phases."""
    if eta == 0:
        return estimate.Hr.real.new_zeros(estimate.Hr.shape[:-1])
    power = error_variances(estimate, 1.0)
    variance = estimate.elements * power.G * power.Hr * eta * (2 + eta)
    return (variance if power.Hd is None else variance + eta * power.Hd)[..., 0]


def draw_truths(estimate: Channels, eta: float, draws: int, generator: torch.Generator) -> Channels:
    """True channels around the estimate, with a new leading axis of length `draws`."""
    truths = []
    for gains, variance in zip(estimate.links, error_variances(estimate, eta).links, strict=True):
        error = torch.randn(draws, *gains.shape, generator=generator, dtype=torch.complex64)
        truths.append(error.to(gains).mul_(variance.sqrt()).add_(gains))
    return Channels(*truths)
