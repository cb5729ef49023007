"""`csi=imperfect`, the paper's model: truth = estimate + CN(0, eta E|estimate|^2) on each link."""

from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.csi.perfect import Perfect


@dataclass(frozen=True)
class Imperfect(Perfect):
    """A data set holds the estimates, which a method sees as they are.

    Where only the cascade is known, it is what was estimated, so each user's part of it is one
    link. Every element has errors of its own, also in a group.
    """

    random_truths = True

    def data_from(self, drawn: Channels) -> Channels:
        # An estimate holds 1 / (1 + eta) of the power, so the truth has the same power at any eta.
        return drawn.map_entries(lambda gains: gains * (1 + self.eta) ** -0.5)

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
    """The error's variance per entry, in the shapes of `Channels.mean_powers`.

    E|estimate|^2 is the mean over the link's entries in that sample, so it needs no scenario and a
    user's file is treated as drawn channels are.
    """
    return estimate.mean_powers().map(lambda power: eta * power)


def effective_error_variance(
    estimate: Channels, eta: float, reflected_power: Tensor | None = None
) -> Tensor:
    """The variance (L, K) of each entry in row k of H, averaged over antennas; free of phases.

    `reflected_power` is |r|^2, which broadcasts to (L, N); None is a lossless surface.
    """
    if eta == 0:
        return estimate.tensors[0].real.new_zeros(len(estimate), estimate.users)
    if reflected_power is None and not estimate.shape.cascaded:
        # The same sum in closed form, without a tensor of all the paths.
        power = estimate.mean_powers()
        variance = estimate.elements * power.G * power.Hr * eta * (2 + eta)
        return (variance if power.Hd is None else variance + eta * power.Hd)[..., 0]
    error = error_variances(estimate, eta)
    paths = estimate.path_variances(error).mean(-1)
    variance = (paths if reflected_power is None else paths * reflected_power[..., None]).sum(-2)
    return variance if error.Hd is None else variance + error.Hd[..., 0]
