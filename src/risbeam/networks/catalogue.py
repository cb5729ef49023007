"""The kinds of model, and how each is built from its settings."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import torch
from torch import nn

from risbeam.errors import PluginError, require
from risbeam.extensions.registry import require_file_name
from risbeam.keys.identity import identity_of
from risbeam.keys.validation import checked_settings
from risbeam.networks.dqnn import Dqnn, DqnnSettings
from risbeam.networks.unfolded import Unfolded, UnfoldedSettings
from risbeam.networks.user_network import USER_MODELS, UserNetwork, UserSettings
from risbeam.physics.channels import Shape
from risbeam.physics.link import Link

Network = Dqnn | Unfolded | UserNetwork
NetworkSettings = DqnnSettings | UnfoldedSettings | UserSettings

BUILT_IN: dict[str, type[DqnnSettings | UnfoldedSettings]] = {
    "dqnn": DqnnSettings,
    "idqnn": DqnnSettings,
    "unfolded": UnfoldedSettings,
}


def register_model(name: str, factory: Callable[..., nn.Module]) -> None:
    """Make `factory(shape, link, **options)` available as `model=name`.

    Its network is called as `network(channels, link)`, and returns a `Design`.
    """
    require_file_name(name, "model")
    require(name not in BUILT_IN, "a new name for model", "unlike the built-in ones", name)
    USER_MODELS.add(name, factory)


def network_settings(model: str, options: dict[str, Any]) -> NetworkSettings:
    if model in BUILT_IN:
        return checked_settings(BUILT_IN[model], options, "model")
    names = [*BUILT_IN, *USER_MODELS.names()]
    known = f"one of {', '.join(names)}, or registered by a file in `plugins` or an import"
    require(model in names, "model", known, model)
    USER_MODELS.check_options(model, options)
    return UserSettings(model, USER_MODELS.complete(model, options))


def network_options(settings: NetworkSettings) -> dict[str, Any]:
    """The inverse of `network_settings`."""
    return settings.options if isinstance(settings, UserSettings) else identity_of(settings)


def build_network(settings: NetworkSettings, shape: Shape, link: Link) -> Network:
    if isinstance(settings, UserSettings):
        return UserNetwork(shape, link, settings)
    if isinstance(settings, UnfoldedSettings):
        return Unfolded(shape.antennas, shape.users, shape.direct, settings)
    return Dqnn(shape, link.bits, settings, link.surface)


def outline_network(settings: NetworkSettings, shape: Shape, link: Link) -> Network:
    """For its sizes and limits; it takes no memory where that can be helped."""
    # A user's constructor may need real numbers.
    with suppress(PluginError), torch.device("meta"):
        return build_network(settings, shape, link)
    with torch.random.fork_rng(devices=[]):
        return build_network(settings, shape, link)


def weight_count(network: Network) -> int:
    return sum(w.numel() for w in network.parameters() if not nn.parameter.is_lazy(w))
