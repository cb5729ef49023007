"""CSI models: what a method gets to see, and which true channels go with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import torch
from torch import Tensor

from risbeam.errors import PluginError, require
from risbeam.extensions.registry import Registry, blaming, require_file_name
from risbeam.keys.validation import checked_settings
from risbeam.physics.channels import CascadedChannels, Channels, Shape
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import global_random_state

CSI_MODELS = Registry(
    "csi", "csi", inputs=3, built_in={"pilots": "risbeam.physics.pilots.model:PilotCsi"}
)


def register_csi(name: str, estimate: Callable[..., Channels]) -> None:
    """Make `estimate(channels, link, generator, **options)` available as `csi=name`.

    It gets true channels as raw gains, and returns what a method sees of them, in the same shapes.
    Every design is scored on the true channels.
    """
    require_file_name(name, "csi")
    require(
        name not in ("perfect", "imperfect"), "a new name for csi", "unlike the built-in ones", name
    )
    CSI_MODELS.add(name, estimate)


class TrainingChannels(Protocol):
    """True channels that are never tested on."""

    shape: Shape

    def validation_set(self) -> Channels: ...

    def cached_fit(
        self, fit: Callable[[Channels], dict[str, Tensor]], samples: int, settings: Any
    ) -> dict[str, Tensor]:
        """`fit` of up to that many, unless a fit with these `settings` is stored."""


class Csi:
    """Perfect CSI, and the steps that any other model may change.

    A data set holds one batch of channels for each sample. `known` and `truths` both start from it.
    """

    # Whether `truths` are random, so that a rate is a mean over several of them.
    random_truths = False
    # Whether a file's training part must be left out of its test set.
    holds_out_training = False

    @property
    def data_share(self) -> float:
        """The share of the time in which data are sent, which scales every rate."""
        return 1.0

    def check(self, shape: Shape, link: Any) -> None:
        """Refuse a problem that it does not fit."""

    def own_code(self) -> str | None:
        """The digest of any code of the user's that it calls."""
        return None

    def known_shape(self, shape: Shape) -> Shape:
        return shape

    def link_for_method(self, link: Any, robust: bool) -> Any:
        """The problem that goes with `known`. A method that is `robust` may learn of its error."""
        return link

    def metrics(self, known: Channels, truth: Channels, link: Any) -> dict[str, Tensor]:
        """Further test metrics, (L,) each."""
        return {}

    def data_from(self, drawn: Channels) -> Channels:
        """What a data set holds for channels that a scenario drew."""
        return drawn

    def known(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        """What a method sees of a data set's raw gains."""
        return channels

    def truths(self, channels: Channels, draws: int, generator: torch.Generator) -> Channels:
        """What its design is scored on, at any scale, with a new leading axis: `draws`, or 1."""
        return channels.map(lambda gains: gains[None])


PERFECT = Csi()


@dataclass(frozen=True)
class GaussianError(Csi):
    """The paper's model: truth = estimate + CN(0, eta E|estimate|^2) on each link.

    A data set holds the estimates. Where only the cascade is known, it is what was estimated, so
    each user's part of it is one link. Every element has errors of its own, also in a group.
    """

    eta: float

    random_truths = True

    def data_from(self, drawn: Channels) -> Channels:
        # An estimate holds 1 / (1 + eta) of the power, so the truth has the same power at any eta.
        return drawn.map(lambda gains: gains * (1 + self.eta) ** -0.5)

    def truths(self, channels: Channels, draws: int, generator: torch.Generator) -> Channels:
        truths, variances = [], error_variances(channels, self.eta)
        for gains, variance in zip(channels.tensors, variances.tensors, strict=True):
            # Draw j of sample l is error j + l, so that J draws take hardly more numbers than one.
            shape = draws + len(gains) - 1, *gains.shape[1:]
            errors = torch.randn(shape, generator=generator, dtype=torch.complex64).to(gains)
            shifted = errors.as_strided((draws, *gains.shape), (errors.stride(0), *errors.stride()))
            truths.append((shifted * variance.sqrt().to(gains)).add_(gains))
        return type(channels)(*truths)


@dataclass(frozen=True)
class RegisteredCsi(Csi):
    """The entry `name` of `CSI_MODELS`: a user's function, or a built-in subclass of `Csi`.

    A data set holds the true channels.
    """

    name: str | None = None
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    training: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "RegisteredCsi":
        """From the `csi.*` keys. Without a name it stands for none."""
        options = {key: keys[key] for key in keys if key not in ("name", "eta", "draws")}
        if (name := keys.get("name")) is None:
            return cls()
        if CSI_MODELS.is_built_in(name):
            model = checked_settings(CSI_MODELS.get(name), options, "csi")  # type: ignore[arg-type]
            return cls(
                name, {key: value for key, value in vars(model).items() if key != "training"}
            )
        CSI_MODELS.check_options(name, options)
        return cls(name, CSI_MODELS.complete(name, options))

    @cached_property
    def model(self) -> Csi:
        if not CSI_MODELS.is_built_in(self.name):
            return self
        built: Csi = CSI_MODELS.get(str(self.name))(**self.options, training=self.training)
        return built

    def own_code(self) -> str | None:
        return CSI_MODELS.digest(str(self.name))

    def known(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        subject, seed = f"CSI model {self.name!r}", torch.randint(2**31, (), generator=generator)
        # A copy, since code that works in place would change the truth as well.
        given = channels.map(lambda gains: gains.to("cpu", copy=True))
        with blaming(subject), global_random_state(int(seed)):
            seen = CSI_MODELS.get(str(self.name))(given, link, generator, **self.options)
        if not isinstance(seen, Channels):
            raise PluginError(f"{subject} must return risbeam.Channels(G, Hr, Hd)")
        seen = seen.map(lambda gains: torch.as_tensor(gains).detach().to(channels.tensors[0]))
        found, expected = ([tuple(g.shape) for g in each.tensors] for each in (seen, channels))
        if found != expected:
            raise PluginError(f"{subject} returned the shapes {found}, not {expected}")
        if not all(gains.isfinite().all() for gains in seen.tensors):
            raise PluginError(f"{subject} returned NaN or infinity")
        return seen


def error_variances(estimate: Channels, eta: float) -> Channels:
    """The error's variance per entry: G (L, 1, 1), Hr (L, K, 1) and Hd (L, K, 1), all real.

    A cascade's is (L, 1, K, 1). E|estimate|^2 is the mean over the link's entries in that sample,
    so it needs no scenario and a user's file is treated as drawn channels are.
    """
    to_users = (squared_magnitude(gains).mean(-1, keepdim=True) for gains in estimate.tensors[1:])
    if isinstance(estimate, CascadedChannels):
        cascade = squared_magnitude(estimate.cascade).mean((-3, -1), keepdim=True)
        return CascadedChannels(eta * cascade, *(eta * power for power in to_users))
    to_ris = squared_magnitude(estimate.G).mean((-2, -1), keepdim=True)
    return Channels(eta * to_ris, *(eta * power for power in to_users))


def path_error_variances(estimate: Channels, eta: float) -> Tensor:
    """(L, N, K, M): element n adds |r[n]|^2 times this to the variance of each entry of H."""
    error = error_variances(estimate, eta)
    if isinstance(error, CascadedChannels):
        return error.cascade.expand(estimate.tensors[0].shape)
    through_G = error.Hr[:, None] * squared_magnitude(estimate.G)[:, :, None]
    return through_G + (error.G * (squared_magnitude(estimate.Hr) + error.Hr)).mT[..., None]


def effective_error_variance(
    estimate: Channels, eta: float, reflected_power: Tensor | None = None
) -> Tensor:
    """The variance (L, K) of each entry in row k of H, averaged over antennas; free of phases.

    `reflected_power` is |r|^2, which broadcasts to (L, N); None is a lossless surface.
    """
    if eta == 0:
        return estimate.tensors[0].real.new_zeros(len(estimate), estimate.users)
    if reflected_power is not None or isinstance(estimate, CascadedChannels):
        paths = path_error_variances(estimate, eta).mean(-1)
        variance = (paths if reflected_power is None else paths * reflected_power[..., None]).sum(1)
        direct = error_variances(estimate, eta).Hd
        return variance if direct is None else variance + direct[..., 0]
    power = error_variances(estimate, 1.0)
    variance = estimate.elements * power.G * power.Hr * eta * (2 + eta)
    return (variance if power.Hd is None else variance + eta * power.Hd)[..., 0]
