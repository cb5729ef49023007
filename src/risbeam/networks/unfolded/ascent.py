"""One learned step of ascent, taken by many candidates at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.networks.unfolded.balance import Balance, balance, balanced_value
from risbeam.networks.unfolded.problem import Problem
from risbeam.networks.unfolded.uplink import (
    Slope,
    rate_slope,
    uplink_gain,
    wanted_share,
    weighted_rate,
)
from risbeam.physics.rates import squared_magnitude

MIN_SHARE = 1e-6


class Candidates(NamedTuple):
    """P candidates for each channel: `aim` z (K, M, P, L) and shares of the power (K, P, L)."""

    aim: Tensor
    share: Tensor

    def take(self, chosen: Tensor) -> Candidates:
        """The candidates whose indices are `chosen` (P', L)."""
        return Candidates(*(f.gather(-2, chosen.expand(*f.shape[:-2], -1, -1)) for f in self))

    def join(self, others: Candidates) -> Candidates:
        return Candidates(*(torch.cat(pair, -2) for pair in zip(self, others, strict=True)))


class Trial(NamedTuple):
    """What candidates give: coefficients (L, P, N), H (K, M, P, L) and the rate's slope there.

    `balanced` is None for the plain sum rate.
    """

    reflection: Tensor
    H: Tensor
    slope: Slope
    balanced: Balance | None = None

    def value(self, problem: Problem) -> Tensor:
        """The objective (P, L) in nats, for weights that sum to 1."""
        if self.balanced is None or problem.floors is None:
            return weighted_rate(self.slope.mse, problem.weights)
        return balanced_value(self.slope.mse, self.balanced, problem, problem.floors)


def try_candidates(
    problem: Problem, candidates: Candidates, sharpness: Tensor | float, hard: bool
) -> Trial:
    """Set the surface from each aim. A greater `sharpness` leaves fewer elements off the grid."""
    quantize = problem.elements.hard if hard else problem.elements.soft
    reflection = quantize(problem.pull(candidates.aim * sharpness))
    H = problem.channel(reflection)
    if problem.floors is not None:
        balanced = balance(H, problem, problem.floors)
        gain = uplink_gain(balanced.share, problem.leakage)
        return Trial(reflection, H, rate_slope(H, gain, balanced.weights), balanced)
    gain = uplink_gain(candidates.share, problem.leakage)
    return Trial(reflection, H, rate_slope(H, gain, problem.weights))


class AscentStep(nn.Module):
    """z <- z + s (g - z), for the scaled gradient g, and a like step for the shares.

    s = rate / (1 + damping * curvature) entry by entry, as in a diagonal Newton step: cancelling
    a weak user's part of a strong mode is far stiffer than anything else.
    """

    def __init__(self, antennas: int, sharpness: float, hard: bool) -> None:
        super().__init__()
        self.hard = hard
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(sharpness)))
        self.log_share_rate = nn.Parameter(torch.tensor(math.log(0.6)))
        self.log_rate = nn.Parameter(torch.full((antennas, 1, 1), math.log(0.8)))
        self.log_damping = nn.Parameter(torch.full((antennas, 1, 1), math.log(0.15)))

    def forward(self, problem: Problem, candidates: Candidates) -> tuple[Trial, Candidates]:
        """The trial of `candidates`, and the candidates that it leads to."""
        aim, share = candidates
        trial = try_candidates(problem, candidates, self.log_sharpness.exp(), self.hard)
        scale = _gradient_scale(problem, trial)
        stiffness = self.log_damping.exp() * problem.reach.square()
        step = self.log_rate.exp() / ((scale * trial.slope.bend)[:, None] * stiffness + 1)
        aim = torch.addcmul(aim, trial.slope.gradient * (problem.reach * scale) - aim, step)
        if trial.balanced is not None:
            return trial, Candidates(aim, share)

        wanted = wanted_share(trial.slope, share, problem.leakage)
        share = torch.lerp(share, wanted, self.log_share_rate.exp()).clamp_min(MIN_SHARE)
        share = share / share.sum(0)
        return trial, Candidates(aim, share if self.hard else _keep_shared(share, problem.weights))


def _gradient_scale(problem: Problem, trial: Trial) -> Tensor:
    """(P, L): 1 / Re<gradient, reflected part of H>, which makes the mean |x_n| about 1."""
    if problem.direct is None:
        return (trial.slope.demand.sum(0).abs() + 1e-6).reciprocal()
    # Beside a direct link that product can pass through zero, so the gradient's length steps in.
    gradient = trial.slope.gradient
    work = (gradient.conj() * (trial.H - problem.direct)).sum((0, 1)).real
    length = (squared_magnitude(gradient) * problem.reach.square()).sum((0, 1))
    return (work.square() + 0.1 * length + 1e-16).rsqrt()


def _keep_shared(share: Tensor, weights: Tensor) -> Tensor:
    """Pull back a user who has gone over half of the way from its weight to all the power.

    Serving one user is an easy optimum that has a start of its own. Left free, training sends
    every proposal there.
    """
    excess = ((share - weights) / (1 + MIN_SHARE - weights) - 0.5).relu().sum(0)
    return torch.lerp(share, weights, excess)
