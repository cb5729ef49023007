"""Where channels come from: the scenario's seeded streams, or a user's file."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from risbeam.data.samples import Splits, kept_apart, sample_digests
from risbeam.errors import InputError, require, require_within_limit
from risbeam.files.reading import ChannelFile
from risbeam.keys.identity import identity_of
from risbeam.keys.placement import Config, flat_config, leaves, within
from risbeam.physics.channels import MAX_SHARED, Channels, Shape, gather, in_chunks
from risbeam.physics.csi import Csi
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.scenarios.drawing import AnyScenario, draw_blocks
from risbeam.physics.scenarios.registered import SCENARIOS
from risbeam.physics.scoring import TEST_DRAWS
from risbeam.physics.seeds import stream

MIN_FILE_SAMPLES = 10
MAX_SAMPLES, MAX_DRAWS = 10**10, 100_000


@dataclass(frozen=True)
class DataSettings:
    """None of these belongs to the budget, so every method meets the same test channels."""

    seed: int = 0
    validation_samples: int = 1000
    test_samples: int = 1000
    test_draws: int = TEST_DRAWS

    def __post_init__(self) -> None:
        for key in ("validation_samples", "test_samples", "test_draws"):
            require(getattr(self, key) >= 1, f"data.{key}", "1 or more", getattr(self, key))
            limit = MAX_DRAWS if key == "test_draws" else MAX_SAMPLES
            require_within_limit(f"data.{key}", getattr(self, key), limit)


def _as_data(splits: Splits, csi: Csi) -> Splits:
    train, validation, test = map(csi.data_from, splits[:3])
    return Splits(train, validation, test, splits.learned_from)


@dataclass(frozen=True)
class DrawnSource:
    """Channels drawn from a scenario; `data.seed` fixes them.

    With `shown` draws of the fading, a sample is a place. Its fresh draws follow those along S.
    """

    scenario: AnyScenario
    data: DataSettings
    shown: int = 0

    @property
    def shape(self) -> Shape:
        if draws := sum(self._draws("test")):
            require_within_limit("csi.draws plus data.test_draws", draws, MAX_SHARED)
        return replace(self.scenario.shape, shared=draws) if draws else self.scenario.shape

    def identity(self) -> dict[str, Any]:
        return {"scenario": self.scenario.identity(), "data": identity_of(self.data)}

    def config(self) -> Config:
        system = self.shape.sizes | self.scenario.config()
        return dict(leaves({"system": system})) | flat_config(self.data, "data")

    def samples_held(self, train_samples: int) -> int:
        return train_samples + self.data.validation_samples + self.data.test_samples

    def splits(self, train_samples: int, csi: Csi) -> Splits:
        sizes = train_samples, self.data.validation_samples, self.data.test_samples
        # A user's scenario may pick its channels from a list, and so give one of them twice.
        name = self.scenario.config().get("name")
        may_repeat = name in SCENARIOS.registered()
        train, validation, test = (
            self._draw(size, split, PERFECT if may_repeat else csi)
            for size, split in zip(sizes, ("train", "validation", "test"), strict=True)
        )
        if not may_repeat:
            return Splits(train, validation, test)
        if len(sample_digests(train[:100]).unique()) == 1 < len(train):
            return _as_data(Splits(train, validation, test), csi)  # Its site has one channel.
        return _as_data(kept_apart(train, validation, test, f"system={name}"), csi)

    def training_set(self, samples: int) -> Channels:
        return self.splits(samples, PERFECT).train

    def validation_set(self) -> Channels:
        return self._draw(self.data.validation_samples, "validation", PERFECT)

    def test_chunks(self, csi: Csi) -> Iterator[Channels]:
        return in_chunks(self._draw(self.data.test_samples, "test", csi))

    def test_digests(self) -> Tensor:
        return sample_digests(self._draw(self.data.test_samples, "test", PERFECT))

    def _draw(self, samples: int, split: str, csi: Csi) -> Channels:
        return gather(map(csi.data_from, self.blocks(samples, split)), samples)

    def blocks(self, samples: int, split: str) -> Iterator[Channels]:
        return draw_blocks(self.scenario, samples, self.data.seed, split, *self._draws(split))

    def _draws(self, split: str) -> tuple[int, int]:
        """The shown and the fresh ones. A user's scenario has to return its own."""
        if not self.shown or self.scenario.config()["name"] in SCENARIOS.registered():
            return 0, 0
        fresh = {"train": 0, "validation": self.shown, "test": self.data.test_draws}
        return self.shown, fresh[split]


