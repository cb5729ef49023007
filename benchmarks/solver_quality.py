"""Mean WSR of the classical solvers: python -m benchmarks.solver_quality [FOLDER]."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from torch import Tensor

from benchmarks import solver_references as references
from benchmarks.timing import print_table
from risbeam import register_objective, solve
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

Rows = Iterator[list[object]]

SAMPLES = 100
HIGH_EFFORT = 30
THREE, FOUR = (0.5, 0.3, 0.2), (0.4, 0.3, 0.2, 0.1)
OTHER_SIZES = {
    "N = 20": (Scenario(elements=20), Link()),
    "N = 50": (Scenario(), Link()),
    "N = 50, b = 1, 15 dBm": (Scenario(), Link(bits=1, power_dbm=15)),
    "N = 50, continuous": (Scenario(), Link(bits=None)),
    "N = 64, M = 8, b = 3": (Scenario(elements=64, antennas=8), Link(bits=3)),
    "N = 80, b = 1": (Scenario(elements=80), Link(bits=1)),
    "N = 200": (Scenario(elements=200), Link()),
    "N = 50, K = 3, 15 dBm": (Scenario(users=3), Link(power_dbm=15)),
}
AGAINST_BASELINES = {
    "K = 3, N = 100": (Scenario(elements=100, users=3), Link()),
    "K = 4, N = 100": (Scenario(elements=100, users=4), Link()),
    "K = 3, unequal weights, direct": (Scenario(users=3, direct=True), Link(weights=THREE)),
    "K = 4, unequal weights, direct": (Scenario(users=4, direct=True), Link(weights=FOUR)),
    "eta = 0.1, N = 100": (Scenario(elements=100), Link(eta=0.1)),
    "eta = 0.6": (Scenario(), Link(eta=0.6)),
    "eta = 0.6, N = 100, b = 1": (Scenario(elements=100), Link(bits=1, eta=0.6)),
    "eta = 0.6, K = 3, unequal weights": (Scenario(users=3), Link(weights=THREE, eta=0.6)),
    "eta = 0.6, K = 4, unequal weights, direct": (
        Scenario(users=4, direct=True),
        Link(weights=FOUR, eta=0.6),
    ),
}


def wsr(method: str, channels: Channels, link: Link, **options: int) -> Tensor:
    return score(make_solver(method, **options).solve(channels, link, 0), channels, link).wsr


def guo_rows(folder: Path) -> Rows:
    channels = references.guo_channels(folder)
    for (method, power), published in (references.GUO_PUBLISHED | {("search", 0): None}).items():
        nats = wsr(method, channels, references.guo_link(power)).mean() * references.NATS_PER_BIT
        yield [f"`{method}`", power, f"{nats:.4f}", f"{published:.4f}" if published else ""]


def default_rows(folder: Path) -> Rows:
    for (elements, bits), known in references.BEST_KNOWN.items():
        channels, link = references.default_channels(folder, elements), Link(bits=bits)
        means = [wsr(method, channels, link).mean() for method in ("random", "ao", "bcd", "search")]
        optimum = f"{wsr('exhaustive', channels, link).mean():.4f}" if elements == 8 else ""
        cells = (f"{mean:.4f}" for mean in means)
        yield [elements, bits, *cells, optimum, known, f"{means[-1] / known:.2%}"]


def gradient_rows(folder: Path) -> Rows:
    channels = references.default_channels(folder, 50)
    for bits in (1, 2):
        reached = wsr("gradient", channels, Link(bits=bits)).mean()
        known = references.BEST_KNOWN[50, bits]
        yield [f"sum rate, b = {bits}", f"{reached:.4f}", known, f"{reached / known:.1%}"]
    register_objective("log_rate", lambda outcome: outcome.rates.log().mean(-1))
    rates = solve(channels[:50], "gradient", bits=None, objective="log_rate").rates
    reached, known = np.exp([np.log(rates).mean(), references.BEST_MEAN_LOG_RATE])
    yield ["geometric mean rate", f"{reached:.4f}", f"{known:.4f}", f"{reached / known:.1%}"]


def effort_rows() -> Rows:
    for name, (scenario, link) in OTHER_SIZES.items():
        channels = draw_channels(scenario, SAMPLES, 0, "benchmark")
        usual, more, high = (
            wsr("search", channels, link, effort=effort).mean() for effort in (1, 4, HIGH_EFFORT)
        )
        yield [name, f"{high:.4f}", f"{usual / high:.2%}", f"{more / high:.2%}"]


def baseline_rows() -> Rows:
    for name, (scenario, link) in AGAINST_BASELINES.items():
        channels = draw_channels(scenario, SAMPLES, 0, "benchmark", link.csi)
        ao, bcd, search = (wsr(method, channels, link) for method in ("ao", "bcd", "search"))
        lead = search - max(ao, bcd, key=lambda rates: rates.mean().item())
        margin = f"{lead.mean():+.4f} ± {lead.std() / SAMPLES**0.5:.4f}"
        yield [name, *(f"{rates.mean():.4f}" for rates in (ao, bcd, search)), margin]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=references.DEFAULT_FOLDER)
    folder = parser.parse_args().folder
    if folder.is_dir():
        header = ["method", "dBm", "nats", "published"]
        print_table(header, guo_rows(folder), "Guo et al.'s channels")
        header = ["N", "b", "random", "ao", "bcd", "search", "exhaustive", "best known", "share"]
        print_table(header, default_rows(folder), "The default scenario's reference channels")
        header = ["objective", "gradient", "best known", "share"]
        print_table(header, gradient_rows(folder), "Gradient ascent at N = 50")
    else:
        print(f"{folder} is not a folder, so the tables of reference channels are left out.\n")
    header = ["setting", f"effort {HIGH_EFFORT}", "effort 1", "effort 4"]
    print_table(header, effort_rows(), "Search against a far higher effort")
    header = ["setting", "ao", "bcd", "search", "lead over the better"]
    print_table(header, baseline_rows(), "Search against the baselines")


if __name__ == "__main__":
    main()
