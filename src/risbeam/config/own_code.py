"""Which of a user's code a job uses. The marks that name it go into the job's identity."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions import registry
from risbeam.extensions.identity import look_at_notebook
from risbeam.extensions.plugins import load_plugins, plugin_id
from risbeam.extensions.targets import TARGET, check_target, locate
from risbeam.networks.catalogue import NetworkSettings
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.physics.metrics import METRICS
from risbeam.solvers.registry import SOLVERS
from risbeam.training.callbacks import check_callback
from risbeam.training.losses import LOSSES
from risbeam.training.schedulers import class_and_options


class OwnCode:
    """Loads `plugins`, and keeps their names in a form that holds in any working folder."""

    def __init__(self, plugins: Sequence[str]) -> None:
        self.plugins = tuple(map(plugin_id, plugins))
        load_plugins(self.plugins)
        look_at_notebook()

    def of_method(self, solvers: Sequence[object], checkpoint: Path | None) -> str | None:
        """Of the solvers with these names, and of the network that `checkpoint` holds."""
        marks = [*map(SOLVERS.mark, solvers)]
        if any(marks):
            # A solver may call on any other plugin, through `risbeam.solve` or `load_model`.
            listed = (place for place, e in registry.entries.items() if e.plugin in self.plugins)
            others = (p for p in listed if p[0] not in (registry.METRICS_KEY, TARGET))
            marks += [registry.mark_of(*place) for place in others]
        if checkpoint and registry.entries:
            marks.append(self.of_network(load_checkpoint(checkpoint).settings))
        return "\n".join(sorted({*filter(None, marks)})) or None

    def of_network(self, network: NetworkSettings) -> str | None:
        """Of the user's backbone, quantizer or whole model, if it has any."""
        marks = (table.mark(name) for table, name in network.registered_parts)
        return "\n".join(filter(None, marks)) or None

    def of_training(self, placed: dict[str, Any]) -> tuple[str, ...]:
        """Of its loss, optimiser, scheduler, callbacks and imitated solver."""
        loss, optimizer, callbacks = placed["loss"], placed["optimizer"], placed["callbacks"]
        if "lr" in optimizer:
            raise InputError("optimizer.lr is not a setting; the rate is budget.learning_rate")
        LOSSES.get(loss)
        marks = [LOSSES.mark(loss), *check_target(optimizer, "optimizer", inputs=1)]
        if TARGET in (scheduler := placed["scheduler"]):
            marks += check_target(class_and_options(scheduler), "scheduler", inputs=1)
        for name, node in callbacks.items():
            marks += check_target(node, key := f"callbacks.{name}")
            check_callback(locate(node[TARGET], key), key)
        marks.append(self.of_method([placed["imitation"].method], None))
        return tuple(filter(None, marks))

    def of_metrics(self, names: Iterable[str]) -> dict[str, str]:
        """For each name. One that nobody has registered is refused."""
        marks = {name: METRICS.mark(name) or "" for name in names}
        for name in (name for name in marks if not marks[name]):
            known = ", ".join(METRICS.names()) or "none"
            raise InputError(
                f"metrics: {name!r} was not given to risbeam.register_metric, in a file in "
                f"`plugins` or in this program; the registered metrics are: {known}"
            )
        return marks
