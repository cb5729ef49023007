"""A batch of problems in the form that the solvers work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels, row_energy
from risbeam.physics.csi.imperfect import error_variances
from risbeam.physics.design import Design, design_at
from risbeam.physics.link import Link
from risbeam.physics.precoders import gain_into_range, normalise_power
from risbeam.physics.response import Response

_PER_SAMPLE = ("channels", "peak_snr", "variance", "basis", "path_variance", "direct_variance")


@dataclass(frozen=True)
class Problem:
    """Normalised channels in double precision, with weights (K,) that sum to 1.

    Solvers choose a control (see `physics/response.py`) for each element of `channels`. A group of
    the board's `elements` is one such element, whose cascade is the sum of its members'.
    `peak_snr` (L,) is about the most that any controls can give one user.

    With eta > 0 the error in row k of H has the covariance a_k G^H G + b_k I, whatever the phases:
    the error in Hr arrives through G, so it is strongest along G's line of sight. The antenna axis
    is then turned by `basis` (L, M, M), the eigenvectors of G^H G, which makes the errors in H
    uncorrelated along a row, with `variance` (L, K, M). Rows are correlated through the error in
    G, but a mean of sums of rates depends on one row at a time. A cascade's errors need no turn.

    Where amplitudes vary, `variance` is for typical ones, and `at` gives it for chosen ones from
    `path_variance` (L, C, K, M) and `direct_variance` (L, K, 1).
    """

    channels: Channels
    weights: Tensor
    link: Link
    elements: int
    peak_snr: Tensor
    variance: Tensor | None = None
    basis: Tensor | None = None
    path_variance: Tensor | None = None
    direct_variance: Tensor | None = None

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, samples: Tensor) -> Problem:
        parts = ((name, getattr(self, name)) for name in _PER_SAMPLE)
        return replace(self, **{name: part[samples] for name, part in parts if part is not None})

    @property
    def response(self) -> Response:
        return self.link.response

    @property
    def floors(self) -> Tensor | None:
        """See `Objective.floors`."""
        return self.link.objective.floors(len(self.weights))

    @property
    def floors_are_enough(self) -> bool:
        return self.link.objective.floors_are_enough

    def channel(self, control: Tensor) -> Tensor:
        """The estimate of H (L, K, M)."""
        return self.channels.through(self.response.reflection(control))

    def factors(self) -> tuple[Tensor, Tensor]:
        """G and Hr for kernels. A cascade is a G (L, C, K, M) for each user, and an Hr of ones."""
        channels = self.channels
        if isinstance(channels, CascadedChannels):
            return channels.cascade, torch.ones_like(channels.cascade[..., 0].mT)
        return channels.G, channels.Hr

    def at(self, control: Tensor) -> Problem:
        """The problem with the error that the amplitudes at `control` (L, C) let through."""
        if self.variance is None or self.path_variance is None:
            return self
        power = self.response.polar(control)[0].square()
        variance = (power[..., None, None] * self.path_variance).sum(1)
        direct = self.direct_variance
        return replace(self, variance=variance if direct is None else variance + direct)

    def precoder_of(self, design: Design) -> Tensor:
        """Another method's W, at full power and in this problem's basis."""
        W = normalise_power(design.precoder.detach().to("cpu", torch.complex128))
        return W if self.basis is None else self.basis.mH @ W

    def design(self, control: Tensor, W: Tensor) -> Design:
        """The answer, on the real elements and with W back on the real antennas."""
        W = W if self.basis is None else self.basis @ W
        return design_at(control, W, self.link, self.elements)


def make_problem(channels: Channels, link: Link) -> Problem:
    """Normalise raw gains, and bring an SNR that double precision cannot hold into range."""
    weights = link.objective.weights(link.user_weights(channels.users))
    normalised = link.normalise(
        channels.map(lambda gains: gains.detach().to("cpu", torch.complex128))
    )
    reach = normalised.reach() * link.response.peak_amplitude**2
    peak_snr = (reach if normalised.Hd is None else reach + row_energy(normalised.Hd)).amax(-1)
    gain = gain_into_range(peak_snr)
    if (gain != 1).any():
        normalised = normalised.scaled(gain[:, None, None], gain[:, None, None])
    problem = Problem(
        normalised, weights / weights.sum(), link, normalised.elements, peak_snr * gain**2
    )
    if link.eta:
        problem = _with_errors(problem, link.eta)
    if link.surface.grouped:
        whole = problem.channels.as_cascade()
        merged = CascadedChannels(link.surface.group_sums(whole.cascade), whole.Hd)
        problem = replace(problem, channels=merged)
    return problem


def _with_errors(problem: Problem, eta: float) -> Problem:
    error = error_variances(problem.channels, eta)
    if not isinstance(problem.channels, CascadedChannels):
        G, Hr, Hd = problem.channels.G, problem.channels.Hr, problem.channels.Hd
        strengths, basis = torch.linalg.eigh(G.mH @ G)
        turned = Channels(G @ basis, Hr, None if Hd is None else Hd @ basis)
        problem = replace(problem, channels=turned, basis=basis)
        if problem.response.ideal:
            white = error.G * (row_energy(Hr)[..., None] + problem.elements * error.Hr)
            if error.Hd is not None:
                white = white + error.Hd
            return replace(problem, variance=error.Hr * strengths.clamp_min(0)[:, None, :] + white)
    turned = problem.channels
    paths = problem.link.surface.group_sums(turned.path_variances(error_variances(turned, eta)))
    variance = problem.response.typical_power * paths.sum(1)
    if error.Hd is not None:
        variance = variance + error.Hd
    return replace(problem, variance=variance, path_variance=paths, direct_variance=error.Hd)
