"""What a perfect copy of two_beams would give within the span of DQNN's soft quantizer."""

import argparse
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from benchmarks.timing import print_table
from risbeam.networks.quantizer import Quantizer
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

PLACES = ((48.8, 10), (51.2, 10.5))
CONTINUOUS = Link(bits=None)


def within_span(phase: Tensor, bits: int) -> Tensor:
    """The nearest phases on the circle that the soft quantizer can give."""
    half = Quantizer(bits).soft(torch.tensor(math.inf)).item() / 2
    from_middle = (phase - half + math.pi) % (2 * math.pi) - math.pi
    return half + from_middle.clamp(-half, half)


def rows(samples: int) -> Iterator[list[object]]:
    for elements in (60, 100):
        channels = draw_channels(Scenario(elements, user_positions=PLACES), samples, 0, "test")
        free = make_solver("two_beams").solve(channels, CONTINUOUS, 0)
        confined = Design(within_span(free.phase, bits=2), free.W)
        for name, design in (("any", free), ("within the span", confined)):
            rates = score(design, channels, CONTINUOUS).rates.mean(0)
            yield [elements, name, *(f"{rate:.3f}" for rate in (rates.mean(), *rates))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    print_table(["N", "phases", "WSR", "user 1", "user 2"], rows(parser.parse_args().samples))


if __name__ == "__main__":
    main()
