"""Connected surfaces: time against N for a fixed block, and the gain of one block."""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import risbeam
from benchmarks.timing import best_seconds, print_table


def rayleigh(samples: int, elements: int, antennas: int, users: int) -> dict[str, Any]:
    generator = np.random.default_rng(elements)
    shapes = {"G": (samples, elements, antennas), "Hr": (samples, users, elements)}
    return {
        k: generator.normal(size=(*s, 2)) @ [0.5**0.5, 0.5**0.5 * 1j] for k, s in shapes.items()
    }


def solve(channels: dict[str, Any], block: int) -> Any:
    surface = {"name": "connected", "block": block}
    return risbeam.solve(channels, surface=surface, power_dbm=-20, noise_dbm=0)


def times(samples: int, block: int, repeats: int) -> Iterator[list[object]]:
    before = None
    for elements in (10 * block, 100 * block, 1000 * block):
        work = partial(solve, rayleigh(samples, elements, 4, 4), block)
        seconds = best_seconds(work, repeats, time.process_time)
        yield [
            elements,
            f"{1000 * seconds / samples:.0f}",
            f"{seconds / before:.1f}" if before else "",
        ]
        before = seconds


def gains(samples: int) -> Iterator[list[object]]:
    for elements in (4, 16, 64, 256):
        channels = rayleigh(samples, elements, 1, 1)
        power = (2 ** solve(channels, elements).wsr - 1) * 100
        G, Hr = abs(channels["G"][..., 0]), abs(channels["Hr"][:, 0])
        best, diagonal = (G**2).sum(1) * (Hr**2).sum(1), (G * Hr).sum(1) ** 2
        yield [elements, f"{(power / best).min():.4%}", f"{power.mean() / diagonal.mean():.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4)
    parser.add_argument("--block", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    header = ["N", "CPU ms for each channel", "times the row above"]
    rows = times(options.samples, options.block, options.repeats)
    print_table(header, rows, f"Blocks of {options.block}, M = K = 4")
    header = ["N", "least share of the closed form", "power over a diagonal surface's"]
    print_table(header, gains(50), "One block, M = K = 1")


if __name__ == "__main__":
    main()
