"""One unfolded checkpoint against the best known rates, and others at eta = 0.6 and at K = 4."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks.models import add_training_overrides, paper_network, trained, untrained_twin, wsr_of
from benchmarks.solver_references import BEST_KNOWN, DEFAULT_FOLDER, default_channels
from benchmarks.timing import print_table
from risbeam.networks.catalogue import weight_count
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.report.statistics import paired_difference
from risbeam.solvers.registry import make_solver

UNSEEN_SEED = 2024
# N, b and power in dBm.
OTHER_SETTINGS = [
    (20, 2, 5), (50, 2, 5), (64, 2, 5), (100, 2, 5), (200, 2, 5),
    (50, 2, -5), (50, 2, 15), (50, 1, 5), (50, 4, 5),
]  # fmt: skip


def references(folder: Path) -> Iterator[tuple[str, Channels, Link, float]]:
    """Sets of channels, each with the best mean WSR that is known on it."""
    for elements in (50, 100) if folder.is_dir() else ():
        channels = default_channels(folder, elements)
        yield f"reference, N = {elements}", channels, Link(), BEST_KNOWN[elements, 2]
    for elements, bits, power in OTHER_SETTINGS:
        channels = draw_channels(Scenario(elements), 200, UNSEEN_SEED, "test")
        link = Link(bits, power)
        best = float(wsr_of(make_solver("search", effort=30), channels, link).mean())
        yield f"new, N = {elements}, b = {bits}, {power} dBm", channels, link, best


def against_the_best(model: TrainedModel, folder: Path) -> Iterator[list[object]]:
    networks = model, untrained_twin(model)
    for name, channels, link, best in references(folder):
        wsr, untrained = (wsr_of(network, channels, link).mean() for network in networks)
        yield [name, f"{wsr:.3f}", f"{best:.3f}", f"{wsr / best:.1%}", f"{untrained / best:.1%}"]


def against_rivals(words: list[str]) -> Iterator[list[object]]:
    for setting, rivals in (
        ("csi.eta=0.6", ("bcd", "idqnn", "search")),
        ("system.users=4", ("ao", "search")),
    ):
        model = trained("model=unfolded", setting, *words)
        assert model.scenario is not None
        channels = draw_channels(model.scenario, 1000, UNSEEN_SEED, "test", model.link.csi)
        ours = wsr_of(model, channels, model.link).numpy()
        for name in rivals:
            rival = (
                trained("model=idqnn", setting, *words) if name == "idqnn" else make_solver(name)
            )
            theirs = wsr_of(rival, channels, model.link).numpy()
            lead, low, high = paired_difference(ours[None], theirs[None])
            means = f"{ours.mean():.3f}", name, f"{theirs.mean():.3f}"
            yield [setting, *means, f"{lead:+.4f} ({low:+.4f} to {high:+.4f})"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=Path, default=DEFAULT_FOLDER)
    add_training_overrides(parser)
    options = parser.parse_args()
    model = trained("model=unfolded", *options.overrides)
    ours, papers = weight_count(model.network), weight_count(paper_network(50, 4, 2))
    print(f"{ours:,} weights, 1/{papers / ours:.0f} of the paper's network's {papers:,}.\n")
    header = ["channels", "unfolded", "best known", "share", "share if untrained"]
    print_table(header, against_the_best(model, options.references))
    header = ["trained and tested at", "unfolded", "rival", "its WSR", "lead (95 % interval)"]
    print_table(header, against_rivals(options.overrides))


if __name__ == "__main__":
    main()
