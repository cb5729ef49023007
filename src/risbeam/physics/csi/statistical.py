"""`csi=statistical`: one setting of the surface for many draws of the fading at fixed places."""

from dataclasses import dataclass
from typing import Any

import torch
from pydantic import PositiveInt

from risbeam.errors import InputError, require_within_limit
from risbeam.physics.channels import MAX_SHARED, Channels, Shape
from risbeam.physics.csi import Csi
from risbeam.physics.csi.imperfect import Imperfect
from risbeam.physics.csi.perfect import PERFECT


@dataclass(frozen=True)
class Statistical(Csi):
    """The draws lie along S. A test shows a method the first `draws`, and scores the rest.

    With `eta`, every draw is an estimate, as under `csi=imperfect`.
    """

    draws: PositiveInt = 32

    foreign_keys = ()
    estimates = False
    has_draws = True

    def __post_init__(self) -> None:
        require_within_limit("csi.draws", self.draws, MAX_SHARED - 1)
        vars(self).update(random_truths=self.eta > 0, shown_draws=self.draws)

    def check(self, shape: Shape, link: Any) -> None:
        if not shape.shared:
            raise InputError(
                "csi=statistical needs several draws of each sample, along an axis S after L, and "
                "these channels have none; add that axis, or use a built-in scenario"
            )

    def known(self, channels: Channels, link: Any, generator: torch.Generator) -> Channels:
        return channels

    def truths(self, channels: Channels, draws: int, generator: torch.Generator) -> Channels:
        return self._each_draw.truths(channels, draws, generator)

    def data_from(self, drawn: Channels) -> Channels:
        return self._each_draw.data_from(drawn)

    def words(self) -> list[str]:
        return [self.name, *self._each_draw.words()]

    @property
    def _each_draw(self) -> Csi:
        return Imperfect(name="imperfect", eta=self.eta) if self.eta else PERFECT
