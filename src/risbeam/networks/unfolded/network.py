"""The unfolded network: propose, climb with soft phases, climb with hard ones, keep the best."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.networks.unfolded.ascent import AscentStep, Candidates, try_candidates
from risbeam.networks.unfolded.options import UnfoldedSettings
from risbeam.networks.unfolded.precoder import fit_precoder
from risbeam.networks.unfolded.problem import Problem, pose
from risbeam.networks.unfolded.starts import Proposer, lone_user_start
from risbeam.networks.unfolded.uplink import weighted_rate
from risbeam.physics.channels import Channels, in_chunks, scaled
from risbeam.physics.design import Design, design_at
from risbeam.physics.estimation import draw_truths
from risbeam.physics.link import Link
from risbeam.physics.rates import channel_through, user_rates

HARD_STEPS = 2
# With hard phases the sharpness shapes only the straight-through gradient.
HARD_SHARPNESS = 4.0
# The final rate's part of the objective. The rest is the soft steps', whose gradient is exact.
FINAL_WEIGHT = 0.2
# In nats: the soft maximum's temperature, and how far below the lone user a proposal still learns.
TEMPERATURE = 0.05
MARGIN = 0.2


class Choice(NamedTuple):
    """The best hard design, and the rates that came before.

    It has `reflection` (L, N), with a gradient, at `control` (L, C), and shares (K, L).
    `soft_rates` (P, L) and `lone_rate` (1, L) are in nats, for weights that sum to 1.
    """

    reflection: Tensor
    control: Tensor
    share: Tensor
    soft_rates: Tensor
    lone_rate: Tensor


class Unfolded(nn.Module):
    """Phases and W for any N. Its weights fix only the numbers of antennas and users."""

    adapts_to = ("elements", "bits", "direct", "surface")

    def __init__(self, antennas: int, users: int, direct: bool, settings: UnfoldedSettings) -> None:
        super().__init__()
        self.antennas, self.users, self.settings = antennas, users, settings
        self.proposer = Proposer(antennas, users, direct, settings.proposals, settings.width)
        self.soft_steps = nn.ModuleList(
            AscentStep(antennas, 1.5 + 2 * index / settings.steps, hard=False)
            for index in range(settings.steps)
        )
        self.hard_steps = nn.ModuleList(
            AscentStep(antennas, HARD_SHARPNESS, hard=True) for _ in range(HARD_STEPS)
        )

    def forward(self, channels: Channels, link: Link) -> Design:
        """States of the link's surface and W at unit power, for raw estimated channels."""
        folded = link.fold(channels)
        choice = self._choose(folded, link)
        H = channel_through(folded, choice.reflection)
        W = fit_precoder(H, choice.share, choice.reflection, folded, link)
        return design_at(choice.control, W, link, channels.elements)

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """`forward`, a chunk at a time. Nothing is random, so `seed` is not used."""
        # Inference mode makes the many small operations cheaper; joining outside it gives the
        # caller ordinary tensors.
        with torch.inference_mode():
            designs = [self(chunk, link) for chunk in in_chunks(channels)]
        levels = [design.level for design in designs if design.level is not None]
        phase, W = torch.cat([d.phase for d in designs]), torch.cat([d.W for d in designs])
        return Design(phase, W, level=torch.cat(levels) if levels else None)

    def relaxed_rates(
        self, channels: Channels, link: Link, generator: torch.Generator, draws: int
    ) -> tuple[Tensor, Tensor]:
        """The training objective (L,) and the users' rates (L, K), in bit/s/Hz.

        The rates are those of `forward`'s design, with a straight-through gradient; with eta > 0
        they are means over `draws` true channels. The objective blends their weighted sum with a
        soft maximum of the proposals' rates at the last soft step.
        """
        folded = link.fold(channels)
        if self.training:
            folded = _spread_power(folded, self.settings.power_spread_db, generator)
        choice = self._choose(folded, link)
        H = channel_through(folded, choice.reflection)
        W = fit_precoder(H, choice.share, choice.reflection, folded, link)
        if link.eta > 0:
            truths = draw_truths(folded, link.eta, draws, generator)
            H = channel_through(truths, choice.reflection)
            rates = user_rates(H.to(W.dtype), W).mean(0)
        else:
            rates = user_rates(H.to(W.dtype), W)
        weights = link.user_weights(self.users).to(rates)
        rivals = torch.cat([choice.soft_rates, choice.lone_rate - MARGIN])
        soft_best = TEMPERATURE * (rivals / TEMPERATURE).logsumexp(0) * weights.sum() / math.log(2)
        objective = FINAL_WEIGHT * (rates @ weights) + (1 - FINAL_WEIGHT) * soft_best
        return objective.float(), rates.float()

    def _choose(self, folded: Channels, link: Link) -> Choice:
        for key in ("antennas", "users"):
            built, given = getattr(self, key), getattr(folded, key)
            require(given == built, f"system.{key}", f"{built} for this network", given)
        problem = pose(folded, link)
        candidates = self.proposer(problem)
        for step in self.soft_steps:
            trial, candidates = step(problem, candidates)
        soft_rates = weighted_rate(trial.slope.mse, problem.weights)
        better_half = soft_rates.topk((len(soft_rates) + 1) // 2, dim=0).indices
        lone, lone_rate = lone_user_start(problem)
        best, share = self._best_on_grid(problem, candidates.take(better_half).join(lone))
        # From coefficients, not from an angle, which would drop half of their gradient.
        reflection = link.surface.spread(problem.elements.reflection(best), folded.elements)
        return Choice(reflection, problem.elements.control(best), share, soft_rates, lone_rate)

    def _best_on_grid(self, problem: Problem, candidates: Candidates) -> tuple[Tensor, Tensor]:
        """Coefficients (L, C) and shares (K, L). A hard step can lose rate, so all are compared."""
        trials, shares = [], [candidates.share]
        for step in self.hard_steps:
            trial, candidates = step(problem, candidates)
            trials.append(trial)
            shares.append(candidates.share)
        trials.append(try_candidates(problem, candidates, HARD_SHARPNESS, hard=True))
        mse = torch.cat([trial.slope.mse for trial in trials], 1)
        best = weighted_rate(mse, problem.weights).max(0).indices
        samples = torch.arange(len(best), device=best.device)
        reflections = torch.cat([trial.reflection for trial in trials], 1)
        return reflections[samples, best], torch.cat(shares, 1)[:, best, samples]


def _spread_power(folded: Channels, spread_db: float, generator: torch.Generator) -> Channels:
    """Give each sample its own power, uniform in dB within `spread_db` of the link's."""
    offset_db = spread_db * (2 * torch.rand(len(folded), 1, 1, generator=generator) - 1)
    gain = 10 ** (offset_db / 20).to(folded.links[0].device)
    return scaled(folded, gain, gain)
