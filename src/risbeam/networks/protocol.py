"""What every network and its settings offer. Nothing outside this package asks which it has."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import InputError, require
from risbeam.extensions.registry import Registry
from risbeam.keys.identity import identity_of
from risbeam.networks.quantizer import Quantizer
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import ANY_OBJECTIVE, Design, Supports
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome

# For each link, the lowest and the highest mean power gain of a sample, in dB.
Strengths = dict[str, list[float]]
# A quantizer's inputs (L, C), and its reflection as a function of such inputs and of `soft`.
QuantizerView = tuple[Tensor, Callable[[Tensor, bool], Tensor]]


class TrainingStep(NamedTuple):
    """`progress` is the share of the training that is done. The defaults are for validation."""

    progress: float = 1.0
    mixed_precision: bool = False


class SoftDesign(NamedTuple):
    """A design with a gradient, whose elements may lie between their states.

    `reflection` (L, N) comes from `control` (L, C), and W (L, M, K) is at unit power. `f_cons` is
    the quantizer's mean slope, where it has one. `surrogate(outcome)` (L,), if there is one, is
    maximised in place of the objective. `hard(seed)` is `Network.solve` without a second pass.
    """

    reflection: Tensor
    W: Tensor
    control: Tensor
    f_cons: Callable[[], Tensor] | None = None
    surrogate: Callable[[Outcome], Tensor] | None = None
    hard: Callable[[int], Design] | None = None


class Network(nn.Module):
    """Channels in, a design out. All channels here are what is known of them, as raw gains."""

    # Which of elements, antennas, users, direct, bits and surface may differ from training.
    adapts_to: tuple[str, ...] = ()

    def kept_bytes(self, link: Link) -> int:
        """What its rounds keep of each element and sample for the backward pass, if it is much."""
        return 0

    def check(self, link: Link) -> None:
        """Refuse a problem that its settings take, but not the weights that it has."""
        for setting in link.layout.values():
            raise InputError(
                f"the checkpoint is for one channel to users with one antenna, not for {setting}: "
                "train model=idqnn_plus on this problem"
            )

    def prepare(self, training_set: Channels, link: Link) -> None:
        """Called once before training, to take statistics such as the inputs' scale."""

    def augment(self, batch: Channels, generator: torch.Generator) -> Channels:
        """The batch to train on in place of `batch`."""
        return batch

    def soft_design(self, channels: Channels, link: Link, step: TrainingStep) -> SoftDesign:
        """The design that the loss is taken on."""
        raise NotImplementedError

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        """The design that is scored: on the surface's states, and without a gradient."""
        raise NotImplementedError

    def own_outputs(self, channels: Channels, link: Link) -> list[Tensor | None]:
        """What its layers give, (L, ...) each, if they may be a user's or may read raw gains."""
        return []

    def usual_strengths(self) -> Strengths:
        """As far as its weights tell, for a checkpoint that does not hold them."""
        return {}

    def quantizer_view(self, channels: Channels, link: Link) -> QuantizerView | None:
        """For a picture of its first quantizer, if it has one."""
        if not self.quantizers:
            return None
        layer, seen = self.quantizers[0], []
        with layer.register_forward_pre_hook(lambda _, given: seen.extend(given)):
            self.own_outputs(channels, link)
        if not seen:  # The network calls `soft` and `hard` itself.
            seen.append(torch.empty(0))
        phase = {True: layer.soft, False: layer.hard}
        return seen[0].reshape(-1, 1), lambda x, soft: torch.exp(1j * phase[soft](x))

    def metrics(self) -> dict[str, float]:
        """What is logged of its parameters after each epoch: those of its first quantizer."""
        return self.quantizers[0].metrics() if self.quantizers else {}

    @property
    def quantizers(self) -> list[Quantizer]:
        return [layer for layer in self.modules() if isinstance(layer, Quantizer)]


class NetworkSettings:
    """The `model.*` keys of one kind of network, as a frozen dataclass."""

    # Whether it has the `c` that Algorithm 1 works on.
    has_steepness: ClassVar[bool] = False
    can_imitate: ClassVar[bool] = False

    @property
    def supports(self) -> Supports:
        return Supports(ANY_OBJECTIVE)

    def build(self, shape: Shape, link: Link) -> Network:
        raise NotImplementedError

    def stored(self) -> dict[str, Any]:
        """Its keys, as an identity and a checkpoint hold them."""
        return identity_of(self)

    def changed(self) -> dict[str, Any]:
        """Those keys that are not at their defaults, for labels."""
        defaults = identity_of(type(self)())
        return {key: value for key, value in self.stored().items() if value != defaults.get(key)}

    def label(self, model: str) -> str:
        """What reports call `model` with these settings."""
        return model

    @property
    def registered_parts(self) -> list[tuple[Registry, str]]:
        """The table and the name of each part that may be a user's code."""
        return []

    def has_f_cons(self, shape: Shape, link: Link) -> bool:
        """Whether I-DQNN has a penalty here. Finding that out refuses a faulty quantizer."""
        return False

    @property
    def learns_precoder(self) -> bool:
        """Otherwise W is computed, and under any objective but the WSR by iterations."""
        return True

    @property
    def name_suffix(self) -> str:
        """What follows that label in the name of a run."""
        return ""


def require_counts(section: str, given: dict[str, Any], limits: dict[str, int]) -> None:
    for key, most in limits.items():
        usable = isinstance(given[key], int) and 1 <= given[key] <= most
        require(usable, f"{section}.{key}", f"a whole number from 1 to {most}", given[key])
