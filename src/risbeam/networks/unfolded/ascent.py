"""One learned step of ascent, taken by many candidates at once."""

import math

import torch
from torch import Tensor, nn

from risbeam.networks.parts.candidates import (
    MIN_SHARE,
    Candidates,
    Trial,
    gradient_scale,
    try_candidates,
)
from risbeam.networks.parts.modes import ModalChannels
from risbeam.networks.parts.uplink import (
    wanted_share,
)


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

    def forward(self, modal: ModalChannels, candidates: Candidates) -> tuple[Trial, Candidates]:
        """The trial of `candidates`, and the candidates that it leads to."""
        aim, share = candidates
        trial = try_candidates(modal, candidates, self.log_sharpness.exp(), self.hard)
        scale = gradient_scale(modal, trial)
        stiffness = self.log_damping.exp() * modal.reach.square()
        step = self.log_rate.exp() / ((scale * trial.slope.bend)[:, None] * stiffness + 1)
        aim = torch.addcmul(aim, trial.slope.gradient * (modal.reach * scale) - aim, step)
        if trial.balanced is not None:
            # The balance has no gradient, so the backward pass lacks what keeps these steps stable.
            (candidates := Candidates(aim, share)).limit_gradient()
            return trial, candidates

        wanted = wanted_share(trial.slope, share, modal.leakage)
        share = torch.lerp(share, wanted, self.log_share_rate.exp()).clamp_min(MIN_SHARE)
        share = share / share.sum(0)
        return trial, Candidates(aim, share if self.hard else _keep_shared(share, modal.weights))


def _keep_shared(share: Tensor, weights: Tensor) -> Tensor:
    """Pull back a user who has gone over half of the way from its weight to all the power.

    Serving one user is an easy optimum that has a start of its own. Left free, training sends
    every proposal there.
    """
    excess = ((share - weights) / (1 + MIN_SHARE - weights) - 0.5).relu().sum(0)
    return torch.lerp(share, weights, excess)
