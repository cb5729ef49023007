"""The network that DQNN and I-DQNN share; they differ only in their loss.

At its defaults it is the paper's. Six keys each replace one of the paper's choices.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import InputError, PluginError, require
from risbeam.extensions.registry import Registry
from risbeam.networks.backbones import BACKBONES, EQUIVARIANT, PAPER_BACKBONE, make_backbone
from risbeam.networks.closed_form import CLOSED_FORM_IS_BEST, ClosedForms
from risbeam.networks.parts.modes import ModalChannels, in_eigenmodes
from risbeam.networks.phase_layer import (
    QUANTIZERS,
    STAIRCASE,
    PhaseLayer,
    QuantizedLayer,
    completed_options,
    spread_angles,
)
from risbeam.networks.protocol import (
    Network,
    NetworkSettings,
    QuantizerView,
    SoftDesign,
    Strengths,
    TrainingStep,
)
from risbeam.networks.quantizer import SOFT_STEPS
from risbeam.physics.channels import Channels, Shape, in_chunks
from risbeam.physics.design import (
    ANY_LAYOUT,
    ANY_OBJECTIVE,
    ANY_SURFACE,
    Design,
    Supports,
    design_at,
    reflection_at,
)
from risbeam.physics.link import Link
from risbeam.physics.objectives import FULL_POWER_OBJECTIVES
from risbeam.physics.precoders import normalise_power, unit_columns
from risbeam.physics.response import Response
from risbeam.solvers.parts.precoding import design_with_best_precoder

# The choices of the presets dqnn_plus and idqnn_plus.
PLUS = {
    "features": "cascade",
    "backbone": EQUIVARIANT,
    "precoder": "closed_form",
    "quantizer": "circular",
    "warmup": 0.5,
    "one_user": True,
}
# Around a link's mean power, where its samples usually lie. A few strong ones make that mean.
USUAL_DB = (-17.0, 4.0)
# Cascade features are of order 1, so a smaller spread is the rounding error of the eigenmodes.
ROUNDING_SPREAD = 1e-4
# For each group and sample, in a checkpoint's record of how a user's quantizer decides.
ANGLES_TRIED = 8


@dataclass(frozen=True)
class DqnnSettings(NetworkSettings):
    """`c` is None until Algorithm 1 has found it. `warmup` is a share of the training."""

    c: float | None = 1.0
    activation: str = "tanh"
    backbone: str = PAPER_BACKBONE
    backbone_options: dict[str, Any] = field(default_factory=dict)
    features: Literal["raw", "cascade"] = "raw"
    precoder: Literal["learned", "closed_form"] = "learned"
    quantizer: str = STAIRCASE
    warmup: float = 0.0
    one_user: bool = False
    quantizer_options: dict[str, Any] = field(default_factory=dict)

    can_imitate = True

    def __post_init__(self) -> None:
        require(self.c is None or self.c > 0, "model.c", "above zero, or null", self.c)
        known = f"one of {', '.join(SOFT_STEPS)}"
        require(self.activation in SOFT_STEPS, "model.activation", known, self.activation)
        require(0 <= self.warmup <= 1, "model.warmup", "a share from 0 to 1", self.warmup)
        options = completed_options(self.quantizer, self.quantizer_options)
        takes_c = QUANTIZERS.takes(self.quantizer, "c")
        vars(self).update(quantizer_options=options, has_steepness=takes_c)
        if not takes_c:
            vars(self)["c"] = 1.0  # So that it does not tell equal trainings apart.
        if self.quantizer != STAIRCASE:
            expected = f"tanh with model.quantizer={self.quantizer}, which has no steps"
            require(self.activation == "tanh", "model.activation", expected, self.activation)
        if self.is_equivariant:
            for key in ("features", "precoder"):
                given, expected = getattr(self, key), f"{PLUS[key]} with model.backbone=equivariant"
                require(given == PLUS[key], f"model.{key}", expected, given)

    @property
    def is_plus(self) -> bool:
        """Whether it is nearer to the presets than to the paper, and so is named after them."""
        return 2 * sum(getattr(self, key) == choice for key, choice in PLUS.items()) > len(PLUS)

    @property
    def is_equivariant(self) -> bool:
        return self.backbone == EQUIVARIANT and BACKBONES.is_built_in(EQUIVARIANT)

    @property
    def learns_precoder(self) -> bool:
        return self.precoder == "learned"

    @property
    def supports(self) -> Supports:
        if self.is_equivariant:
            return Supports(ANY_OBJECTIVE, ANY_SURFACE, limits=_limits, layouts=ANY_LAYOUT)
        return Supports(FULL_POWER_OBJECTIVES if self.learns_precoder else ANY_OBJECTIVE)

    def build(self, shape: Shape, link: Link) -> "Dqnn":
        from risbeam.networks.climbing_dqnn import ClimbingDqnn  # It is a subclass.

        return (ClimbingDqnn if link.layout and self.is_equivariant else Dqnn)(shape, link, self)

    def phase_layer(self, response: Response) -> PhaseLayer:
        if not response.levels:
            return PhaseLayer(response)
        options = self.quantizer_options | ({"c": self.c or 1.0} if self.has_steepness else {})
        if self.quantizer == STAIRCASE:
            options |= {"activation": self.activation, "response": response}
        return QuantizedLayer(response, self.quantizer, options)

    def has_f_cons(self, shape: Shape, link: Link) -> bool:
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            layer = self.phase_layer(link.response)
            if not QUANTIZERS.is_built_in(self.quantizer):
                layer.decided(spread_angles(8, link.surface.group_count(shape.elements)))
        return hasattr(layer.module, "f_cons")

    def changed(self) -> dict[str, Any]:
        """From the paper's network or the preset. Runs and figures show c by itself."""
        changed = {
            key: value for key, value in super().changed().items() if key not in ("c", *PLUS)
        }
        options = dict(changed.pop("backbone_options", {}))
        given, usual = changed.pop("quantizer_options", {}), QUANTIZERS.config(self.quantizer)
        options |= {key: value for key, value in given.items() if value != usual.get(key)}
        return self._other_choices() | changed | options

    def label(self, model: str) -> str:
        return f"{model}_plus" if self.is_plus else model

    @property
    def registered_parts(self) -> list[tuple[Registry, str]]:
        return [(BACKBONES, self.backbone), (QUANTIZERS, self.quantizer)]

    @property
    def name_suffix(self) -> str:
        words = {"warmup": f"warmup={self.warmup:g}"}
        words["one_user"] = "one_user" if self.one_user else "no_one_user"
        shown = (words.get(key, value) for key, value in self._other_choices().items())
        return f"/{choices}" if (choices := "+".join(shown)) else ""

    def _other_choices(self) -> dict[str, Any]:
        usual = PLUS if self.is_plus else {key: getattr(DqnnSettings, key) for key in PLUS}
        return {key: getattr(self, key) for key in PLUS if getattr(self, key) != usual[key]}


