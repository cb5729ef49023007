"""One learned step of ascent, taken by many candidates at once."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.networks.unfolded.grid import hard_reflection, soft_reflection
from risbeam.networks.unfolded.problem import Problem, uplink_gain
from risbeam.networks.unfolded.uplink import dual_uplink, rate_gradient, weighted_rate

MIN_SHARE = 1e-6


class Candidates(NamedTuple):
    """P candidates a channel: z and its last move (K, M, P, L), and power shares (K, P, L)."""

    aim: Tensor
    move: Tensor
    share: Tensor

    def take(self, chosen: Tensor) -> Candidates:
        """The candidates with the indices `chosen` (P', L)."""
        return Candidates(*(f.gather(-2, chosen.expand(*f.shape[:-2], -1, -1)) for f in self))

    def join(self, others: Candidates) -> Candidates:
        return Candidates(*(torch.cat(pair, -2) for pair in zip(self, others, strict=True)))


class AscentStep(nn.Module):
    def __init__(self, sharpness: float, hard: bool) -> None:
        super().__init__()
        self.hard = hard
        self.logs = nn.Parameter(torch.tensor([sharpness, 0.7, 0.3, 0.3, 0.5]).log())

    def forward(
        self, problem: Problem, candidates: Candidates
    ) -> tuple[Candidates, Tensor, Tensor]:
        aim, move, share = candidates
        sharpness, rate, damping, momentum, power_rate = self.logs.exp()
        project = hard_reflection if self.hard else soft_reflection
        reflection = project(problem.pull(aim * sharpness), problem.levels)
        reflected = problem.reflected(reflection)
        H = reflected if problem.direct is None else reflected + problem.direct
        gain = uplink_gain(share, problem.leakage)
        uplink = dual_uplink(H, gain)
        gradient, bend = rate_gradient(uplink, problem.weights)
        conjugate = gradient.conj().resolve_conj()
        demand = (conjugate * H).sum(1).real
        work = demand.sum(0) if problem.direct is None else (conjugate * reflected).sum((0, 1)).real
        target = gradient * problem.reach
        size = torch.view_as_real(target).square().sum((0, 1))
        scale = (work.square() + 0.01 * (size[..., 0] + size[..., 1]) + 1e-20).rsqrt()
        if problem.leakage is not None:
            demand = demand * (1 + problem.leakage) * gain / share
        demand = demand.clamp_min(0) + 1e-12
        wanted = demand / demand.sum(0)
        step = rate / (1 + (damping * scale * bend)[:, None] * problem.reach.square())
        move = (target * scale - aim) * step + move * momentum
        share = torch.lerp(share, wanted, power_rate).clamp_min(MIN_SHARE)
        share = share / share.sum(0)
        return (
            Candidates(aim + move, move, share),
            reflection,
            weighted_rate(uplink, problem.weights),
        )
