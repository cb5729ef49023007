"""The unfolded network: propose, explore, refine, round, precode."""

import cmath

import torch
from torch import Tensor, nn

from risbeam.networks.unfolded.ascent import MIN_SHARE, AscentStep
from risbeam.networks.unfolded.grid import grid_offset, grid_phase
from risbeam.networks.unfolded.problem import Problem, canonical_problem, uplink_gain
from risbeam.networks.unfolded.settings import UnfoldedSettings
from risbeam.networks.unfolded.starts import Proposer, lone_user_start
from risbeam.networks.unfolded.uplink import downlink_precoder, dual_uplink, rate_gradient
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Design
from risbeam.physics.estimation import draw_truths, effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power
from risbeam.physics.rates import user_rates


class Unfolded(nn.Module):
    def __init__(self, antennas: int, users: int, direct: bool, settings: UnfoldedSettings) -> None:
        super().__init__()
        self.settings = settings
        self.proposer = Proposer(antennas, users, direct, settings.proposals, settings.width)
        a, b, c = (settings.steps, 2 * settings.steps, settings.steps)
        self.explore = nn.ModuleList(AscentStep(1.5, False) for _ in range(a))
        self.refine = nn.ModuleList(AscentStep(2 + 2 * i / b, False) for i in range(b))
        self.round = nn.ModuleList(AscentStep(2.0, True) for _ in range(c))

    def forward(self, channels: Channels, link: Link) -> Design:
        folded = link.fold(channels)
        reflection, share, _ = self._ascend(canonical_problem(folded, link))
        phase = grid_phase(reflection, link.levels)
        return Design(phase, _precode(_through(folded, reflection, link), share, folded, link))

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        designs = [self(chunk, link) for chunk in in_chunks(channels)]
        return Design(torch.cat([d.phase for d in designs]), torch.cat([d.W for d in designs]))

    def relaxed_rates(
        self, channels: Channels, link: Link, generator: torch.Generator, draws: int
    ) -> tuple[Tensor, Tensor]:
        folded = link.fold(channels)
        if self.training:
            spread = 2 * torch.rand(len(folded), 1, 1, generator=generator) - 1
            gain = 10 ** (spread * self.settings.power_spread_db / 20).to(folded.G.device)
            folded = Channels(folded.G, *(gains * gain for gains in folded.links[1:]))
        reflection, share, guide = self._ascend(canonical_problem(folded, link))
        W = _precode(_through(folded, reflection, link), share, folded, link)
        if link.eta == 0:
            rates = user_rates(_through(folded, reflection, link), W)
        else:
            truths = draw_truths(folded, link.eta, draws, generator)
            rates = user_rates(_through(truths, reflection, link), W).mean(0)
        objective = rates @ link.user_weights(channels.users).to(rates)
        w = 1.0
        return objective.detach() + w * (
            objective - objective.detach()
        ) + guide - guide.detach(), rates

    def _ascend(self, problem: Problem) -> tuple[Tensor, Tensor, Tensor]:
        candidates = self.proposer(problem)
        k1, k2 = (-(-self.settings.proposals // 4), -(-self.settings.proposals // 8))
        T = 0.1

        def soft(r: Tensor) -> Tensor:
            return T * (r / T).logsumexp(0)

        g = (0.3, 1.0, 1.0)
        for step in self.explore:
            candidates, _, rate = step(problem, candidates)
        guide = g[0] * soft(rate)
        candidates = candidates.take(rate.topk(k1, 0).indices)
        for step in self.refine:
            candidates, _, rate = step(problem, candidates)
        guide = guide + g[1] * soft(rate)
        candidates = candidates.take(rate.topk(k2, 0).indices).join(lone_user_start(problem))
        trail = []
        for step in self.round:
            candidates, reflection, rate = step(problem, candidates)
            trail.append((reflection, candidates.share, rate))
        reflections, shares, rates = zip(*trail, strict=True)
        guide = guide + g[2] * soft(torch.cat([r[:-1] for r in rates]))
        best = torch.cat(rates).max(0).indices
        samples = torch.arange(len(best))
        return (
            torch.cat(reflections, 1)[samples, best],
            torch.cat(shares, 1)[:, best, samples],
            guide,
        )


def _through(channels: Channels, reflection: Tensor, link: Link) -> Tensor:
    reflection = reflection * cmath.exp(-1j * grid_offset(link.levels))
    H = ((channels.Hr * reflection[:, None]) @ channels.G).to(torch.complex128)
    return H if channels.Hd is None else H + channels.Hd


def _precode(H: Tensor, share: Tensor, folded: Channels, link: Link) -> Tensor:
    H = H.permute(1, 2, 0).contiguous()
    share = share.double()
    weights = link.user_weights(folded.users)[:, None]
    leakage = effective_error_variance(folded, link.eta).T if link.eta else None
    for _ in range(2):
        gain = uplink_gain(share, leakage)
        gradient, _ = rate_gradient(dual_uplink(H, gain), weights)
        demand = (gradient.conj() * H).sum(1).real
        if leakage is not None:
            demand = demand * (1 + leakage) * gain / share
        demand = demand.clamp_min(0) + 1e-100
        share = (demand / demand.sum(0)).clamp_min(MIN_SHARE**2)
    uplink = dual_uplink(H, uplink_gain(share, leakage))
    return normalise_power(downlink_precoder(uplink, weights).permute(2, 1, 0))
