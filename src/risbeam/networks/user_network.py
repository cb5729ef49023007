"""A user's whole network, behind the checks and the hard phases that every model gets."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import PluginError
from risbeam.extensions.registry import Registry, blaming
from risbeam.networks.quantizer import Quantizer
from risbeam.physics.channels import Channels, Shape, naming_who_needs_links
from risbeam.physics.design import Design, nearest_design
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude

USER_MODELS = Registry("model", "model", inputs=2, built_in={})


@dataclass(frozen=True)
class UserSettings:
    name: str
    options: dict[str, Any]


class UserNetwork(nn.Module):
    def __init__(self, shape: Shape, link: Link, settings: UserSettings) -> None:
        super().__init__()
        self.subject = f"model {settings.name!r}"
        with blaming(self.subject):
            network = USER_MODELS.get(settings.name)(shape, link, **settings.options)
        if not isinstance(network, nn.Module):
            raise PluginError(f"{self.subject} must be a torch.nn.Module")
        self.inner = network
        self.adapts_to = tuple(getattr(network, "adapts_to", ()))

    @property
    def quantizers(self) -> list[Quantizer]:
        return [layer for layer in self.modules() if isinstance(layer, Quantizer)]

    def standardise_to(self, training_set: Channels, link: Link) -> None:
        """Let it take its statistics, and try it once, which also gives lazy layers their sizes."""
        with torch.no_grad(), blaming(self.subject), naming_who_needs_links(self.subject):
            if prepare := getattr(self.inner, "prepare", None):
                prepare(training_set, link)
            try:
                self.eval()(training_set[:2], link)
            except FloatingPointError:
                raise PluginError(f"{self.subject} returns NaN or infinity, untrained") from None
        self.train()

    def forward(self, channels: Channels, link: Link) -> Design:
        with blaming(self.subject), naming_who_needs_links(self.subject):
            design = self.inner(channels.to(torch.complex64), link)
        if not isinstance(design, Design):
            raise PluginError(f"{self.subject} must return risbeam.Design(phase, W)")
        samples, (elements, antennas, users, _) = len(channels), channels.shape
        self._check("phase", design.phase, (samples, elements))
        self._check("W", design.W, (samples, antennas, users))
        if design.phase.is_complex():
            raise PluginError(f"{self.subject} must return real phases, in radians")
        W = design.W.to(torch.complex64)
        power = float(squared_magnitude(W.detach()).sum((-2, -1)).max())
        if power > 1 + FEASIBILITY_TOLERANCE:
            raise PluginError(
                f"{self.subject} returned a W with {power:.4g} times the power allowed; "
                "sum |W|^2 must be at most 1"
            )
        return Design(design.phase.float(), W)

    def soft_design(self, channels: Channels, link: Link) -> Design:
        """As in validation, but with its quantizers soft."""
        for quantizer in self.quantizers:
            quantizer.train()
        try:
            return self(channels, link)
        finally:
            self.train(self.training)

    def hard_design(self, channels: Channels, link: Link) -> Design:
        design = self(channels, link)
        return nearest_design(design.phase, design.W, link)

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        try:
            return self.hard_design(channels, link)
        except FloatingPointError:
            raise PluginError(f"{self.subject} returned NaN or infinity") from None

    def _check(self, name: str, values: object, shape: tuple[int, ...]) -> None:
        if not isinstance(values, Tensor) or values.shape != shape:
            found = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
            raise PluginError(f"{self.subject} returned {name} as {found}, not a tensor {shape}")
        if not values.isfinite().all():
            raise FloatingPointError(f"the {name} of {self.subject}")
