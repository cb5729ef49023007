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


class Schedule:
    """Lightning would step a plateau scheduler after the epoch is saved, which a resume would miss.

    So Lightning only saves and restores `scheduler`, and these two methods step it.
    """

    def __init__(self, node: dict[str, Any], optimizer: Optimizer, total_steps: int) -> None:
        takes = inspect.signature(locate(node[TARGET], "scheduler")).parameters
        needs_length = "total_steps" in takes and not {"total_steps", "epochs"} & node.keys()
        length = {"total_steps": total_steps} if needs_length else {}
        self.scheduler = build(class_and_options(node), "scheduler", optimizer, **length)
        if not isinstance(self.scheduler, LRScheduler):
            raise PluginError(f"scheduler ({node[TARGET]}) must be a torch LRScheduler")
        usual = "step" if isinstance(self.scheduler, OneCycleLR | CyclicLR) else "epoch"
        self.on_plateau = isinstance(self.scheduler, ReduceLROnPlateau)
        self.interval = "epoch" if self.on_plateau else node.get(INTERVAL, usual)
        self.monitor = node.get(MONITOR, "val/loss")

    def after_step(self) -> None:
        if self.interval == "step":
            self.scheduler.step()

    def after_epoch(self, metrics: dict[str, float]) -> None:
        if self.on_plateau:
            known = f"one of {', '.join(metrics)}"
            require(self.monitor in metrics, "scheduler.monitor", known, self.monitor)
            self.scheduler.step(metrics[self.monitor])
        elif self.interval == "epoch":
            self.scheduler.step()
