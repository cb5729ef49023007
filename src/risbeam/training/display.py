"""Progress for people: a bar on a terminal, a line an epoch in a log."""

import logging
import multiprocessing
import sys
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from risbeam.training.progress import Progress

log = logging.getLogger(__name__)


class Display(Callback):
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
                desc=self.name,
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
        rates = f"soft {last['val/wsr_soft']:.3f}, hard {last['val/wsr_hard']:.3f}"
        if self.bar is not None:
            self.bar.set_postfix_str(rates)
        else:
            epoch = len(self.progress.history)
            log.info("%s: epoch %d/%d, validation WSR %s", self.name, epoch, self.max_epochs, rates)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
