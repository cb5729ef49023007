"""Seeded sets of channels from any scenario."""

from collections.abc import Iterator
from itertools import product

import torch

from risbeam.physics.channels import MAX_SHARED, Channels, Shape, gather
from risbeam.physics.csi import Csi
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scenarios.registered import RegisteredScenario
from risbeam.physics.seeds import PlaceStream, stream

# Samples are drawn in whole blocks, so a shorter set is the start of a longer one.
BLOCK = 250

AnyScenario = Scenario | RegisteredScenario


def draw_channels(
    scenario: AnyScenario, samples: int, seed: int, split: str, csi: Csi = PERFECT
) -> Channels:
    """A data set for `csi`, in single precision; `split` names the random stream."""
    return gather(map(csi.data_from, draw_blocks(scenario, samples, seed, split)), samples)


def draw_blocks(
    scenario: AnyScenario, samples: int, seed: int, split: str, shown: int = 0, fresh: int = 0
) -> Iterator[Channels]:
    """True channels, a block at a time. With `shown` and `fresh` draws of the fading along S.

    Each draw has a stream of its own, so the fresh ones are the same for any number of shown ones.
    """
    if isinstance(scenario, RegisteredScenario):
        scenario.check_unchanged()
    length = block_length(scenario.shape)

    def redrawn(start: int, *draw: str | int) -> Channels:
        places = PlaceStream()
        places.manual_seed(block_stream(seed, split, start).initial_seed())
        places.fading = stream(seed, "fading", split, start, *draw)
        return scenario.draw(length, places).map(lambda gains: gains[None, : samples - start])

    draws = [*product(["shown"], range(shown)), *product(["fresh"], range(fresh))]
    for start in range(0, samples, length):
        if draws:
            block = gather((redrawn(start, *draw) for draw in draws), len(draws))
            yield block.map(lambda gains: gains.transpose(0, 1))
        else:
            yield scenario.draw(length, block_stream(seed, split, start))[: samples - start]


def block_length(shape: Shape) -> int:
    """Blocks of many subcarriers are shorter, to bound their memory."""
    return max(1, min(BLOCK, MAX_SHARED // (shape.shared or 1)))


def block_stream(seed: int, split: str, start: int) -> torch.Generator:
    return stream(seed, "channels", split, start)
