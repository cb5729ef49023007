"""CSI models. `csi=NAME` is the file NAME.py here, with its keys in conf/csi/NAME.yaml."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import torch
from torch import Tensor

from risbeam.errors import PluginError, require
from risbeam.extensions.registry import blaming
from risbeam.keys.placement import Config, leaves
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.part import SHARED, Part, Parts, WithArguments
from risbeam.physics.seeds import global_random_state


class TrainingChannels(Protocol):
    """True channels that are never tested on."""

    shape: Shape

    def validation_set(self) -> Channels: ...

    def cached_fit(
        self, fit: Callable[[Channels], dict[str, Tensor]], samples: int, settings: Any
    ) -> dict[str, Tensor]:
        """`fit` of up to that many, unless a fit with these `settings` is stored."""


@dataclass(frozen=True, kw_only=True)
class Csi(Part):
    """A CSI model says what a method sees of the channels, and what its design is scored on.

    Subclass it as a frozen dataclass, whose fields become the keys `csi.*`, and override
    `estimate`. `eta` is the error that a method is told of. `training` is a `TrainingChannels`,
    or None where a command has none.
    """

    # A data set holds one batch of channels for each sample; `known` and `truths` start from it.

    eta: float = field(default=0.0, metadata=SHARED)
    training: Any = field(default=None, compare=False, repr=False, metadata=SHARED)

    foreign_keys: ClassVar[tuple[str, ...]] = ("draws",)
    # Whether `known` differs from what a data set holds.
    estimates: ClassVar[bool] = True
    # Whether `truths` are random, so that a rate is a mean over several of them.
    random_truths: ClassVar[bool] = False
    # Whether it learns from `training`, so that a file's training part must not be tested on.
    holds_out_training: ClassVar[bool] = False
    # Whether the axis S of a data set holds draws of the fading, each at full power.
    has_draws: ClassVar[bool] = False
    # How many of them a test shows to the method. It scores the others.
    shown_draws: ClassVar[int] = 0

    def estimate(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        """What a method sees of true `channels`, as raw gains in the same shapes."""
        raise NotImplementedError("a CSI model needs the method `estimate`")

    def known(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        """What a method sees of a data set's raw gains: `estimate`, checked."""
        subject, seed = f"CSI model {self.name!r}", torch.randint(2**31, (), generator=generator)
        # A copy, since code that works in place would change the truth as well.
        given = channels.map(lambda gains: gains.to("cpu", copy=True))
        with blaming(subject), global_random_state(int(seed)):
            seen = self.estimate(given, link, generator)
        return checked_estimate(seen, channels, subject)

    def truths(self, channels: Channels, draws: int, generator: torch.Generator) -> Channels:
        """What a design is scored on, at any scale, with a new leading axis: `draws`, or 1."""
        return channels.map(lambda gains: gains[None])

    def data_from(self, drawn: Channels) -> Channels:
        """What a data set holds for channels that a scenario drew."""
        return drawn

    def check(self, shape: Shape, link: Any) -> None:
        """Refuse a problem that it does not fit. On an estimate, no amplitude is sure to fit."""
        expected = f"perfect or imperfect with surface={link.surface.name}"
        require(not link.surface.free_amplitudes, "csi", expected, self.name)

    def known_shape(self, shape: Shape) -> Shape:
        return shape

    def link_for_method(self, link: Any, robust: bool) -> Any:
        """The problem that goes with `known`. A method that is `robust` may learn of its error."""
        return link

    def metrics(self, known: Channels, truth: Channels, link: Any) -> dict[str, Tensor]:
        """Further test metrics, (L,) each."""
        return {}

    def own_code(self) -> str | None:
        """The name of any code of the user's that it calls."""
        return CSI_MODELS.mark(self.name)

    @property
    def data_share(self) -> float:
        """The share of the time in which data are sent, which scales every rate."""
        return 1.0

    @property
    def uses_validation(self) -> bool:
        """Whether results depend on the validation channels."""
        return self.holds_out_training

    @classmethod
    def section_of(cls, name: str) -> str:
        return "csi"

    def config(self) -> Config:
        return dict(leaves({"csi": {"eta": self.eta, "name": self.name, **self.options}}))


@dataclass(frozen=True)
class FunctionCsi(WithArguments, Csi):
    def estimate(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        return CSI_MODELS.get(self.name)(channels, link, generator, **self.options)


CSI_MODELS = Parts("csi", 3, Csi, FunctionCsi)


def register_csi(name: str, estimate: Callable[..., Any]) -> None:
    """Make `estimate(channels, link, generator, **options)`, or a subclass of `Csi`, `csi=name`.

    It gets true channels as raw gains, and returns what a method sees of them, in the same shapes.
    Every design is scored on the true channels.
    """
    CSI_MODELS.register(name, estimate)


def checked_estimate(seen: object, like: Channels, subject: str) -> Channels:
    """What a user's code returned, which must have the shapes of `like`, in its precision."""
    wanted = f"risbeam.{type(like).__name__}({', '.join(like.named_tensors)})"
    if not isinstance(seen, Channels):
        raise PluginError(f"{subject} must return {wanted}")
    seen = seen.map(lambda gains: torch.as_tensor(gains).detach().to(like.tensors[0]))
    found, expected = ([tuple(g.shape) for g in each.tensors] for each in (seen, like))
    if found != expected:
        raise PluginError(f"{subject} returned the shapes {found}, not {expected}, of {wanted}")
    if not all(gains.isfinite().all() for gains in seen.tensors):
        raise PluginError(f"{subject} returned NaN or infinity")
    return seen
