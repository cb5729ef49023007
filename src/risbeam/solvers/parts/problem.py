"""A batch of problems in the form that the solvers work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, level_phase, nearest_level
from risbeam.physics.estimation import error_variances
from risbeam.physics.link import Link
from risbeam.physics.precoders import gain_into_range
from risbeam.physics.rates import effective_channel


@dataclass(frozen=True)
class Problem:
    """Folded channels in double precision, with weights (K,) that sum to 1.

    `peak_snr` (L,) is about the most that any phases can give one user.

    With eta > 0 the error in row k of H has the covariance a_k G^H G + b_k I, whatever the phases:
    the error in Hr arrives through G, so it is strongest along G's line of sight. The antenna axis
    is then turned by `basis` (L, M, M), the eigenvectors of G^H G, which makes the errors in H
    uncorrelated along a row, with `variance` (L, K, M). Rows are correlated through the error in
    G, but a mean of sums of rates depends on one row at a time.
    """

    channels: Channels
    weights: Tensor
    levels: int | None
    peak_snr: Tensor
    variance: Tensor | None = None
    basis: Tensor | None = None

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, samples: Tensor) -> Problem:
        return replace(
            self,
            channels=self.channels[samples],
            peak_snr=self.peak_snr[samples],
            variance=None if self.variance is None else self.variance[samples],
            basis=None if self.basis is None else self.basis[samples],
        )

    def channel(self, phase: Tensor) -> Tensor:
        """The estimate of H (L, K, M)."""
        return effective_channel(self.channels, phase)

    def on_grid(self, phase: Tensor) -> Tensor:
        """The nearest phases that the surface can take."""
        levels = self.levels
        return phase if levels is None else level_phase(nearest_level(phase, levels), levels)

    def design(self, phase: Tensor, W: Tensor) -> Design:
        """The answer, with W back on the real antennas."""
        return Design(phase, W if self.basis is None else self.basis @ W)


def pose(channels: Channels, link: Link) -> Problem:
    """Fold raw gains, and bring an SNR that double precision cannot hold into range."""
    weights = link.user_weights(channels.users)
    folded = link.fold(channels.map(lambda gains: gains.detach().to("cpu", torch.complex128)))
    G, Hr, Hd = folded.G, folded.Hr, folded.Hd
    reach = _energy(Hr) * _energy(G).sum(-1, keepdim=True)
    peak_snr = (reach if Hd is None else reach + _energy(Hd)).amax(-1)
    gain = gain_into_range(peak_snr)
    if (gain != 1).any():
        Hr, Hd = Hr * gain[:, None, None], None if Hd is None else Hd * gain[:, None, None]
    problem = Problem(Channels(G, Hr, Hd), weights / weights.sum(), link.levels, peak_snr * gain**2)
    return problem if link.eta == 0 else _with_errors(problem, link.eta)


def _with_errors(problem: Problem, eta: float) -> Problem:
    G, Hr, Hd = problem.channels.G, problem.channels.Hr, problem.channels.Hd
    error = error_variances(problem.channels, eta)
    strengths, basis = torch.linalg.eigh(G.mH @ G)
    white = error.G * (_energy(Hr)[..., None] + problem.channels.elements * error.Hr)
    if error.Hd is not None:
        white = white + error.Hd
    variance = error.Hr * strengths.clamp_min(0)[:, None, :] + white
    turned = Channels(G @ basis, Hr, None if Hd is None else Hd @ basis)
    return replace(problem, channels=turned, variance=variance, basis=basis)


def _energy(gains: Tensor) -> Tensor:
    """Each row's squared norm."""
    return torch.view_as_real(gains.resolve_conj()).flatten(-2).square().sum(-1)
