"""The digests that stand for a user's code in the identity of a job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins, plugin_id
from risbeam.extensions.registry import Registry
from risbeam.extensions.targets import check_target
from risbeam.networks.backbones import BACKBONES
from risbeam.networks.catalogue import NetworkSettings
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.networks.user_network import USER_MODELS
from risbeam.solvers.registry import SOLVERS
from risbeam.training.losses import LOSSES


class OwnCode:
    """Loads `plugins`. `of_plugins` stands for all of them together."""

    def __init__(self, plugins: Sequence[str]) -> None:
        self.plugins = plugins
        self.of_plugins = load_plugins(plugins)

    def of_method(self, solvers: Sequence[object], checkpoint: Path | None) -> str | None:
        digests = [self.of_solver_or_backbone(SOLVERS, str(name)) for name in solvers]
        if checkpoint and self.plugins:
            # A checkpoint's backbone may come from a plugin too.
            digests.append(self.of_plugins)
        elif checkpoint and (USER_MODELS.registered() or BACKBONES.registered()):
            digests.append(self.of_network(load_checkpoint(checkpoint).settings))
        return "+".join(sorted({*filter(None, digests)})) or None

    def of_network(self, network: NetworkSettings) -> str | None:
        if (backbone := getattr(network, "backbone", None)) is not None:
            return self.of_solver_or_backbone(BACKBONES, backbone)
        return USER_MODELS.digest(getattr(network, "name", ""))

    def of_solver_or_backbone(self, table: Registry, name: str) -> str | None:
        """Format 1 knew these by all the files in `plugins`."""
        own = table.digest(name)
        return self.of_plugins if table.plugin(name) in [*map(plugin_id, self.plugins)] else own

    def of_training(self, placed: dict[str, Any]) -> tuple[str, ...]:
        """Of its loss, optimiser, callbacks and imitated solver."""
        loss, optimizer, callbacks = placed["loss"], placed["optimizer"], placed["callbacks"]
        if "lr" in optimizer:
            raise InputError("optimizer.lr is not a setting; the rate is budget.learning_rate")
        LOSSES.get(loss)
        digests = [LOSSES.digest(loss), *check_target(optimizer, "optimizer", inputs=1)]
        for name, node in callbacks.items():
            digests += check_target(node, f"callbacks.{name}")
        digests.append(SOLVERS.digest(placed["imitation"].method))
        return tuple(filter(None, digests))
