"""Seeded sets of channels from any scenario."""

from collections.abc import Iterator

import torch

from risbeam.physics.channels import MAX_SHARED, Channels, Shape, gather
from risbeam.physics.csi import Csi
from risbeam.physics.csi.perfect import PERFECT
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scenarios.registered import RegisteredScenario
from risbeam.physics.seeds import stream

# Samples are drawn in whole blocks, so a shorter set is the start of a longer one.
BLOCK = 250

AnyScenario = Scenario | RegisteredScenario


def draw_channels(
    scenario: AnyScenario, samples: int, seed: int, split: str, csi: Csi = PERFECT
) -> Channels:
    """A data set for `csi`, in single precision; `split` names the random stream."""
    return gather(draw_blocks(scenario, samples, seed, split, csi), samples)


def draw_blocks(
    scenario: AnyScenario, samples: int, seed: int, split: str, csi: Csi = PERFECT
) -> Iterator[Channels]:
    """`draw_channels`, a block at a time."""
    if isinstance(scenario, RegisteredScenario):
        scenario.check_unchanged()
    length = block_length(scenario.shape)
    for start in range(0, samples, length):
        block = scenario.draw(length, block_stream(seed, split, start))[: samples - start]
        yield csi.data_from(block)


def block_length(shape: Shape) -> int:
    """Blocks of many subcarriers are shorter, to bound their memory."""
    return max(1, min(BLOCK, MAX_SHARED // (shape.shared or 1)))


def block_stream(seed: int, split: str, start: int) -> torch.Generator:
    return stream(seed, "channels", split, start)