@dataclass(frozen=True)
class FileSource:
    """A file holds true channels, as a scenario draws them.

    If `held_out`, the test set is the part that training leaves aside, and not the whole file.
    """

    file: ChannelFile
    data: DataSettings
    held_out: bool = True
    # What was found by reading all of it. Copies with another split share it.
    _found: dict[str, Tensor] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.held_out and self.samples < MIN_FILE_SAMPLES:
            raise InputError(
                f"channels: {self.path} has {self.samples} samples, and at least "
                f"{MIN_FILE_SAMPLES} are needed to split it"
            )

    @property
    def path(self) -> Path:
        return Path(self.file.path or "")

    @property
    def shape(self) -> Shape:
        return self.file.shape

    @property
    def samples(self) -> int:
        return self.file.samples

    def identity(self) -> dict[str, Any]:
        file = {"channels": self.file.fingerprint(), "held_out": self.held_out}
        return file | {"data": identity_of(self.data)}

    def config(self) -> Config:
        file = {"channels": str(self.path), "channels_sha256": self.file.fingerprint()}
        file["split"] = "test" if self.held_out else "all"
        sections = flat_config(self.data, "data") | flat_config(self.file.options, "file")
        sections = {k: v for k, v in sections.items() if v or not within(k, "system")}
        return dict(leaves({"system": self.shape.sizes})) | file | sections

    def samples_held(self, train_samples: int) -> int:
        held = self.samples + min(train_samples, self.samples) if self.held_out else 0
        return round(held * self.file.stored_share)

    def splits(self, train_samples: int, csi: Csi) -> Splits:
        """Up to a tenth each for test and validation, and up to `train_samples` of the rest."""
        everything = self._everything()
        test, validation, rest = self.split_indices()
        parts = everything[rest[:train_samples]], everything[validation], everything[test]
        return _as_data(kept_apart(*parts, f"channels: {self.path}"), csi)

    def training_set(self, samples: int) -> Channels:
        assert self.held_out
        return self.splits(samples, PERFECT).train

    def validation_set(self) -> Channels:
        return self.splits(0, PERFECT).validation

    def split_indices(self, data: DataSettings | None = None) -> tuple[Tensor, ...]:
        """The samples for test, for validation, and the rest; by default under its own `data`."""
        data, tenth = data or self.data, self.samples // 10
        order = torch.randperm(self.samples, generator=stream(data.seed, "split"))
        tests = min(data.test_samples, tenth)
        return order.tensor_split([tests, tests + min(data.validation_samples, tenth)])

    def test_chunks(self, csi: Csi) -> Iterator[Channels]:
        if not self.held_out:
            return map(csi.data_from, self.file.chunks())
        return in_chunks(csi.data_from(self._everything()[self.split_indices()[0]]))

    def digests(self) -> Tensor:
        """Of all its samples, (L,)."""
        if "digests" not in self._found:
            self._found["digests"] = torch.cat([*map(sample_digests, self.file.chunks())])
        return self._found["digests"]

    def test_digests(self) -> Tensor:
        return self.digests()[self.split_indices()[0]] if self.held_out else self.digests()

    def _everything(self) -> Channels:
        return self.file.whole(torch.complex64)


Source = DrawnSource | FileSource
