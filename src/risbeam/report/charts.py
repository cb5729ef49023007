"""A chart as data: points in a grid of panels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.report.styles import style_of
from risbeam.report.tables import Table
from risbeam.runs.scores import UNSERVED_RATE
from risbeam.store.records import user_rates

WSR_LABEL = "WSR (bit/s/Hz)"
UNSERVED_CAPTION = f"Unserved: channels with a user below {UNSERVED_RATE} bit/s/Hz."


@dataclass(frozen=True)
class Point:
    """`row` and `column` name its panel; `unserved` is the share of channels with such a user."""

    series: str
    row: str
    column: str
    x: float
    y: Estimate
    unserved: float | None = None
    user_rates: Sequence[float] = ()
    seeds: int | None = None
    ringed: bool = False


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    x_label: str
    y_label: str
    points: Sequence[Point]
    caption: str
    markers: bool = True
    row_labels_are_y_labels: bool = False

    def numbers(self) -> Table:
        header = ["series", "panel", self.x_label, self.y_label, "95 % low", "95 % high"]
        header += ["share with a user unserved", "rate per user", "seeds", "ringed"]
        rows = [
            [
                point.series,
                ", ".join(filter(None, (point.row, point.column))),
                point.x,
                point.y.value,
                *(point.y[1:] if point.y.low < point.y.high else (None, None)),
                point.unserved,
                " ".join(f"{rate:.4f}" for rate in point.user_rates),
                point.seeds,
                "yes" * point.ringed,
            ]
            for point in self.points
        ]
        return Table(self.name, self.title, header, rows)


def stacked_wsr(seeds: Sequence[Result]) -> np.ndarray:
    """(seeds, channels)."""
    return np.stack([result.wsr for result in seeds])


def tested_point(
    series: str, row: str, column: str, x: float, seeds: Sequence[Result], ringed: bool = False
) -> Point:
    metrics = [result.run.metrics for result in seeds]
    unserved = float(np.mean([values["test/unserved_share"] for values in metrics]))
    rates = np.mean([user_rates(values) for values in metrics], axis=0).tolist()
    y = mean_estimate(stacked_wsr(seeds))
    return Point(series, row, column, x, y, unserved, rates, len(seeds), ringed)


def bits_label(bits: int | None) -> str:
    return f"b = {bits}" if bits else "continuous"


def seeds_text(results: Sequence[Result]) -> str:
    seeds = sorted({result["seed"] for result in results})
    return f"Seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"


def budget_caption(results: Sequence[Result]) -> str:
    trained = grouped(filter(lambda result: result.training, results), lambda r: r.training)
    recipes = [
        f"{', '.join(sorted({style_of(result.series).label for result in group}))}: {words}"
        for words, group in trained.items()
    ]
    moved = {(r.series, *r["trained_at"]) for r in results if r.outcome.model_run}
    recipes += [
        f"{style_of(series).label} trained at N = {elements} and {power:g} dBm"
        for series, elements, power in sorted(moved)
    ]
    budget = f"Budget {results[0]['budget']}" + (f" ({'; '.join(recipes)})" if recipes else "")
    missing = max(result.missing for result in results)
    warning = f" INCOMPLETE: {missing} of its jobs are not done." if missing else ""
    return f"{budget}. {seeds_text(results)}.{warning}"


def interval_caption(results: Sequence[Result]) -> str:
    several = len({result["seed"] for result in results}) > 1
    over = f"{len(results[0].wsr):,} test channels" + " and the seeds" * several
    return f"Hard phases; bars are 95 % intervals over {over}. " + UNSERVED_CAPTION
