"""The unfolded network: propose, climb with soft phases, climb with hard ones, keep the best."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.networks.parts.candidates import MIN_SHARE, Candidates, Trial, one_user_start
from risbeam.networks.parts.modes import ModalChannels, in_eigenmodes
from risbeam.networks.parts.uplink import wanted_share, wmmse_precoder
from risbeam.networks.protocol import (
    Network,
    NetworkSettings,
    SoftDesign,
    TrainingStep,
    require_counts,
)
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.design import ON_RATES, Design, design_at
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome
from risbeam.physics.precoders import downlink_precoder
from risbeam.physics.rates import squared_magnitude
from risbeam.solvers.parts.precoding import design_with_best_precoder

HARD_STEPS = 2
# With hard phases the sharpness shapes only the straight-through gradient.
HARD_SHARPNESS = 4.0
# The final rate's part of the objective. The rest is the soft steps', whose gradient is exact.
FINAL_WEIGHT = 0.2
# In nats: the soft maximum's temperature, and how far below the lone user a proposal still learns.
TEMPERATURE = 0.05
MARGIN = 0.2
# Slows the MLP's output against the step sizes, so that one learning rate suits both.
HEAD_GAIN = 0.25
MAX_COUNTS = {"proposals": 256, "steps": 100, "width": 4096}
MAX_POWER_SPREAD_DB = 60.0


@dataclass(frozen=True)
class UnfoldedSettings(NetworkSettings):
    """`proposals` starts take `steps` soft steps; `width` is that of the MLP that makes them."""

    proposals: int = 4
    steps: int = 6
    width: int = 64
    power_spread_db: float = 10.0

    supports, learns_precoder = ON_RATES, False

    def __post_init__(self) -> None:
        require_counts("model", vars(self), MAX_COUNTS)
        spread, most = self.power_spread_db, MAX_POWER_SPREAD_DB
        require(0 <= spread <= most, "model.power_spread_db", f"from 0 to {most:g}", spread)

    def build(self, shape: Shape, link: Link) -> "Unfolded":
        return Unfolded(shape.antennas, shape.users, shape.direct, self)


class Choice(NamedTuple):
    """The best hard design, and the rates that came before.

    It has `reflection` (L, N), with a gradient, at `control` (L, C), and shares (K, L).
    Its `value` (L,), `soft_rates` (P, L) and `lone_rate` (1, L) are the objective in nats, for
    weights that sum to 1.
    """

    reflection: Tensor
    control: Tensor
    share: Tensor
    value: Tensor
    soft_rates: Tensor
    lone_rate: Tensor


class Unfolded(Network):
    """Phases and W for any N and K. Its weights fix only the number of antennas."""

    adapts_to = ("elements", "users", "bits", "direct", "surface")

    def __init__(self, antennas: int, users: int, direct: bool, settings: UnfoldedSettings) -> None:
        super().__init__()
        self.settings = settings
        self.proposer = Proposer(antennas, users, direct, settings.proposals, settings.width)
        self.soft_steps = nn.ModuleList(
            AscentStep(antennas, 1.5 + 2 * index / settings.steps, hard=False)
            for index in range(settings.steps)
        )
        self.hard_steps = nn.ModuleList(
            AscentStep(antennas, HARD_SHARPNESS, hard=True) for _ in range(HARD_STEPS)
        )

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """`seed` serves only the exact W under floors, when eta > 0."""
        normalised = link.normalise(channels)
        # Inference mode makes the many small operations cheaper. The caller gets ordinary tensors.
        with torch.inference_mode(not torch.compiler.is_compiling()):
            choice = self._choose(normalised, link)
        control = choice.control.clone()
        if link.objective.floors(channels.users) is not None:
            return design_with_best_precoder(control, channels, link, seed)
        return design_at(control, _fit_precoder(choice, normalised, link), link, channels.elements)

    def augment(self, batch: Channels, generator: torch.Generator) -> Channels:
        """Give each sample its own power, uniform in dB within `power_spread_db` of the link's."""
        offset = 2 * torch.rand(len(batch), 1, 1, generator=generator) - 1
        gain = 10 ** (self.settings.power_spread_db * offset / 20).to(batch.tensors[0].device)
        return batch.scaled(gain, gain)

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        """`solve`'s design, with a straight-through gradient.

        Its surrogate blends the objective with a soft maximum of the proposals' rates at the last
        soft step, in bit/s/Hz.
        """
        normalised = link.normalise(channels)
        choice = self._choose(normalised, link)
        has_floors = link.objective.floors(channels.users) is not None
        if has_floors:
            # The exact W has no gradient. This one gives the rates of the uplink that was climbed.
            H = normalised.through(choice.reflection).to(torch.complex128)
            W = downlink_precoder(H, choice.share.T.double())
        else:
            W = _fit_precoder(choice, normalised, link)
        weights = link.objective.weights(link.user_weights(channels.users))
        to_bits = float(weights.sum()) / math.log(2)
        rivals = torch.cat([choice.soft_rates, choice.lone_rate - MARGIN])
        soft_best = TEMPERATURE * (rivals / TEMPERATURE).logsumexp(0) * to_bits

        def surrogate(outcome: Outcome) -> Tensor:
            final = choice.value * to_bits if has_floors else outcome.rates @ outcome.weights
            return FINAL_WEIGHT * final.to(soft_best) + (1 - FINAL_WEIGHT) * soft_best

        return SoftDesign(choice.reflection, W, choice.control, surrogate=surrogate)

    def _choose(self, normalised: Channels, link: Link) -> Choice:
        modal = in_eigenmodes(normalised, link)
        candidates = self.proposer(modal)
        # Chasing the floors from the start would end with every user on the weak modes.
        early = replace(modal, floors=None) if modal.floors_are_enough else modal
        for index, step in enumerate(self.soft_steps):
            is_early = index < len(self.soft_steps) // 2
            trial, candidates = step(early if is_early else modal, candidates)
        soft_rates = trial.value()
        better_half = soft_rates.topk((len(soft_rates) + 1) // 2, dim=0).indices
        lone, lone_rate = one_user_start(modal)
        if modal.floors is not None:
            lone_rate = torch.full_like(lone_rate, -math.inf)

        # A hard step can lose, so the designs before and after each of them compete.
        trials, candidates = [], candidates.take(better_half).join(lone)
        for step in self.hard_steps:
            trial, candidates = step(modal, candidates)
            trials.append(trial)
        trials.append(candidates.tried(modal, HARD_SHARPNESS, hard=True))
        value, winner = torch.cat([trial.value() for trial in trials]).max(0)
        samples = torch.arange(winner.shape[0], device=winner.device)
        best = torch.cat([trial.reflection for trial in trials], 1)[samples, winner]
        share = torch.cat([trial.share for trial in trials], 1)[:, winner, samples]
        # From coefficients, not from an angle, which would drop half of their gradient.
        reflection = link.surface.spread(modal.elements.reflection(best), normalised.elements)
        return Choice(reflection, modal.elements.control(best), share, value, soft_rates, lone_rate)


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

    def forward(self, modal: ModalChannels) -> Candidates:
        if len(modal.weights) == len(self.start):
            output = self.start + (HEAD_GAIN * self.head) @ self.hidden(self._features(modal)).T
        else:
            # The MLP is for one number of users. Any other starts from fixed random aims.
            shape = len(modal.weights), *self.start.shape[1:]
            output = torch.randn(shape, generator=torch.Generator().manual_seed(0)).to(self.start)
            output[:, -1] = 0
            output = output.expand(-1, -1, -1, modal.reach.shape[-1])
        parts, preference = output[:, :-1], output[:, -1]
        parts = parts * (parts.square().sum((0, 1)) + 1e-12).rsqrt()
        share = (modal.weights * (preference.sigmoid() + 0.25)).clamp_min(MIN_SHARE)
        return Candidates(torch.complex(*parts.chunk(2, dim=1)), share / share.sum(0))

    def _features(self, modal: ModalChannels) -> Tensor:
        """(L, F), each within a few units of zero."""
        reach = modal.reach[:, :, 0]
        rows = [reach.flatten(0, 1).log1p() - 2, 4 * modal.overlap.flatten(1).T - 2]
        if self.direct:
            direct = torch.zeros_like(reach) if modal.direct is None else modal.direct[:, :, 0]
            rows.append(torch.linalg.vector_norm(direct, dim=1).log1p())
        return torch.cat(rows).T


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
        trial = candidates.tried(modal, self.log_sharpness.exp(), self.hard)
        scale = trial.gradient_scale()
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


def _fit_precoder(choice: Choice, normalised: Channels, link: Link) -> Tensor:
    """W (L, M, K) at unit power for the phases that were chosen, in double precision."""
    leakage = None
    if link.eta > 0:
        power = None if link.response.ideal else squared_magnitude(choice.reflection.detach())
        leakage = effective_error_variance(normalised.to(torch.complex128), link.eta, power).T
    H, weights = normalised.through(choice.reflection), link.user_weights(normalised.users)
    return wmmse_precoder(H, choice.share.double(), weights, leakage)
