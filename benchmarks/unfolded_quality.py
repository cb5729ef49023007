"""One unfolded checkpoint against the best known rates, and others at eta = 0.6 and at K = 4."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks.models import add_training_overrides, paper_network, trained, wsr_of
from benchmarks.solver_references import BEST_KNOWN, DEFAULT_FOLDER, default_channels
from benchmarks.timing import print_table
from risbeam.networks.catalogue import weight_count
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.link import Link
from risbeam.physics.scenario import Scenario, draw_channels
from risbeam.report.statistics import paired_difference
from risbeam.solvers.registry import make_solver

UNSEEN_SEED = 2024
# N, b and power in dBm.
OTHER_SETTINGS = [
    (20, 2, 5), (50, 2, 5), (64, 2, 5), (100, 2, 5), (200, 2, 5),
    (50, 2, -5), (50, 2, 15), (50, 1, 5), (50, 4, 5),
]  # fmt: skip


def against_the_best(model: TrainedModel, folder: Path) -> Iterator[list[object]]:
    for elements in (50, 100) if folder.is_dir() else ():
        wsr = wsr_of(model, default_channels(folder, elements), Link()).mean()
        best = BEST_KNOWN[elements, 2]
        yield [f"default_n{elements}.npz", f"{wsr:.3f}", best, f"{wsr / best:.1%}"]
    for elements, bits, power in OTHER_SETTINGS:
        channels = draw_channels(Scenario(elements), 200, UNSEEN_SEED, "test")
        solvers = model, make_solver("search", effort=30)
        wsr, best = (wsr_of(solver, channels, Link(bits, power)).mean() for solver in solvers)
        name = f"new draws, N = {elements}, b = {bits}, {power} dBm"
        yield [name, f"{wsr:.3f}", f"{best:.3f}", f"{wsr / best:.1%}"]


def against_rivals(words: list[str]) -> Iterator[list[object]]:
    for setting, rivals in (
        ("csi.eta=0.6", ("bcd", "idqnn", "search")),
        ("system.users=4", ("ao", "search")),
    ):
        model = trained("model=unfolded", setting, *words)
        assert model.scenario is not None
        channels = draw_channels(model.scenario, 1000, UNSEEN_SEED, "test", model.link.eta)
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
    header = ["channels", "unfolded", "best known, or search at effort 30", "share"]
    print_table(header, against_the_best(model, options.references))
    header = ["trained and tested at", "unfolded", "rival", "its WSR", "lead (95 % interval)"]
    print_table(header, against_rivals(options.overrides))


if __name__ == "__main__":
    main()
