"""A user's whole network, behind the checks and the hard phases that every model gets."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import PluginError
from risbeam.extensions.registry import Registry, blaming
from risbeam.networks.protocol import Network, NetworkSettings, SoftDesign, TrainingStep
from risbeam.physics.channels import Channels, Shape, naming_who_needs_links
from risbeam.physics.design import (
    RATE_OBJECTIVES,
    Design,
    control_of,
    design_at,
    reflection_at,
    soft_control,
)
from risbeam.physics.feasibility import FEASIBILITY_TOLERANCE
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome
from risbeam.physics.rates import squared_magnitude
from risbeam.solvers.parts.precoding import design_with_best_precoder

USER_MODELS = Registry("model", "model", inputs=2, built_in={})


@dataclass(frozen=True)
class UserSettings(NetworkSettings):
    name: str
    options: dict[str, Any]

    def build(self, shape: Shape, link: Link) -> "UserNetwork":
        return UserNetwork(shape, link, self)

    def stored(self) -> dict[str, Any]:
        return self.options

    def changed(self) -> dict[str, Any]:
        defaults = USER_MODELS.config(self.name)
        return {key: value for key, value in self.options.items() if value != defaults.get(key)}

    @property
    def registered_parts(self) -> list[tuple[Registry, str]]:
        return [(USER_MODELS, self.name)]


class UserNetwork(Network):
    def __init__(self, shape: Shape, link: Link, settings: UserSettings) -> None:
        super().__init__()
        self.subject = f"model {settings.name!r}"
        with blaming(self.subject):
            network = USER_MODELS.get(settings.name)(shape, link, **settings.options)
        if not isinstance(network, nn.Module):
            raise PluginError(f"{self.subject} must be a torch.nn.Module")
        self.inner = network
        self.adapts_to = tuple(getattr(network, "adapts_to", ()))

    def prepare(self, training_set: Channels, link: Link) -> None:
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
        self._check("phase", design.phase, (len(channels), channels.elements))
        if design.phase.is_complex():
            raise PluginError(f"{self.subject} must return real phases, in radians")
        if design.W is None:
            return Design(design.phase.float())
        self._check("W", design.W, (len(channels), channels.antennas, channels.users))
        W = design.W.to(torch.complex64)
        power = float(squared_magnitude(W.detach()).sum((-2, -1)).max())
        if power > 1 + FEASIBILITY_TOLERANCE:
            raise PluginError(
                f"{self.subject} returned a W with {power:.4g} times the power allowed; "
                "sum |W|^2 must be at most 1"
            )
        return Design(design.phase.float(), W)

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        # In validation too, its quantizers are soft.
        for quantizer in self.quantizers:
            quantizer.train()
        try:
            design = self(channels, link)
        finally:
            for quantizer in self.quantizers:
                quantizer.train(self.training)
        learns = any(part is not None and part.requires_grad for part in (design.phase, design.W))
        if self.training and not learns:
            raise PluginError(f"{self.subject} returned a design that has no gradient")
        control = soft_control(design.phase, link)
        reflection = reflection_at(control, link, channels.elements)
        if design.W is not None:
            return SoftDesign(reflection, design.W, control)
        # At the best W a smooth objective does not change with W, so W needs no gradient.
        best = design_with_best_precoder(control, channels, link, seed=0)
        W = best.precoder.to(control.device, torch.complex64)
        has_floors = link.objective.among(RATE_OBJECTIVES) and link.objective.aim != "wsr"
        return SoftDesign(reflection, W, control, surrogate=_lagrangian if has_floors else None)

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        try:
            design = self(channels, link)
        except FloatingPointError:
            raise PluginError(f"{self.subject} returned NaN or infinity") from None
        control = control_of(design, link)
        if design.W is None:
            return design_with_best_precoder(control, channels, link, seed)
        return design_at(control, design.W, link, channels.elements)

    def own_outputs(self, channels: Channels, link: Link) -> list[Tensor | None]:
        design = self(channels, link)
        return [torch.exp(1j * design.phase), design.W]

    def _check(self, name: str, values: object, shape: tuple[int, ...]) -> None:
        if not isinstance(values, Tensor) or values.shape != shape:
            found = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
            raise PluginError(f"{self.subject} returned {name} as {found}, not a tensor {shape}")
        if not values.isfinite().all():
            raise FloatingPointError(f"the {name} of {self.subject}")


def _lagrangian(outcome: Outcome) -> Tensor:
    """The rates (L,), weighted so that W's split of the power is stationary.

    Where rates are equal or lie on their floors, this has the gradient of the objective with W
    following the phases. The weights sum to 1.
    """
    H, W = (part.detach().to(torch.complex128) for part in (outcome.H, outcome.W))
    heard, own = squared_magnitude(H @ W), torch.eye(W.shape[-1], device=W.device)
    others = heard * (1 - own)
    # Entry [k, j]: the slope of user k's rate in the logarithm of beam j's power.
    slope = heard / (1 + heard.sum(-1, keepdim=True)) - others / (1 + others.sum(-1, keepdim=True))
    weights = torch.linalg.solve(slope.mT + 1e-12 * own, squared_magnitude(W).sum(-2))
    weights = torch.nn.functional.normalize(weights.clamp_min(0), p=1, dim=-1)
    return (weights.to(outcome.rates) * outcome.rates).sum(-1)
