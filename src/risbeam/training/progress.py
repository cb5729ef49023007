"""The two callbacks around a user's own: one opens each epoch, and one closes and saves it."""

import io
import logging
import math
import multiprocessing
import pickle
import re
import shutil
import signal
import sys
import textwrap
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint
from tqdm import tqdm

from risbeam.errors import PluginError
from risbeam.training.history import HARD_OBJECTIVE, History, Metrics, best_epoch, is_finished
from risbeam.training.module import BeamformerModule
from risbeam.training.schedulers import BY_BUDGET

log = logging.getLogger(__name__)

MAX_NAME = 250
# Our entry in the resume file, which is a Lightning checkpoint of tensors and plain values.
PROGRESS = "risbeam"


class Progress(Checkpoint):
    """Lightning calls a `Checkpoint` after all other callbacks. `on_epoch` follows each save.

    `seconds` adds up the finished epochs of all attempts. It is NaN if a resume file had none.
    """

    def __init__(
        self, module: BeamformerModule, path: Path, name: str, on_epoch: Callable[[History], None]
    ) -> None:
        self.module, self.path, self.name, self.on_epoch = module, path, name, on_epoch
        saved = torch.load(path, "cpu", weights_only=True)[PROGRESS] if path.exists() else {}
        self.history = module.history = saved.get("history", [])
        self.best_weights: dict[str, torch.Tensor] = saved.get("best_weights", {})
        self._stopped_by_callback: bool = saved.get("stopped", False)
        self.seconds: float = saved.get("seconds", math.nan if saved else 0.0)
        self._clock = time.perf_counter()
        self._losses: list[float] = []
        self._learning_rate = math.nan
        self._validation: Metrics = {}
        self._optimizer_checked = False
        self.bar: Any = None

    @property
    def finished(self) -> bool:
        return self._stopped_by_callback or is_finished(self.history, self.module.spec.budget)

    def on_train_start(self, trainer: Trainer, _: Any) -> None:
        # Parallel workers share one terminal, where their bars would overwrite each other.
        if sys.stderr.isatty() and multiprocessing.parent_process() is None:
            # The bar, the time left and the rates need about 55 columns.
            room = max(15, shutil.get_terminal_size().columns - 55)
            self.bar = tqdm(
                desc=textwrap.shorten(self.name, room, placeholder="..."),
                total=trainer.num_training_batches * self.module.spec.budget.max_epochs,
                initial=trainer.num_training_batches * len(self.history),
                leave=False,
                dynamic_ncols=True,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}",
            )

    def on_train_batch_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        if not self._losses:
            self._learning_rate = float(trainer.optimizers[0].param_groups[0]["lr"])

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *args: Any) -> None:
        self._losses.append(float(outputs["loss"]) * trainer.accumulate_grad_batches)
        if not math.isfinite(self._losses[-1]):
            raise FloatingPointError(f"the loss of step {len(self._losses)}")
        if self.bar is not None:
            self.bar.update()

    def on_validation_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *args: Any) -> None:
        if not math.isfinite(outputs["val/loss"]):
            raise FloatingPointError("the validation loss")
        self._validation = {
            "train/loss": sum(self._losses) / len(self._losses),
            "train/learning_rate": self._learning_rate,
            **outputs,
            **self.module.network.metrics(),
        }
        self._losses = []
        # Here, so that what is kept is what was validated, whatever a callback swaps afterwards.
        if best_epoch([*self.history, self._validation]) == len(self.history):
            weights = self.module.network.state_dict()
            self.best_weights = {name: value.clone() for name, value in weights.items()}
        if self.module.spec.callbacks:
            self.module.log_dict(self._validation, batch_size=1)

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        logged = {_metric_name(name): float(v) for name, v in trainer.callback_metrics.items()}
        self.history.append(
            {k: v for k, v in logged.items() if math.isfinite(v)} | self._validation
        )
        if self.module.schedule:
            self.module.schedule.after_epoch(self.history[-1])
        self._stopped_by_callback = trainer.should_stop
        earlier, self._clock = self._clock, time.perf_counter()
        self.seconds += self._clock - earlier
        trainer.save_checkpoint(self.path, weights_only=False)
        self.on_epoch(self.history)
        trainer.should_stop = self.finished
        self._show(self.history[-1])

    def _show(self, last: Metrics) -> None:
        """Beside the bar on a terminal, and as a line in a log."""
        aim, word = ("objective",) * 2 if HARD_OBJECTIVE in last else ("wsr", "WSR")
        rates = f"soft {last[f'val/{aim}_soft']:.3f}, hard {last[f'val/{aim}_hard']:.3f}"
        if self.bar is not None:
            self.bar.set_postfix_str(rates)
        else:
            epoch = f"{len(self.history)}/{self.module.spec.budget.max_epochs}"
            log.info("%s: epoch %s, validation %s %s", self.name, epoch, word, rates)

    def on_save_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        for name, state in checkpoint.get("callbacks", {}).items():
            _require_loadable(state, f"callback {name}")
        _require_loadable(checkpoint.get("lr_schedulers"), "the scheduler")
        if "optimizer_states" in checkpoint and not self._optimizer_checked:
            _require_loadable(checkpoint["optimizer_states"], "the optimizer")
            self._optimizer_checked = True
        checkpoint[PROGRESS] = {
            "history": self.history,
            "best_weights": self.best_weights,
            "stopped": self._stopped_by_callback,
            "seconds": self.seconds,
        }
        weights = checkpoint["state_dict"]
        for name, best in self.best_weights.items():
            # The same tensor under two names is written once.
            if best.to(weights[f"network.{name}"].device).equal(weights[f"network.{name}"]):
                weights[f"network.{name}"] = best


class EpochStart(Callback):
    """Lightning calls it before a user's callbacks, which then find the epoch seeded."""

    def __init__(self, module: BeamformerModule) -> None:
        self.module = module
        self.sigterm_handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, _: Any) -> None:
        # Lightning would end the process on SIGTERM, which Slurm's requeueing must survive.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.sigterm_handler)
        if self.module.history and self.module.spec.callbacks:
            # Lightning does not save these, and a callback may read the last epoch's.
            last = self.module.history[-1]
            trainer.callback_metrics.update({k: torch.tensor(v) for k, v in last.items()})

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        module, history = self.module, self.module.history
        module.seed_epoch()
        if history and module.spec.scheduler == BY_BUDGET:
            last, now = (module.spec.learning_rate_after(done) for done in (history[:-1], history))
            # A rate that a callback or the optimiser has changed is theirs from then on.
            for group in trainer.optimizers[0].param_groups:
                if math.isclose(group["lr"], last):
                    group["lr"] = now


def _require_loadable(state: object, subject: str) -> None:
    """Better to learn it in the first epoch than after a night's work."""
    try:
        torch.save(state, buffer := io.BytesIO())
        torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)
    except (pickle.PickleError, AttributeError, TypeError) as error:
        raise PluginError(
            f"{subject} could not resume: its state_dict may hold only tensors and plain Python "
            "values, so no NumPy arrays or other objects"
        ) from error


def _metric_name(name: str) -> str:
    """MLflow wants a name that is also a plain relative path."""
    parts = re.sub(r"[^\w./ -]", "_", name)[:MAX_NAME].split("/")
    return "/".join(re.sub(r"^\.+", lambda dots: "_" * len(dots[0]), p) for p in parts if p) or "_"
