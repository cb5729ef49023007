"""Seeded sets of channels from any scenario."""

from collections.abc import Iterator

from risbeam.physics.channels import Channels, gather
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scenarios.registered import RegisteredScenario
from risbeam.physics.seeds import stream

# Samples are drawn in whole blocks, so a shorter set is the start of a longer one.
BLOCK = 250

AnyScenario = Scenario | RegisteredScenario


def draw_channels(
    scenario: AnyScenario, samples: int, seed: int, split: str, eta: float = 0.0
) -> Channels:
    """The estimates that methods see, in single precision; `split` names the random stream."""
    return gather(draw_blocks(scenario, samples, seed, split, eta), samples)


def draw_blocks(
    scenario: AnyScenario, samples: int, seed: int, split: str, eta: float = 0.0
) -> Iterator[Channels]:
    """`draw_channels`, a block at a time."""
    # An estimate holds 1 / (1 + eta) of the power, so the truth has the same power at any eta.
    shrink = (1 + eta) ** -0.5
    for start in range(0, samples, BLOCK):
        block = scenario.draw(BLOCK, stream(seed, "channels", split, start))[: samples - start]
        yield block.map(lambda gains: gains * shrink)
