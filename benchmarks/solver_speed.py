"""Time per channel of the classical solvers: python -m benchmarks.solver_speed [FOLDER]."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch

from benchmarks import solver_references as references
from benchmarks.models import paper_network
from benchmarks.timing import best_seconds, print_table
from risbeam.physics.channels import Channels, chunk_length
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.solvers.registry import make_solver

Rows = Iterator[list[object]]

SIZES = (100, 1000)
TURNS = 5


def against_network(name: str, channels: Channels) -> Rows:
    """The whole of `solve` against the network's layers alone, at each thread count."""
    elements, antennas, users = channels.elements, channels.antennas, channels.users
    backbone = paper_network(elements, antennas, users).eval().backbone
    features = torch.randn(len(channels), 2 * elements * (antennas + users))
    forward = torch.inference_mode()(partial(backbone, features))
    search = partial(make_solver("search").solve, channels, Link(), 0)
    most = torch.get_num_threads()
    for threads in sorted({1, most}):
        torch.set_num_threads(threads)
        # In turns, so that a change in other load reaches both.
        turns = [(best_seconds(search, 3), best_seconds(forward, 3)) for _ in range(TURNS)]
        ours, theirs = (1e6 * min(times) / len(channels) for times in zip(*turns, strict=True))
        yield [name, threads, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}"]


def microseconds(method: str, scenario: Scenario) -> float:
    """Per channel, on a chunk of the length that the commands use."""
    samples = chunk_length(scenario.elements, scenario.antennas, scenario.users)
    channels = draw_channels(scenario, 10 if method == "exhaustive" else samples, 0, "benchmark")
    solve = partial(make_solver(method).solve, channels, Link(), 0)
    return 1e6 * best_seconds(solve, 2 if method in ("ao", "bcd") else 5) / len(channels)


def growth_rows() -> Rows:
    """`search` makes the same number of sweeps at both sizes, so its growth is a sweep's."""
    search = None
    for method in ("search", "random", "no_ris", "ao", "bcd"):
        small, large = (
            microseconds(method, Scenario(elements=elements, direct=method == "no_ris"))
            for elements in SIZES
        )
        search = search or small
        cells = (f"{small:.0f}", f"{large:.0f}", f"{large / small:.1f}", f"{small / search:.1f}")
        yield [f"`{method}`", *cells]
    at_eight = microseconds("exhaustive", Scenario(elements=8))
    yield [f"`exhaustive` ({at_eight:.0f} µs at N = 8)", "refused", "refused", "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=references.DEFAULT_FOLDER)
    folder = parser.parse_args().folder
    sets = {"500 drawn": draw_channels(Scenario(), 500, 0, "benchmark")}
    if folder.is_dir():
        sets["200 reference"] = references.default_channels(folder, 50)
    print_table(
        ["channels", "threads", "search, µs", "network, µs", "search / network"],
        (row for name, channels in sets.items() for row in against_network(name, channels)),
        "Search against the paper's network, per channel at N = 50, b = 2",
    )
    print_table(
        ["method", "N = 100, µs", "N = 1,000, µs", "growth", "against search at N = 100"],
        growth_rows(),
        f"Time per channel at b = 2 (threads: {torch.get_num_threads()})",
    )


if __name__ == "__main__":
    main()
