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


class ClimbingDqnn(Dqnn):
    """The same quantizer layer and the same losses, after a `Climber`."""

    def make_backbone(self) -> nn.Module:
        self.adapts_to += ("antennas", "users")
        return Climber(counts_for(self.settings.backbone_options, False)["width"])

    def kept_bytes(self, link: Link) -> int:
        counts = counts_for(self.settings.backbone_options, link.observers > 0)
        return counts["rounds"] * (counts["heads"] + 2) * 4 * (counts["width"] + KEPT_NUMBERS)

    def check(self, link: Link) -> None:
        require_full_power(link, "this checkpoint")

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        landscape, layer = Landscape(channels, link), self._layer(link)
        x, (_, V, aim) = self._climb(landscape)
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
            f_cons=partial(layer.penalty, x),
            surrogate=partial(link.objective.smoothed, done=DONE),
            hard=partial(self._hard, x, channels, link),
        )

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        channels = channels.to(next(self.parameters()).device)
        return self._hard(self._climb(Landscape(channels, link))[0], channels, link, seed)

    def quantizer_view(self, channels: Channels, link: Link) -> QuantizerView | None:
        if not isinstance(self.layer, QuantizedLayer):
            return None
        return self._climb(Landscape(channels, link))[0], self.layer.reflection

    def _climb(self, landscape: Landscape) -> tuple[Tensor, Point]:
        """The quantizer's input (L, C), and the design that it comes from."""
        counts = counts_for(self.settings.backbone_options, landscape.observers > 0)
        start, link = landscape.starts(counts["heads"], self.settings.one_user), landscape.link
        best = self.backbone(landscape, start, counts["rounds"])
        direction = (best.z[0] * landscape.elements.scale).angle()
        return self._layer(link).aim_at(direction, link.response), best

    def _hard(self, x: Tensor, channels: Channels, link: Link, seed: int) -> Design:
        control = self._layer(link).decided(x)
        return design_with_best_precoder(control, channels.to("cpu"), link, seed)
