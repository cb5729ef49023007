"""The network that DQNN and I-DQNN share; they differ only in their loss."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from risbeam.errors import InputError, require
from risbeam.extensions.registry import Registry
from risbeam.networks.backbones import BACKBONES, PAPER_BACKBONE, make_backbone
from risbeam.networks.protocol import Network, NetworkSettings, SoftDesign, TrainingStep
from risbeam.networks.quantizer import SOFT_STEPS, Quantizer
from risbeam.physics.channels import Channels, Shape, as_cascade, in_chunks
from risbeam.physics.design import Design, design_at, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power
from risbeam.physics.surface import IDEAL, Surface


@dataclass(frozen=True)
class DqnnSettings(NetworkSettings):
    """`c` is None until Algorithm 1 has found it."""

    c: float | None = 1.0
    activation: str = "tanh"
    backbone: str = PAPER_BACKBONE
    backbone_options: dict[str, Any] = field(default_factory=dict)

    format_1_fields = "c activation backbone backbone_options"
    has_steepness = can_imitate = True

    def __post_init__(self) -> None:
        require(self.c is None or self.c > 0, "model.c", "above zero, or null", self.c)
        known = f"one of {', '.join(SOFT_STEPS)}"
        require(self.activation in SOFT_STEPS, "model.activation", known, self.activation)

    def build(self, shape: Shape, link: Link) -> "Dqnn":
        return Dqnn(shape, link.bits, self, link.surface)

    def changed(self) -> dict[str, Any]:
        """c is left out, as runs and figures show it by itself."""
        changed = super().changed()
        changed.pop("c", None)
        options = changed.pop("backbone_options", {})
        return changed | options

    @property
    def registered_part(self) -> tuple[Registry, str]:
        return BACKBONES, self.backbone

    @property
    def name_suffix(self) -> str:
        return "" if self.backbone == PAPER_BACKBONE else f"/{self.backbone}"


class Prediction(NamedTuple):
    """The quantizer's input `x` (L, C), one for each group, and W (L, M, K) at unit power."""

    x: Tensor
    W: Tensor


def channel_features(channels: Channels) -> Tensor:
    """[Re G, Im G, Re Hr, Im Hr], or a cascade's parts, then Hd's, as one row per sample."""
    parts = [part.flatten(1) for gains in channels.tensors for part in (gains.real, gains.imag)]
    return torch.cat(parts, dim=1)


class Dqnn(Network):
    feature_mean: Tensor
    feature_scale: Tensor

    def __init__(
        self, shape: Shape, bits: int | None, settings: DqnnSettings, surface: Surface = IDEAL
    ) -> None:
        super().__init__()
        self.shape = shape
        self.groups = surface.group_count(shape.elements)
        link = Link(bits, surface=surface)
        # A table may have fewer states than the quantizer has steps; the rest go round again.
        self.stretch = 2**link.bits / link.levels if link.bits and link.levels else 1.0
        inputs = 2 * shape.entries
        outputs = self.groups + 2 * shape.users * shape.antennas
        self.register_buffer("feature_mean", torch.zeros(inputs))
        self.register_buffer("feature_scale", torch.ones(inputs))
        self.backbone = make_backbone(settings.backbone, inputs, outputs, settings.backbone_options)
        self.quantizer = None
        if link.bits is not None:
            self.quantizer = Quantizer(link.bits, settings.c or 1.0, settings.activation)

    def prepare(self, training_set: Channels, link: Link) -> None:
        """Take each feature's mean and spread from the training set."""
        origin = channel_features(training_set[:1])[0].double()
        total, squares = torch.zeros_like(origin), torch.zeros_like(origin)
        for chunk in in_chunks(training_set):
            offsets = channel_features(chunk) - origin
            total += offsets.sum(0)
            squares += offsets.square().sum(0)
        mean = total / len(training_set)
        spread = (squares / len(training_set) - mean.square()).sqrt()
        self.feature_mean.copy_(origin + mean)
        # A feature that never varies, such as one fixed G, tells the network nothing.
        self.feature_scale.copy_(torch.where(spread > 0, 1 / spread, 0.0))

    def forward(self, channels: Channels) -> Prediction:
        if self.shape.cascaded:
            channels = as_cascade(channels)
        elif channels.shape.cascaded:
            raise InputError(
                "this DQNN was trained on G and Hr and needs them, but these channels are a "
                "cascade: train it on cascades, or use model=unfolded"
            )
        features = (channel_features(channels).float() - self.feature_mean) * self.feature_scale
        outputs = self.backbone(features).float()
        groups, (_, antennas, users, _) = self.groups, self.shape
        real, imaginary = outputs[:, groups:].reshape(-1, 2, antennas, users).unbind(1)
        return Prediction(outputs[:, :groups], normalise_power(torch.complex(real, imaginary)))

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        with torch.autocast(self.feature_mean.device.type, torch.bfloat16, step.mixed_precision):
            x, W = self(channels)
        control = self.soft_phase(x)
        reflection = reflection_at(control, link, channels.elements)
        return SoftDesign(reflection, W, control, f_cons=lambda: self.f_cons(x))

    def quantizer_inputs(self, channels: Channels, link: Link) -> Tensor | None:
        return None if self.quantizer is None else self(channels).x

    def soft_phase(self, x: Tensor) -> Tensor:
        """The controls (L, C) in training. They are the phases, except on a table."""
        return x if self.quantizer is None else self.stretch * self.quantizer.soft(x)

    def hard_phase(self, x: Tensor) -> Tensor:
        return x if self.quantizer is None else self.stretch * self.quantizer.hard(x)

    def f_cons(self, x: Tensor) -> Tensor:
        """The mean over elements and samples; zero for continuous phases."""
        return x.new_zeros(()) if self.quantizer is None else self.quantizer.f_cons(x).mean()

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        x, W = self(channels.to(self.feature_mean.device))
        return design_at(self.hard_phase(x), W, link, channels.elements)
