"""The callback that closes each epoch and saves all that a resume needs."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from risbeam.files.tensors import save_tensors
from risbeam.training.history import History, Metrics, best_epoch, is_finished, next_learning_rate
from risbeam.training.modules import BeamformerModule


class Progress(Callback):
    """Restores `module` from `path` if that exists. `on_epoch` is called after each save."""

    def __init__(
        self, module: BeamformerModule, path: Path, on_epoch: Callable[[History], None]
    ) -> None:
        self.module = module
        self.path = path
        self.on_epoch = on_epoch
        self.history: list[Metrics] = []
        self.best_weights: dict[str, Tensor] = {}
        self._saved_optimizer: dict[str, Any] | None = None
        self._losses: list[float] = []
        self._validation: Metrics = {}
        if path.exists():
            saved = torch.load(path, map_location="cpu", weights_only=True)
            module.network.load_state_dict(saved["weights"])
            self.history = saved["history"]
            self.best_weights = saved["best_weights"]
            self._saved_optimizer = saved["optimizer"]

    @property
    def finished(self) -> bool:
        return is_finished(self.history, self.module.spec.budget)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._saved_optimizer is not None:
            trainer.optimizers[0].load_state_dict(self._saved_optimizer)
            self._saved_optimizer = None

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._losses = []
        self.module.seed_epoch(len(self.history))
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = next_learning_rate(self.history, self.module.spec.budget)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *args: Any, **kwargs: Any
    ) -> None:
        self._losses.append(float(outputs["loss"]))
        if not math.isfinite(self._losses[-1]):
            raise FloatingPointError(f"the loss of step {len(self._losses)}")

    def on_validation_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *args: Any, **kwargs: Any
    ) -> None:
        self._validation = cast(Metrics, outputs)
        if not math.isfinite(self._validation["val/loss"]):
            raise FloatingPointError("the validation loss")

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        optimizer = trainer.optimizers[0]
        self.history.append(
            {
                "train/loss": sum(self._losses) / len(self._losses),
                "train/learning_rate": optimizer.param_groups[0]["lr"],
                **self._validation,
                **self.module.parameter_metrics(),
            }
        )
        weights = self.module.network.state_dict()
        improved = best_epoch(self.history) == len(self.history) - 1
        if improved:
            self.best_weights = {name: value.clone() for name, value in weights.items()}
        # The same tensors under two names are written once.
        saved = {
            "history": self.history,
            "weights": self.best_weights if improved else weights,
            "best_weights": self.best_weights,
            "optimizer": None if self.finished else optimizer.state_dict(),
        }
        save_tensors(self.path, saved)
        self.on_epoch(self.history)
        trainer.should_stop = self.finished
