"""The kinds of model, and how each is built from its settings."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import PluginError, require
from risbeam.extensions.registry import require_file_name
from risbeam.keys.validation import checked_settings
from risbeam.networks.dqnn import DqnnSettings
from risbeam.networks.protocol import Network, NetworkSettings
from risbeam.networks.unfolded import UnfoldedSettings
from risbeam.networks.user_network import USER_MODELS, UserSettings
from risbeam.physics.channels import Shape
from risbeam.physics.link import Link

BUILT_IN: dict[str, type[NetworkSettings]] = {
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


def has_penalty(model: str) -> bool:
    """Whether its loss has the term lambda f_cons."""
    return model == "idqnn"


def outline_network(settings: NetworkSettings, shape: Shape, link: Link) -> Network:
    """For its sizes and limits; it takes no memory where that can be helped."""
    shape = link.csi.known_shape(shape)
    _ = link.response  # It is kept, so it must be made with real numbers.
    # A user's constructor may need them too.
    with suppress(PluginError), torch.device("meta"):
        return settings.build(shape, link)
    with torch.random.fork_rng(devices=[]):
        return settings.build(shape, link)


def weight_count(network: Network) -> int:
    """The number of trainable weights."""
    sized = (w for w in network.parameters() if not nn.parameter.is_lazy(w))
    return sum(w.numel() for w in sized if w.requires_grad)


def misfit(stored: dict[str, Tensor], network: Network) -> str:
    """The first of the `stored` weights that does not fit, in words; empty if all do."""
    wanted = network.state_dict()
    for name in {**wanted, **stored}:
        if name not in stored or name not in wanted:
            return f"only one of the two networks has the weights {name}"
        if not nn.parameter.is_lazy(wanted[name]) and stored[name].shape != wanted[name].shape:
            return f"{name} is {[*stored[name].shape]} there and {[*wanted[name].shape]} here"
    return ""
