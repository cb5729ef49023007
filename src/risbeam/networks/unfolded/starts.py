"""Where the ascent begins."""

import math

import torch
from torch import Tensor, nn

from risbeam.networks.unfolded.ascent import MIN_SHARE, Candidates
from risbeam.networks.unfolded.grid import hard_reflection
from risbeam.networks.unfolded.problem import Problem
from risbeam.physics.rates import squared_magnitude

LONE_ROTATIONS = 3


class Proposer(nn.Module):
    """An MLP from a channel's strengths and overlaps to P aims and their power shares."""

    def __init__(self, antennas: int, users: int, direct: bool, proposals: int, width: int) -> None:
        super().__init__()
        self.direct = direct
        features = users * (antennas + users + 2 + direct)
        self.hidden = nn.Sequential(
            nn.Linear(features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.head = nn.Linear(width, users * (2 * antennas + 1) * proposals, bias=False)
        nn.init.zeros_(self.head.weight)
        # Untrained, the starts are random aims of unit length with equal shares.
        start = torch.randn(users, 2 * antennas + 1, proposals, 1)
        start[:, -1] = 0
        self.start = nn.Parameter(start)

    def forward(self, problem: Problem) -> Candidates:
        hidden = self.hidden(self._features(problem))
        output = self.start + 0.25 * (self.head.weight @ hidden.T).unflatten(
            0, self.start.shape[:3]
        )
        parts = output[:, :-1]
        parts = parts * (parts.square().sum((0, 1)) + 1e-12).rsqrt()
        aim = torch.complex(*parts.chunk(2, dim=1))
        share = output[:, -1].softmax(0).clamp_min(MIN_SHARE)
        return Candidates(aim, torch.zeros_like(aim), share)

    def _features(self, problem: Problem) -> Tensor:
        """(L, F), each of order 1."""
        reach = problem.reach[:, :, 0]
        absent = torch.zeros_like(reach[:, 0])
        leakage = absent if problem.leakage is None else problem.leakage[:, 0]
        columns = [
            reach.flatten(0, 1).log1p() - 2,
            4 * problem.overlap.flatten(1).T - 2,
            leakage.log1p(),
            (len(reach) * problem.weights[:, 0] - 1).expand_as(absent),
        ]
        if self.direct:
            direct = problem.direct
            power = absent if direct is None else squared_magnitude(direct[:, :, 0]).sum(0 + 1)
            columns.append(power.log1p() / 2)
        return torch.cat(columns).T


@torch.no_grad()
def lone_user_start(problem: Problem) -> Candidates:
    """The best of the starts that point the strongest mode at one user alone."""
    users, antennas, _, samples = problem.reach.shape
    device = problem.reach.device
    offsets = torch.arange(LONE_ROTATIONS, device=device) - LONE_ROTATIONS // 2
    turns = torch.exp(2j * math.pi * offsets / (LONE_ROTATIONS * (problem.levels or 16)))
    served = torch.eye(users, device=device).repeat_interleave(LONE_ROTATIONS, 1)[..., None]
    aim = turns.new_zeros(users, antennas, users * LONE_ROTATIONS, samples)
    aim[:, 0] = served * turns.repeat(users)[:, None]
    if problem.direct is not None:
        aim[:, 0] *= torch.exp(1j * problem.direct[:, 0].angle())
    H = problem.reflected(hard_reflection(problem.pull(aim), problem.levels))
    if problem.direct is not None:
        H = H + problem.direct
    rate = (problem.weights * served * squared_magnitude(H).sum(1).log1p()).sum(0)
    share = served.clamp_min(MIN_SHARE).expand(-1, -1, samples)
    return Candidates(aim, torch.zeros_like(aim), share).take(rate.max(0, keepdim=True).indices)
