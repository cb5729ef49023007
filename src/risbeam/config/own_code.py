"""The digests that stand for a user's code in the identity of a job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions.plugins import digest_of_plugins, load_plugins, plugin_id
from risbeam.extensions.registry import Registry
from risbeam.extensions.targets import TARGET, check_target, locate
from risbeam.networks.backbones import BACKBONES
from risbeam.networks.catalogue import NetworkSettings
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.networks.user_network import USER_MODELS
from risbeam.physics.metrics import METRICS
from risbeam.solvers.registry import SOLVERS
from risbeam.training.callbacks import check_callback
from risbeam.training.losses import LOSSES
from risbeam.training.schedulers import class_and_options


class OwnCode:
    """Loads `plugins`. `of_plugins` stands for all of them together."""

    def __init__(self, plugins: Sequence[str]) -> None:
        self.plugins = tuple(map(plugin_id, plugins))
        self.of_plugins = digest_of_plugins(load_plugins(plugins))

    def of_method(self, solvers: Sequence[object], checkpoint: Path | None) -> str | None:
        """Of the solvers with these names, and of the network that `checkpoint` holds."""
        digests = [self._with_all_plugins(SOLVERS, str(name)) for name in solvers]
        if checkpoint:
            digests.append(self.of_plugins)
            any_own = USER_MODELS.registered() or BACKBONES.registered()
            if any_own and (part := load_checkpoint(checkpoint).settings.registered_part):
                digests.append(self._with_all_plugins(*part))
        return "+".join(sorted({*filter(None, digests)})) or None

    def of_network(self, network: NetworkSettings) -> str | None:
        """Of the user's backbone or whole model, if it has one."""
        if network.registered_part is None:
            return None
        table, name = network.registered_part
        return self._with_all_plugins(table, name) if table is BACKBONES else table.digest(name)

    def of_training(self, placed: dict[str, Any]) -> tuple[str, ...]:
        """Of its loss, optimiser, scheduler, callbacks and imitated solver."""
        loss, optimizer, callbacks = placed["loss"], placed["optimizer"], placed["callbacks"]
        if "lr" in optimizer:
            raise InputError("optimizer.lr is not a setting; the rate is budget.learning_rate")
        LOSSES.get(loss)
        digests = [LOSSES.digest(loss), *check_target(optimizer, "optimizer", inputs=1)]
        if TARGET in (scheduler := placed["scheduler"]):
            digests += check_target(class_and_options(scheduler), "scheduler", inputs=1)
        for name, node in callbacks.items():
            digests += check_target(node, key := f"callbacks.{name}")
            check_callback(locate(node[TARGET], key), key)
        digests.append(SOLVERS.digest(placed["imitation"].method))
        return tuple(filter(None, digests))

    def of_metrics(self, names: Sequence[str]) -> dict[str, str]:
        """For each name. One that nobody has registered is refused."""
        digests = {name: METRICS.digest(name) or "" for name in names}
        for name in (name for name in names if not digests[name]):
            known = ", ".join(METRICS.names()) or "none"
            raise InputError(
                f"metrics: {name!r} was not given to risbeam.register_metric, in a file in "
                f"`plugins` or in this program; the registered metrics are: {known}"
            )
        return digests

    def _with_all_plugins(self, table: Registry, name: str) -> str | None:
        """Format 1 knew a solver, a backbone or a checkpoint by all the files in `plugins`."""
        own = table.digest(name)
        return self.of_plugins if table.plugin(name) in self.plugins else own
