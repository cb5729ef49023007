"""A source's training channels for an estimator, and what it has learned from them."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from risbeam.data.source import Source
from risbeam.extensions.identity import as_stored
from risbeam.files.writing import save_tensors
from risbeam.keys.identity import key_of
from risbeam.physics.channels import Channels

log = logging.getLogger(__name__)


class EstimatorTraining:
    """Fits are kept as files in `folder`, if there is one, inside a store.

    `labels` are the job's `fresh` and `code_version`.
    """

    def __init__(self, source: Source, folder: Path | None = None, labels: Any = None) -> None:
        self.source, self.folder, self.labels = source, folder, labels
        self.shape = source.shape

    def for_source(self, source: Source) -> "EstimatorTraining":
        return (
            self if source is self.source else EstimatorTraining(source, self.folder, self.labels)
        )

    def validation_set(self) -> Channels:
        return self.source.validation_set()

    def cached_fit(
        self, fit: Callable[[Channels], dict[str, Tensor]], samples: int, settings: Any
    ) -> dict[str, Tensor]:
        if self.folder is None:
            return fit(self.source.training_set(samples))
        identity = [self.source.identity(), samples, settings, self.labels]
        stored = as_stored(identity, self.folder.parent, self.labels and self.labels[-1])
        path = self.folder / f"{key_of({'fit': stored, 'launch': False})}.pt"
        with suppress(OSError, RuntimeError, EOFError, pickle.UnpicklingError):
            return dict(torch.load(path, weights_only=True))
        log.info("Fitting the channel estimator, once for these training channels.")
        fitted = fit(self.source.training_set(samples))
        save_tensors(path, fitted)
        return fitted
