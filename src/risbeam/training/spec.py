"""What defines one training. This module is light: it does not import Lightning."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from risbeam.data.case import Case
from risbeam.data.revisions import revisions_of
from risbeam.data.source import MAX_DRAWS
from risbeam.errors import require, require_within_limit
from risbeam.extensions.targets import TARGET
from risbeam.keys.identity import added, identity_of
from risbeam.keys.placement import Config, at, flat_config, leaves
from risbeam.networks.catalogue import has_penalty
from risbeam.networks.protocol import NetworkSettings
from risbeam.training.budget import Budget
from risbeam.training.history import History, next_learning_rate
from risbeam.training.imitation import Imitation
from risbeam.training.losses import WSR_LOSS
from risbeam.training.schedulers import BY_BUDGET, spans_the_training
from risbeam.training.warm_start import WarmStart

ADAM = {"_target_": "torch.optim.Adam", "weight_decay": 0.0}


@dataclass(frozen=True)
class Training:
    """`penalty` is I-DQNN's lambda, None until calibrated; `draws` is J.

    `plugin_digest` stands for a user's backbone or model, and `own_code` for a user's loss,
    optimiser, scheduler, callbacks and imitated solver.
    """

    case: Case
    model: str
    network: NetworkSettings
    budget: Budget = field(metadata=at("budget"))
    penalty: float | None = 0.0
    draws: int = field(default=8, metadata=at("csi.draws"))
    seed: int = field(default=0, metadata=at("seed"))
    plugin_digest: str | None = None
    own_code: tuple[str, ...] = ()
    loss: str = field(default=WSR_LOSS, metadata=at("model.loss"))
    optimizer: dict[str, Any] = field(default_factory=ADAM.copy, metadata=at("optimizer"))
    callbacks: dict[str, dict[str, Any]] = field(default_factory=dict, metadata=at("callbacks"))
    imitation: Imitation = field(default_factory=Imitation, metadata=at("imitation"))
    scheduler: dict[str, Any] = field(default_factory=BY_BUDGET.copy, metadata=at("scheduler"))
    init: WarmStart | None = None
    device: str = field(default="auto", compare=False, metadata=at("device"))

    def __post_init__(self) -> None:
        usable = self.penalty is None or self.penalty >= 0
        require(usable, "model.lambda", "zero or more, or null", self.penalty)
        require(self.draws >= 1, "csi.draws", "1 or more", self.draws)
        require_within_limit("csi.draws", self.draws, MAX_DRAWS)
        known = re.fullmatch(r"auto|cpu|cuda(:\d+)?", self.device) is not None
        require(known, "device", "auto, cpu, cuda or cuda:INDEX", self.device)
        epochs, patience = self.budget.max_epochs, self.budget.patience
        is_whole = patience >= epochs or not spans_the_training(self.scheduler)
        require(is_whole, "budget.patience", f"{epochs}, for the scheduler's whole cycle", patience)
        if self.imitation.method is not None:
            pupils = "dqnn or idqnn with imitation.method"
            require(self.network.can_imitate, "model", pupils, self.model)
            limit = min(epochs, patience)
            room = f"below {limit}, the lesser of budget.max_epochs and budget.patience"
            require(self.imitation.epochs < limit, "imitation.epochs", room, self.imitation.epochs)
            share, own = self.imitation.rate_share, "1 unless scheduler=budget"
            require(share == 1 or self.scheduler == BY_BUDGET, "imitation.rate_share", own, share)

    @property
    def c(self) -> float | None:
        return self.network.stored()["c"] if self.network.has_steepness else None

    @property
    def label(self) -> str:
        return self.network.label(self.model)

    @property
    def has_quantizer(self) -> bool:
        return self.network.has_steepness and self.case.link.bits is not None

    @property
    def _schedule_names(self) -> list[object]:
        """The classes of its scheduler and callbacks, and the scheduler's interval."""
        nodes = self.scheduler, *self.callbacks.values()
        classes = [str(node.get(TARGET)).rpartition(".")[2] for node in nodes]
        return [*classes, self.scheduler.get("interval")]

    def learning_rate_after(self, history: History) -> float:
        """Under `scheduler=budget`."""
        has_copied = self.imitation.method is not None and len(history) >= self.imitation.epochs
        share = self.imitation.rate_share if has_copied else 1.0
        return next_learning_rate(history, self.budget) * share

    def with_c(self, c: float | None) -> "Training":
        network: Any = self.network
        return replace(self, network=replace(network, c=c))

    def identity(self) -> dict[str, Any]:
        """Every setting that affects the result, and nothing else."""
        return {
            **self.case.identity(),
            "model": self.model,
            "network": self.network.stored(),
            "budget": identity_of(self.budget),
            "lambda": self.penalty,
            "draws": self.draws if self.case.link.csi.random_truths else None,
            "seed": self.seed,
            "plugin": self.plugin_digest,
            **revisions_of(self.case, self.label, self.imitation.method, *self._schedule_names),
            **added(self),
        }

    def config(self) -> Config:
        model = {"name": self.model, **self.network.stored()}
        if has_penalty(self.model):
            model["lambda"] = self.penalty
        init = {"init": self.init.source} if self.init else {}
        return self.case.config() | dict(leaves({"model": model})) | flat_config(self) | init
