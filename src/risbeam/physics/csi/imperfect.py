"""`csi=imperfect`, the paper's model: truth = estimate + CN(0, eta E|estimate|^2) on each link."""

from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels
from risbeam.physics.csi.perfect import Perfect
from risbeam.physics.rates import squared_magnitude


@dataclass(frozen=True)
class Imperfect(Perfect):
    """A data set holds the estimates, which a method sees as they are.

    Where only the cascade is known, it is what was estimated, so each user's part of it is one
    link. Every element has errors of its own, also in a group.
    """

    random_truths = True

    def data_from(self, drawn: Channels) -> Channels:
        # An estimate holds 1 / (1 + eta) of the power, so the truth has the same power at any eta.
        return drawn.map(lambda gains: gains * (1 + self.eta) ** -0.5)

    def truths(self, channels: Channels, draws: int, generator: torch.Generator) -> Channels:
        truths, variances = [], error_variances(channels, self.eta)
        for gains, variance in zip(channels.tensors, variances.tensors, strict=True):
            # Draw j of sample l is error j + l, so that J draws take hardly more numbers than one.
            shape = draws + len(gains) - 1, *gains.shape[1:]
            errors = torch.randn(shape, generator=generator, dtype=torch.complex64).to(gains)
            shifted = errors.as_strided((draws, *gains.shape), (errors.stride(0), *errors.stride()))
            truths.append((shifted * variance.sqrt().to(gains)).add_(gains))
        return type(channels)(*truths)


def error_variances(estimate: Channels, eta: float) -> Channels:
    """The error's variance per entry: G (L, 1, 1), Hr (L, K, 1) and Hd (L, K, 1), all real.

    A cascade's is (L, 1, K, 1). E|estimate|^2 is the mean over the link's entries in that sample,
    so it needs no scenario and a user's file is treated as drawn channels are.
    """
    to_users = (squared_magnitude(gains).mean(-1, keepdim=True) for gains in estimate.tensors[1:])
    if isinstance(estimate, CascadedChannels):
        cascade = squared_magnitude(estimate.cascade).mean((-3, -1), keepdim=True)
        return CascadedChannels(eta * cascade, *(eta * power for power in to_users))
    to_ris = squared_magnitude(estimate.G).mean((-2, -1), keepdim=True)
    return Channels(eta * to_ris, *(eta * power for power in to_users))


def path_error_variances(estimate: Channels, eta: float) -> Tensor:
    """(L, N, K, M): element n adds |r[n]|^2 times this to the variance of each entry of H."""
    error = error_variances(estimate, eta)
    if isinstance(error, CascadedChannels):
        return error.cascade.expand(estimate.tensors[0].shape)
    through_G = error.Hr[:, None] * squared_magnitude(estimate.G)[:, :, None]
    return through_G + (error.G * (squared_magnitude(estimate.Hr) + error.Hr)).mT[..., None]


def effective_error_variance(
    estimate: Channels, eta: float, reflected_power: Tensor | None = None
) -> Tensor:
    """The variance (L, K) of each entry in row k of H, averaged over antennas; free of phases.

    `reflected_power` is |r|^2, which broadcasts to (L, N); None is a lossless surface.
    """
    if eta == 0:
        return estimate.tensors[0].real.new_zeros(len(estimate), estimate.users)
    if reflected_power is not None or isinstance(estimate, CascadedChannels):
        paths = path_error_variances(estimate, eta).mean(-1)
        variance = (paths if reflected_power is None else paths * reflected_power[..., None]).sum(1)
        direct = error_variances(estimate, eta).Hd
        return variance if direct is None else variance + direct[..., 0]
    power = error_variances(estimate, 1.0)
    variance = estimate.elements * power.G * power.Hr * eta * (2 + eta)
    return (variance if power.Hd is None else variance + eta * power.Hd)[..., 0]
