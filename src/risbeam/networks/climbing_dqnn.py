"""The presets on subcarriers, draws, users with several antennas, and observers."""

from functools import partial

import torch
from torch import Tensor, nn

from risbeam.networks.climbing import DONE, Climber, counts_for
from risbeam.networks.dqnn import Dqnn, require_full_power
from risbeam.networks.parts.landscape import Landscape, Point
from risbeam.networks.phase_layer import QuantizedLayer
from risbeam.networks.protocol import QuantizerView, SoftDesign, TrainingStep
from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.evaluation import outcome_of
from risbeam.physics.link import Link
from risbeam.solvers.parts.precoding import design_with_best_precoder

# Of one element in one round, besides the MLP's hidden units.
KEPT_NUMBERS = 40
# The logarithm of how far the quantizer's input leans to the nearest state, before training.
FIRST_LEAN = -3.0


class ClimbingDqnn(Dqnn):
    """The same quantizer layer and the same losses, after a `Climber`."""

    def make_backbone(self) -> nn.Module:
        self.adapts_to += ("antennas", "users")
        self.lean = nn.Parameter(torch.tensor(FIRST_LEAN))
        return Climber(counts_for(self.settings.backbone_options, False)["width"])

    def kept_bytes(self, link: Link) -> int:
        observes = link.observers > 0 and link.objective.observes
        counts = counts_for(self.settings.backbone_options, observes)
        return counts["rounds"] * (counts["heads"] + 2) * 4 * (counts["width"] + KEPT_NUMBERS)

    def check(self, link: Link) -> None:
        require_full_power(link, "this checkpoint")

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        landscape, layer = Landscape(channels, link), self._layer(link)
        pull, V, aim = self._climb(landscape)
        x = self._input(pull, landscape)
        control, reflection = layer.relaxed(x, step.progress)
        outcome = landscape.outcome(reflection[None], V, aim)
        setting, W = outcome.reflection[0], outcome.W[0]

        def snr(W: Tensor) -> Tensor:
            H = torch.cat([outcome.H, outcome.observers], -2)
            return outcome_of(H, setting, W, link, channels.elements).observer_snr

        return SoftDesign(
            setting,
            W if self.training else link.objective.mended(W, snr, link.power_axes),
            control,
            # It trains `lean` alone. Given the steps too, it would stop the climb early.
            f_cons=partial(layer.penalty, self._input(pull.detach(), landscape)),
            surrogate=partial(link.objective.smoothed, done=DONE),
            hard=partial(self._hard, x, channels, link),
        )

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        landscape = Landscape(channels.to(self.lean.device), link)
        return self._hard(self._input(self._climb(landscape).z, landscape), channels, link, seed)

    def quantizer_view(self, channels: Channels, link: Link) -> QuantizerView | None:
        if not isinstance(self.layer, QuantizedLayer):
            return None
        landscape = Landscape(channels, link)
        return self._input(self._climb(landscape).z, landscape), self.layer.reflection

    def _climb(self, landscape: Landscape) -> Point:
        counts = counts_for(self.settings.backbone_options, landscape.observers > 0)
        start = landscape.starts(counts["heads"], self.settings.one_user)
        return self.backbone(landscape, start, counts["rounds"])

    def _input(self, pull: Tensor, landscape: Landscape) -> Tensor:
        """The quantizer's x (L, C): the direction of `pull` (1, L, C), leaning to its state."""
        elements, link = landscape.elements, landscape.link
        if link.levels:
            pull = pull.sgn() + self.lean.exp() * elements.best(pull.detach())
        return self._layer(link).aim_at((pull[0] * elements.scale).angle(), link.response)

    def _hard(self, x: Tensor, channels: Channels, link: Link, seed: int) -> Design:
        control = self._layer(link).decided(x)
        return design_with_best_precoder(control, channels.to("cpu"), link, seed)