def _limits(shape: Shape, link: Link) -> None:
    for setting in link.layout.values():
        require_full_power(link, f"with {setting}, the presets")


def require_full_power(link: Link, subject: str) -> None:
    """Refuse a problem in which the design also chooses amplitudes, or how much is sent."""
    faults = {"objective": link.objective.charges_power, "surface": link.surface.free_amplitudes}
    for key in (key for key, is_fault in faults.items() if is_fault):
        name = getattr(link, key).name
        raise InputError(f"{subject} cannot take {key}={name}; use the default method")


class Prediction(NamedTuple):
    """The quantizer's input `x` (L, C), one for each group, and W (L, M, K) if it is learned."""

    x: Tensor
    W: Tensor | None


def channel_features(channels: Channels) -> Tensor:
    """[Re G, Im G, Re Hr, Im Hr], or a cascade's parts, then Hd's, as one row per sample."""
    parts = [part.flatten(1) for gains in channels.tensors for part in (gains.real, gains.imag)]
    return torch.cat(parts, dim=1)


def cascade_features(modal: ModalChannels) -> Tensor:
    """Each group's gains in the eigenmodes, the modes' strengths and the direct paths, as rows."""
    direct = torch.zeros_like(modal.reach) * 1j if modal.direct is None else modal.direct
    of_modes = torch.cat([modal.reach.log1p(), direct.real, direct.imag]).flatten(0, 2).T
    return torch.cat([torch.view_as_real(modal.adjoint).flatten(1), of_modes], dim=1)


def _as_passive(channels: Channels, link: Link) -> tuple[Channels, Tensor, Channels, Link]:
    """Where amplitudes are free, the network chooses phases for even amplitudes.

    This gives the normalised channels, those amplitudes, and the passive problem that they make.
    """
    if not link.surface.free_amplitudes:
        return channels, torch.ones(()), channels, link
    normalised = link.normalise(channels)
    even = channels.tensors[0].real.new_zeros(len(channels), channels.elements)
    amplitude = link.surface.amplitudes(even, normalised, link)
    passive = link.surface.as_passive(normalised, amplitude), link.as_passive(channels.elements)
    return normalised, amplitude, *passive


