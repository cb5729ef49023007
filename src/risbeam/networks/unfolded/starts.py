"""Where the ascent begins: learned proposals, and one start that serves a single user."""

import torch
from torch import Tensor, nn

from risbeam.networks.unfolded.ascent import MIN_SHARE, Candidates
from risbeam.networks.unfolded.problem import Problem
from risbeam.physics.rates import squared_magnitude

# Slows the MLP's output against the step sizes, so that one learning rate suits both.
HEAD_GAIN = 0.25


class Proposer(nn.Module):
    """An MLP from a channel's strengths and overlaps to P aims and their shares of the power."""

    def __init__(self, antennas: int, users: int, direct: bool, proposals: int, width: int) -> None:
        super().__init__()
        self.direct = direct
        features = users * (antennas + users + direct)
        self.hidden = nn.Sequential(
            nn.Linear(features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        # Untrained, the aims are fixed random directions and the shares are the users' weights.
        start = torch.randn(users, 2 * antennas + 1, proposals, 1)
        start[:, -1] = 0
        self.start = nn.Parameter(start)
        self.head = nn.Parameter(torch.zeros(*start.shape[:-1], width))

    def forward(self, problem: Problem) -> Candidates:
        output = self.start + (HEAD_GAIN * self.head) @ self.hidden(self._features(problem)).T
        parts, preference = output[:, :-1], output[:, -1]
        parts = parts * (parts.square().sum((0, 1)) + 1e-12).rsqrt()
        share = (problem.weights * (preference.sigmoid() + 0.25)).clamp_min(MIN_SHARE)
        return Candidates(torch.complex(*parts.chunk(2, dim=1)), share / share.sum(0))

    def _features(self, problem: Problem) -> Tensor:
        """(L, F), each within a few units of zero."""
        reach = problem.reach[:, :, 0]
        rows = [reach.flatten(0, 1).log1p() - 2, 4 * problem.overlap.flatten(1).T - 2]
        if self.direct:
            direct = torch.zeros_like(reach) if problem.direct is None else problem.direct[:, :, 0]
            rows.append(torch.linalg.vector_norm(direct, dim=1).log1p())
        return torch.cat(rows).T


def lone_user_start(problem: Problem) -> tuple[Candidates, Tensor]:
    """The best start that points the strongest mode at one user, and its rate (1, L) in nats.

    Each user is tried at a few common rotations, since these round differently.
    """
    users, antennas, _, samples = problem.reach.shape
    device = problem.reach.device
    turns = problem.elements.rotations(device)
    served = torch.eye(users, device=device).repeat_interleave(len(turns), 1)[..., None]
    aim = turns.new_zeros(users, antennas, users * len(turns), samples)
    aim[:, 0] = served * turns.repeat(users)[:, None]
    if problem.direct is not None:
        aim[:, 0] *= torch.exp(1j * problem.direct[:, 0].angle())
    H = problem.channel(problem.elements.hard(problem.pull(aim)))
    rates = (problem.weights * served * squared_magnitude(H).sum(1).log1p()).sum(0)
    rate, best = rates.max(0, keepdim=True)
    share = served.clamp_min(MIN_SHARE).expand(-1, -1, samples)
    return Candidates(aim, share).take(best), rate
