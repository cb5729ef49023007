"""The group `scheduler`: one of PyTorch's schedulers for the learning rate, or a user's own."""

import inspect
from typing import Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from risbeam.errors import PluginError, require
from risbeam.extensions.targets import TARGET, build, locate

BY_BUDGET, UNSCHEDULED = {"name": "budget"}, {"name": "none"}
# These keys say when it is called, as in Lightning. The others go to its class.
INTERVAL, MONITOR = "interval", "monitor"


def checked_scheduler(node: dict[str, Any]) -> dict[str, Any]:
    if TARGET not in node:
        expected = f"budget, none, or a class under {TARGET} with its options"
        require(node in (BY_BUDGET, UNSCHEDULED), "scheduler", expected, node)
        return node
    interval = node.get(INTERVAL, "epoch")
    require(interval in ("epoch", "step"), "scheduler.interval", "epoch or step", interval)
    chooses_on_test = str(node.get(MONITOR)).startswith("test/")
    require(not chooses_on_test, "scheduler.monitor", "a metric of each epoch", node.get(MONITOR))
    return {key: value for key, value in node.items() if key not in ("name", "_partial_")}


def class_and_options(node: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if key not in (INTERVAL, MONITOR)}


def spans_the_training(node: dict[str, Any]) -> bool:
    """Whether it takes `total_steps`, as a one-cycle scheduler does, and leaves them to risbeam."""
    if TARGET not in node or {"total_steps", "epochs"} & node.keys():
        return False
    return "total_steps" in inspect.signature(locate(node[TARGET], "scheduler")).parameters


class Schedule:
    """Lightning would step a plateau scheduler after the epoch is saved, which a resume would miss.

    So Lightning only saves and restores `scheduler`, and these two methods step it. One that spans
    the training counts batches, as a callback may change how many of them make a step.
    """

    def __init__(
        self, node: dict[str, Any], optimizer: Optimizer, epochs: int, batches: int
    ) -> None:
        """Each of the `epochs` has that many `batches`."""
        kind: Any = locate(node[TARGET], "scheduler")
        cycles = isinstance(kind, type) and issubclass(kind, OneCycleLR | CyclicLR)
        self.spans = spans_the_training(node)
        self.interval = node.get(INTERVAL, "step" if cycles or self.spans else "epoch")
        steps = epochs * batches if self.interval == "step" else epochs
        length = {"total_steps": steps} if self.spans else {}
        self.scheduler = build(class_and_options(node), "scheduler", optimizer, **length)
        if not isinstance(self.scheduler, LRScheduler):
            raise PluginError(f"scheduler ({node[TARGET]}) must be a torch LRScheduler")
        self.on_plateau = isinstance(self.scheduler, ReduceLROnPlateau)
        self.monitor = node.get(MONITOR, "val/loss")

    def after_step(self, batches_done: int) -> None:
        if self.interval == "step" and not self.on_plateau:
            for _ in range(batches_done - self.scheduler.last_epoch if self.spans else 1):
                self.scheduler.step()

    def after_epoch(self, metrics: dict[str, float]) -> None:
        if self.on_plateau:
            known = f"one of {', '.join(metrics)}"
            require(self.monitor in metrics, "scheduler.monitor", known, self.monitor)
            self.scheduler.step(metrics[self.monitor])
        elif self.interval == "epoch":
            self.scheduler.step()