class Dqnn(Network):
    feature_mean: Tensor
    feature_scale: Tensor

    def __init__(self, shape: Shape, link: Link, settings: DqnnSettings) -> None:
        super().__init__()
        self.shape, self.settings = shape, settings
        self.groups = link.surface.group_count(shape.elements)
        # These have no weights, so they can be built again for other states.
        self.rebuilds = settings.quantizer in {*QUANTIZERS.built_in} - {STAIRCASE}
        if settings.is_equivariant:
            self.adapts_to = ("elements", "direct", *(("bits", "surface") if self.rebuilds else ()))
        else:
            self.register_buffer("feature_mean", torch.zeros(inputs := self._dense_sizes()[0]))
            self.register_buffer("feature_scale", torch.ones(inputs))
        self.backbone = self.make_backbone()
        self.layer = settings.phase_layer(link.response)
        self.quantizer = self.layer.module

    def make_backbone(self) -> nn.Module:
        own, (_, antennas, users, _) = self.settings, self.shape
        inputs, outputs = (antennas, users) if own.is_equivariant else self._dense_sizes()
        return make_backbone(own.backbone, inputs, outputs, own.backbone_options)

    def prepare(self, training_set: Channels, link: Link) -> None:
        """Take each feature's mean and spread from the training set."""
        if self.settings.is_equivariant:
            return

        def features(chunk: Channels) -> Tensor:
            if self.settings.features == "raw":
                return channel_features(chunk)
            return cascade_features(in_eigenmodes(link.normalise(chunk), link))

        origin = features(training_set[:1])[0].double()
        total, squares = torch.zeros_like(origin), torch.zeros_like(origin)
        for chunk in in_chunks(training_set):
            offsets = features(chunk) - origin
            total += offsets.sum(0)
            squares += offsets.square().sum(0)
        mean = total / len(training_set)
        spread = (squares / len(training_set) - mean.square()).sqrt()
        self.feature_mean.copy_(origin + mean)
        # A feature that never varies, such as one fixed G, tells the network nothing.
        least = 0 if self.settings.features == "raw" else ROUNDING_SPREAD
        self.feature_scale.copy_(torch.where(spread > least, 1 / spread, 0.0))

    def forward(self, channels: Channels, forms: ClosedForms | None = None) -> Prediction:
        """`forms` are those of `channels`. The paper's network needs none."""
        if self.settings.features == "raw":
            return self._dense(self._raw_features(channels))
        assert forms is not None
        if self.settings.is_equivariant:
            with torch.autocast(forms.modal.reach.device.type, enabled=False):
                direction = self.backbone(forms.modal)
                return Prediction(
                    self._layer(forms.link).aim_at(direction, forms.link.response), None
                )
        x, W = self._dense(cascade_features(forms.modal))
        # These features do not show the antennas, so W is learned in the modes as well.
        return Prediction(x, None if W is None else normalise_power(forms.modal.modes @ W))

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        if link.surface.free_amplitudes:
            normalised, amplitude, passive, passive_link = _as_passive(channels, link)
            soft = self.soft_design(passive, passive_link, step)
            reflection = amplitude * soft.reflection
            W = link.surface.within_budget(soft.W, reflection, normalised, link)
            return soft._replace(reflection=reflection, W=W)
        forms, warming = self._forms(channels, link), step.progress < self.settings.warmup
        with torch.autocast(channels.tensors[0].device.type, torch.bfloat16, step.mixed_precision):
            x, W = self(channels, forms)
        control, reflection = (layer := self._layer(link)).relaxed(x, step.progress)
        reflection = link.surface.spread(reflection, channels.elements)
        surrogate = None
        if forms and W is None:
            W = forms.precoder(reflection, even_powers=warming)
            if forms.modal.floors is not None and not warming:
                surrogate = lambda outcome: forms.value_under_floors(reflection)  # noqa: E731
        elif warming:
            W = normalise_power(unit_columns(W))
        # Not in training: where one user wins, the network would get no gradient.
        if forms and self._tries_one_user(forms) and not self.training:
            control, reflection, W, _ = forms.or_one_user(control, reflection, W)
        return SoftDesign(reflection, W, control, lambda: layer.penalty(x), surrogate)

    @torch.no_grad()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        channels = channels.to(next(chain(self.buffers(), self.parameters())).device)
        control, W, by_one_user = self._hard_design(*_as_passive(channels, link)[2:])
        if self.settings.learns_precoder or CLOSED_FORM_IS_BEST.takes(link):
            design = design_at(control, W, link, channels.elements)
        else:
            design = design_with_best_precoder(control, channels.to("cpu"), link, seed)
        return replace(design, by_one_user=by_one_user)

    def _hard_design(
        self, channels: Channels, link: Link
    ) -> tuple[Tensor, Tensor | None, Tensor | None]:
        forms, by_one_user = self._forms(channels, link), None
        x, W = self(channels, forms)
        control = self._layer(link).decided(x)
        if forms:
            reflection = reflection_at(control, link, channels.elements)
            W = forms.precoder(reflection) if W is None else W
            if self._tries_one_user(forms):
                control, _, W, by_one_user = forms.or_one_user(control, reflection, W)
        return control, W, by_one_user

    def own_outputs(self, channels: Channels, link: Link) -> list[Tensor | None]:
        outputs: list[Tensor | None] = []
        if not self.settings.is_equivariant:
            outputs += self(channels, self._forms(channels, link))
        if isinstance(self.layer, QuantizedLayer) and self.layer.is_own:
            angles = spread_angles(ANGLES_TRIED * len(channels), self.groups)
            outputs.append(self.layer.reflection(angles, soft=False).reshape(len(channels), -1))
        return outputs

    def usual_strengths(self) -> Strengths:
        """A range around the mean square of each link's raw features."""
        if self.settings.features != "raw":
            return {}
        spread = torch.where(self.feature_scale > 0, 1 / self.feature_scale.double(), 0)
        squares = self.feature_mean.double().square() + spread.square()
        N, M, K, direct = self.shape
        sizes = {"cascade": N * K * M} if self.shape.cascaded else {"G": N * M, "Hr": K * N}
        sizes |= {"Hd": K * M} if direct else {}
        parts = zip(sizes, squares.split([2 * size for size in sizes.values()]), strict=True)
        means = {name: 10 * math.log10(2 * float(part.mean()) + 1e-60) for name, part in parts}
        return {name: [mean + offset for offset in USUAL_DB] for name, mean in means.items()}

    def quantizer_view(self, channels: Channels, link: Link) -> QuantizerView | None:
        if not isinstance(self.layer, QuantizedLayer):
            return None
        channels, link = _as_passive(channels, link)[2:]
        return self(channels, self._forms(channels, link)).x, self.layer.reflection

    def metrics(self) -> dict[str, float]:
        return self.layer.metrics()

    def _layer(self, link: Link) -> PhaseLayer:
        """A quantizer that stays as it was trained names a state by its place in order of phase."""
        if self.quantizer is not self.layer.module:
            raise PluginError(
                "the network's quantizer was replaced, which its checkpoint would not know: give "
                "yours to risbeam.register_quantizer, and choose it with model.quantizer"
            )
        trained, asked = self.layer.response, link.response
        is_same = trained.by_level.reflection.tolist() == asked.by_level.reflection.tolist()
        if (is_same and trained.levels == asked.levels) or (asked.levels and not self.rebuilds):
            return self.layer
        return self.settings.phase_layer(asked)

    def _forms(self, channels: Channels, link: Link) -> ClosedForms | None:
        own = self.settings
        needed = own.features == "cascade" or own.precoder == "closed_form" or own.one_user
        return ClosedForms(channels, link) if needed else None

    def _tries_one_user(self, forms: ClosedForms) -> bool:
        return self.settings.one_user and forms.modal.floors is None

    def _dense_sizes(self) -> tuple[int, int]:
        pairs = self.shape.users * self.shape.antennas
        outputs = self.groups + (2 * pairs if self.settings.precoder == "learned" else 0)
        if self.settings.features == "raw":
            return 2 * self.shape.entries, outputs
        return pairs * (2 * self.groups + 3), outputs

    def _raw_features(self, channels: Channels) -> Tensor:
        if self.shape.cascaded:
            channels = channels.as_cascade()
        elif channels.shape.cascaded:
            raise InputError(
                "this DQNN was trained on G and Hr and needs them, but these channels are a "
                "cascade: train it on cascades, or use model=unfolded"
            )
        return channel_features(channels).float()

    def _dense(self, features: Tensor) -> Prediction:
        outputs = self.backbone((features - self.feature_mean) * self.feature_scale).float()
        if self.settings.precoder == "closed_form":
            return Prediction(outputs, None)
        groups, (_, antennas, users, _) = self.groups, self.shape
        real, imaginary = outputs[:, groups:].reshape(-1, 2, antennas, users).unbind(1)
        return Prediction(outputs[:, :groups], normalise_power(torch.complex(real, imaginary)))
