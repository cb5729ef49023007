"""Progress for people: a bar on a terminal, a line an epoch in a log."""

import logging
import multiprocessing
import shutil
import sys
import textwrap
from typing import Any

from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from tqdm import tqdm

from risbeam.training.history import HARD_OBJECTIVE
from risbeam.training.progress import Progress

log = logging.getLogger(__name__)


class Display(Checkpoint):
    """A `Checkpoint` only so that Lightning calls it after `Progress`."""

    def __init__(self, name: str, progress: Progress) -> None:
        self.name = name
        self.progress = progress
        self.max_epochs = progress.module.spec.budget.max_epochs
        self.bar: Any = None

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Parallel workers share one terminal, where their bars would overwrite each other.
        if self.bar is None and sys.stderr.isatty() and multiprocessing.parent_process() is None:
            steps = int(trainer.num_training_batches)
            self.bar = tqdm(
                desc=textwrap.shorten(self.name, _room_for_name(), placeholder="..."),
                total=steps * self.max_epochs,
                initial=steps * len(self.progress.history),
                leave=False,
                dynamic_ncols=True,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}",
            )

    def on_train_batch_end(self, *args: Any, **kwargs: Any) -> None:
        if self.bar is not None:
            self.bar.update()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        last = self.progress.history[-1]
        aim, word = ("objective",) * 2 if HARD_OBJECTIVE in last else ("wsr", "WSR")
        rates = f"soft {last[f'val/{aim}_soft']:.3f}, hard {last[f'val/{aim}_hard']:.3f}"
        if self.bar is not None:
            self.bar.set_postfix_str(rates)
        else:
            epoch = f"{len(self.progress.history)}/{self.max_epochs}"
            log.info("%s: epoch %s, validation %s %s", self.name, epoch, word, rates)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _room_for_name() -> int:
    """The bar, the time left and the rates need about 55 columns."""
    return max(15, shutil.get_terminal_size().columns - 55)
