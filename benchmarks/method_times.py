"""Weights and time per channel of every method, at N = 100 and b = 2, in one run.

A network's time does not depend on the values of its weights, so none is trained.
"""

from functools import partial

import torch

from benchmarks.timing import best_seconds, print_table
from risbeam.launch.running.worker import reusing_memory
from risbeam.networks.catalogue import weight_count
from risbeam.networks.dqnn import PLUS, DqnnSettings
from risbeam.networks.unfolded import UnfoldedSettings
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.solvers.registry import make_solver

BATCH, ROUNDS = 500, 3
NETWORKS = {"paper": DqnnSettings(), "preset": DqnnSettings(**PLUS), "unfolded": UnfoldedSettings()}


def main() -> None:
    channels, link = draw_channels(Scenario(100), BATCH, 0, "test"), Link()
    networks = {name: each.build(channels.shape, link).eval() for name, each in NETWORKS.items()}
    solvers = {name: make_solver(name) for name in ("random", "plain_bcd", "bcd", "search")}
    methods = networks | solvers
    seconds = dict.fromkeys(methods, float("inf"))
    # In turns, so that a slow spell of the machine falls on every method alike.
    with reusing_memory():
        for name in [*methods] * ROUNDS:
            work = partial(methods[name].solve, channels, link, 0)
            seconds[name] = min(seconds[name], best_seconds(work, 1) / BATCH)
    weights = {name: f"{weight_count(network):,}" for name, network in networks.items()}
    rows = [
        [name, weights.get(name, ""), f"{1e6 * time:,.0f}", f"{time / seconds['search']:.2f}"]
        for name, time in seconds.items()
    ]
    header = ["method", "weights", "µs per channel", "time over search's"]
    print_table(header, rows, f"Batches of {BATCH}, {torch.get_num_threads()} threads")


if __name__ == "__main__":
    main()
