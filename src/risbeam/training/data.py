"""The data module. Batches are sliced whole from tensors in memory, with no workers."""

from collections.abc import Callable, Iterator, Sequence

import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from risbeam.data.source import Splits
from risbeam.physics.channels import Channels
from risbeam.physics.seeds import stream


class Batches:
    def __init__(self, channels: Channels, selections: Sequence[Tensor | slice]) -> None:
        self.channels = channels
        self.selections = selections

    def __len__(self) -> int:
        return len(self.selections)

    def __iter__(self) -> Iterator[Channels]:
        return (self.channels[samples] for samples in self.selections)


class ChannelData(LightningDataModule):
    def __init__(
        self, splits: Splits, batch_size: int, seed: int, epoch: Callable[[], int]
    ) -> None:
        super().__init__()
        self.splits = splits
        self.batch_size = batch_size
        self.seed = seed
        self.epoch = epoch

    def train_dataloader(self) -> Batches:
        """One epoch's batches. Their order depends only on the seed and the epoch."""
        generator = stream(self.seed, "order", self.epoch())
        batches = torch.randperm(len(self.splits.train), generator=generator).split(self.batch_size)
        # Batch norm cannot train on a last batch of one.
        return Batches(self.splits.train, [samples for samples in batches if len(samples) > 1])

    def val_dataloader(self) -> Batches:
        return Batches(self.splits.validation, [slice(None)])
