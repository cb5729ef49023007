"""The unfolded network: propose, climb with soft phases, climb with hard ones, keep the best."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.networks.parts.candidates import Candidates, one_user_start, try_candidates
from risbeam.networks.parts.modes import ModalChannels, in_eigenmodes
from risbeam.networks.protocol import Network, NetworkSettings, SoftDesign, TrainingStep
from risbeam.networks.unfolded.ascent import AscentStep
from risbeam.networks.unfolded.precoder import fit_precoder
from risbeam.networks.unfolded.starts import Proposer
from risbeam.physics.channels import Channels, Shape, in_chunks, scaled
from risbeam.physics.design import Design, Supports, design_at
from risbeam.physics.link import Link
from risbeam.physics.objective import RATE_OBJECTIVES, Outcome
from risbeam.physics.precoders import downlink_precoder
from risbeam.physics.rates import channel_through
from risbeam.solvers.parts.precoding import design_with_best_precoder

HARD_STEPS = 2
# With hard phases the sharpness shapes only the straight-through gradient.
HARD_SHARPNESS = 4.0
# The final rate's part of the objective. The rest is the soft steps', whose gradient is exact.
FINAL_WEIGHT = 0.2
# In nats: the soft maximum's temperature, and how far below the lone user a proposal still learns.
TEMPERATURE = 0.05
MARGIN = 0.2


MAX_COUNTS = {"proposals": 256, "steps": 100, "width": 4096}
MAX_POWER_SPREAD_DB = 60.0


@dataclass(frozen=True)
class UnfoldedSettings(NetworkSettings):
    """`proposals` starts take `steps` soft steps; `width` is that of the MLP that makes them."""

    proposals: int = 4
    steps: int = 6
    width: int = 64
    power_spread_db: float = 10.0

    supports = Supports(RATE_OBJECTIVES)

    def __post_init__(self) -> None:
        for key, most in MAX_COUNTS.items():
            count = getattr(self, key)
            usable = isinstance(count, int) and 1 <= count <= most
            require(usable, f"model.{key}", f"a whole number from 1 to {most}", count)
        require(
            0 <= self.power_spread_db <= MAX_POWER_SPREAD_DB,
            "model.power_spread_db",
            f"from 0 to {MAX_POWER_SPREAD_DB:g}",
            self.power_spread_db,
        )

    @property
    def learns_precoder(self) -> bool:
        return False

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
        self.antennas, self.settings = antennas, settings
        self.proposer = Proposer(antennas, users, direct, settings.proposals, settings.width)
        self.soft_steps = nn.ModuleList(
            AscentStep(antennas, 1.5 + 2 * index / settings.steps, hard=False)
            for index in range(settings.steps)
        )
        self.hard_steps = nn.ModuleList(
            AscentStep(antennas, HARD_SHARPNESS, hard=True) for _ in range(HARD_STEPS)
        )

    def forward(self, channels: Channels, link: Link, seed: int = 0) -> Design:
        """States of the link's surface and W at unit power, for raw estimated channels."""
        normalised = link.normalise(channels)
        choice = self._choose(normalised, link)
        if link.objective.floors(channels.users) is not None:
            return design_with_best_precoder(choice.control, channels, link, seed)
        H = channel_through(normalised, choice.reflection)
        W = fit_precoder(H, choice.share, choice.reflection, normalised, link)
        return design_at(choice.control, W, link, channels.elements)

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """`forward`, a chunk at a time. `seed` serves only the exact W, when eta > 0."""
        # Inference mode makes the many small operations cheaper; joining outside it gives the
        # caller ordinary tensors.
        with torch.inference_mode():
            designs = [self(chunk, link, seed) for chunk in in_chunks(channels)]
        levels = [design.level for design in designs if design.level is not None]
        phase, W = torch.cat([d.phase for d in designs]), torch.cat([d.precoder for d in designs])
        return Design(phase, W, level=torch.cat(levels) if levels else None)

    def solve_batch(self, channels: Channels, link: Link) -> Design:
        return self.forward(channels, link)

    def augment(self, batch: Channels, generator: torch.Generator) -> Channels:
        """Give each sample its own power, uniform in dB within `power_spread_db` of the link's."""
        offset = 2 * torch.rand(len(batch), 1, 1, generator=generator) - 1
        gain = 10 ** (self.settings.power_spread_db * offset / 20).to(batch.tensors[0].device)
        return scaled(batch, gain, gain)

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        """`forward`'s design, with a straight-through gradient.

        Its surrogate blends the objective with a soft maximum of the proposals' rates at the last
        soft step, in bit/s/Hz.
        """
        normalised = link.normalise(channels)
        choice = self._choose(normalised, link)
        H = channel_through(normalised, choice.reflection)
        has_floors = link.objective.floors(channels.users) is not None
        if has_floors:
            # The exact W has no gradient. This one gives the rates of the uplink that was climbed.
            W = downlink_precoder(H.to(torch.complex128), choice.share.T.double())
        else:
            W = fit_precoder(H, choice.share, choice.reflection, normalised, link)
        to_bits = float(link.objective.weights(link.user_weights(channels.users)).sum()) / math.log(
            2
        )
        rivals = torch.cat([choice.soft_rates, choice.lone_rate - MARGIN])
        soft_best = TEMPERATURE * (rivals / TEMPERATURE).logsumexp(0) * to_bits

        def surrogate(outcome: Outcome) -> Tensor:
            final = choice.value * to_bits if has_floors else outcome.rates @ outcome.weights
            return FINAL_WEIGHT * final.to(soft_best) + (1 - FINAL_WEIGHT) * soft_best

        return SoftDesign(choice.reflection, W, choice.control, surrogate=surrogate)

    def _choose(self, normalised: Channels, link: Link) -> Choice:
        built, given = self.antennas, normalised.antennas
        require(given == built, "system.antennas", f"{built} for this network", given)
        modal = in_eigenmodes(normalised, link)
        candidates = self.proposer(modal)
        # Chasing the floors from the start would end with every user on the weak modes.
        early = replace(modal, floors=None) if modal.floors_are_enough else modal
        for index, step in enumerate(self.soft_steps):
            is_early = index < len(self.soft_steps) // 2
            trial, candidates = step(early if is_early else modal, candidates)
        soft_rates = trial.value(modal)
        better_half = soft_rates.topk((len(soft_rates) + 1) // 2, dim=0).indices
        lone, lone_rate = one_user_start(modal)
        if modal.floors is not None:
            lone_rate = torch.full_like(lone_rate, -math.inf)
        best, share, value = self._best_on_grid(modal, candidates.take(better_half).join(lone))
        # From coefficients, not from an angle, which would drop half of their gradient.
        reflection = link.surface.spread(modal.elements.reflection(best), normalised.elements)
        control = modal.elements.control(best)
        return Choice(reflection, control, share, value, soft_rates, lone_rate)

    def _best_on_grid(self, modal: ModalChannels, candidates: Candidates) -> tuple[Tensor, ...]:
        """Coefficients (L, C), shares and value. A hard step can lose, so all compete."""
        trials, shares = [], [candidates.share]
        for step in self.hard_steps:
            trial, candidates = step(modal, candidates)
            trials.append(trial)
            shares.append(candidates.share)
        trials.append(try_candidates(modal, candidates, HARD_SHARPNESS, hard=True))
        shares = [
            t.balanced.share if t.balanced else s for t, s in zip(trials, shares, strict=True)
        ]
        value, best = torch.cat([trial.value(modal) for trial in trials]).max(0)
        samples = torch.arange(best.shape[0], device=best.device)
        reflections = torch.cat([trial.reflection for trial in trials], 1)
        return reflections[samples, best], torch.cat(shares, 1)[:, best, samples], value
