"""Real surfaces and other objectives on the reference channels, which must be in FOLDER."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import risbeam
from benchmarks import solver_references as references
from benchmarks.models import add_training_overrides, trained
from benchmarks.timing import print_table


def value(folder: Path, elements: int, method: Any, settings: dict[str, Any]) -> tuple[float, str]:
    """The mean objective, and a remark if floors were missed."""
    objective = settings.get("objective")
    floors = {"min_rates": references.FLOORS[elements]} if objective == "min_rates" else {}
    found = risbeam.solve(
        references.default_channels(folder, elements), method, **settings | floors
    )
    missed = "" if found.feasible.all() else f", met on {found.feasible.mean():.1%}"
    return float((found.rates.min(1) if objective == "max_min" else found.wsr).mean()), missed


def overrides(settings: dict[str, Any]) -> list[str]:
    if objective := settings.get("objective"):
        floors = ["qos.min_rates=[3,3]"] if objective == "min_rates" else []
        return [f"objective={objective}", *floors]
    if isinstance(surface := settings["surface"], str):
        return [f"surface={surface}"]
    keys = [f"surface.{key}={json.dumps(v, separators=(',', ':'))}" for key, v in surface.items()]
    return ["surface=table", *keys] if "gain_db" in surface else keys


def rows(folder: Path, words: list[str]) -> Iterator[list[object]]:
    for name, (settings, small, large) in references.OTHER_PROBLEMS.items():
        network = trained("model=unfolded", *overrides(settings), *words)
        found = (value(folder, 50, method, settings) for method in ("ao", "search", network))
        shares = [f"{mean / large:.1%}{missed}" for mean, missed in found]
        yield [name, f"{value(folder, 8, 'exhaustive', settings)[0]:.4f}", small, large, *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=references.DEFAULT_FOLDER)
    add_training_overrides(parser)
    options = parser.parse_args()
    header = ["problem", "exhaustive, N = 8", "known", "best known, N = 50", "ao", "search"]
    print_table([*header, "unfolded"], rows(options.folder, options.overrides))


if __name__ == "__main__":
    main()
