"""What the report's page shows, as data: charts, heat maps, and the sections that hold them."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.physics.scenarios.site import Site
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.report.styles import Style, styles_for
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table
from risbeam.report.wording import axis_label
from risbeam.store.records import user_rates

WSR_LABEL = axis_label("test/wsr")


class Metric(NamedTuple):
    """What a figure plots: the mean of `per_channel`, which gives (L,) for a job.

    With `mean_only`, the records hold nothing but that mean, and L is 1.
    """

    label: str
    per_channel: Callable[[Result], np.ndarray]
    mean_only: bool = False

    @classmethod
    def logged(cls, name: str, label: str) -> "Metric":
        """A metric of the runs, of any sign and with no unit."""
        return cls(label, lambda result: np.array([result.metrics[name]]), mean_only=True)

    @classmethod
    def named(cls, name: str) -> "Metric":
        """By its name in MLflow; for each channel, if the users' rates give it."""
        if user := re.fullmatch(r"test/rate_user_(\d+)", name):
            label = f"rate of user {user[1]} (bit/s/Hz)"
            return cls(label, lambda result: result.rates[:, int(user[1]) - 1])
        if name in _FROM_RATES:
            return cls(axis_label(name), _FROM_RATES[name])
        return cls.logged(name, axis_label(name))

    def stacked(self, seeds: Sequence[Result]) -> np.ndarray:
        """(seeds, channels)."""
        return np.stack([self.per_channel(result) for result in seeds])


_FROM_RATES: dict[str, Callable[[Result], np.ndarray]] = {
    "test/wsr": attrgetter("wsr"),
    "test/min_rate": lambda result: result.rates.min(-1),
    "test/unserved_share": lambda result: np.where(result.rates.min(-1) < UNSERVED_RATE, 1.0, 0.0),
}
WSR, LOWEST_RATE = Metric.named("test/wsr"), Metric.named("test/min_rate")


@dataclass(frozen=True)
class Look:
    """What a user chose for a figure. `width` counts the columns of an IEEE page, and `height` is
    that of a panel in inches. `axes` has arguments for Matplotlib's `Axes.set`. `styles` are in
    the legend's order. Only the texts in `formulas` are typeset as mathematics.
    """

    width: int | None = None
    height: float | None = None
    axes: Mapping[str, Any] = field(default_factory=dict)
    styles: Mapping[str, Style] = field(default_factory=dict)
    formulas: Collection[str] = ()


@dataclass(frozen=True)
class Point:
    """`row` and `column` name its panel; `unserved` is the share of channels with such a user.

    `x` is a number on a curve, a name for a bar, or None for a level across the whole axis.
    `missed` is the share of channels on which any minimum rates were not met, and `seed_range` the
    lowest and the highest of the seeds' means. `runs` are the ids of the MLflow runs behind it.
    """

    series: str
    row: str
    column: str
    x: float | str | None
    y: Estimate
    unserved: float | None = None
    user_rates: Sequence[float] = ()
    seeds: int | None = None
    ringed: bool = False
    missed: float | None = None
    seed_range: tuple[float, float] = (math.nan, math.nan)
    runs: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """`joins` says how a series' points are joined, if not by a line."""

    name: str
    title: str
    x_label: str
    y_label: str
    points: Sequence[Point]
    caption: str
    markers: bool = True
    row_labels_are_y_labels: bool = False
    bars: bool = False
    steps: bool = False
    log_x: bool = False
    look: Look = field(default_factory=Look)
    joins: Mapping[str, Literal["none", "steps"]] = field(default_factory=dict)

    @property
    def styles(self) -> Mapping[str, Style]:
        return self.look.styles or styles_for(point.series for point in self.points)

    @property
    def has_floors(self) -> bool:
        return any(point.missed is not None for point in self.points)

    @property
    def strip_label(self) -> str:
        return "floors\nmissed (%)" if self.has_floors else "unserved (%)"

    def strip(self, point: Point) -> float:
        """The percentage that goes beside the panel, or NaN."""
        share = point.missed if self.has_floors else point.unserved
        return math.nan if share is None else 100 * share

    def numbers(self) -> Table:
        header = ["series", "panel", self.x_label, self.y_label, *INTERVAL_HEADER]
        header += ["share with a user unserved", "rate per user", "seeds", "ringed"]
        rows: list[list[Cell]] = [
            [
                point.series,
                ", ".join(filter(None, (point.row, point.column))),
                point.x,
                *_estimate_cells(point.y),
                point.unserved,
                " ".join(f"{rate:.4f}" for rate in point.user_rates),
                point.seeds,
                "yes" if point.ringed else "",
            ]
            for point in self.points
        ]
        if self.has_floors:
            header.append("share with floors missed")
            rows = [[*row, point.missed] for row, point in zip(rows, self.points, strict=True)]
        if styles := self.look.styles:
            header.append("label")
            rows = [[*row, styles[str(row[0])].label] for row in rows]
        runs = [point.runs for point in self.points]
        # Its columns mix the units of all panels, so only its CSV file gets the figure's precision.
        table = Table(self.name, self.title, header, rows, formulas=self.look.formulas, runs=runs)
        return replace(table, full=replace(table, width=self.look.width))


@dataclass(frozen=True)
class HeatMap:
    """`panels` maps each panel's title to its values by (x, y)."""

    name: str
    title: str
    x_label: str
    y_label: str
    value_label: str
    panels: Mapping[str, Mapping[tuple[float, float], Estimate]]
    caption: str
    look = Look()

    def numbers(self) -> Table:
        header = ["series", self.x_label, self.y_label, self.value_label, *INTERVAL_HEADER]
        rows = [
            [panel, *place, *_estimate_cells(estimate)]
            for panel, cells in self.panels.items()
            for place, estimate in sorted(cells.items())
        ]
        return Table(self.name, self.title, header, rows)


@dataclass(frozen=True)
class SiteMap:
    name: str
    sites: Sequence[Site]
    look = Look(width=2)

    @property
    def title(self) -> str:
        count = len(self.sites)
        return "The site" if count == 1 else f"The sweep's {count} sites, drawn over each other"

    @property
    def caption(self) -> str:
        each = " Each job uses only one of them." if self.sites[1:] else ""
        marks = "Arrows show where the arrays face, and shading where the users may be."
        return f"{self.title}.{each} {marks}"

    def numbers(self) -> Table:
        nodes: dict[tuple[str, Any], None] = {}
        for site in self.sites:
            users = ((f"user {number}", each) for number, each in enumerate(site.regions, 1))
            nodes |= dict.fromkeys(
                [("AP", site.ap), *(("surface", s) for s in site.surfaces), *users]
            )
        header = ["node", *(f"{end} {axis} (m)" for axis in "xyz" for end in ("least", "greatest"))]
        rows = [[name, *node.box.T.ravel().tolist()] for name, node in nodes]
        return Table(self.name, self.title, header, rows)


Picture = Chart | HeatMap | SiteMap


def tested_point(
    series: str,
    row: str,
    column: str,
    x: float | str | None,
    seeds: Sequence[Result],
    ringed: bool = False,
    metric: Metric = WSR,
) -> Point:
    metrics = [result.run.metrics for result in seeds]
    unserved = float(np.mean([each["test/unserved_share"] for each in metrics]))
    rates = np.mean([user_rates(each) for each in metrics], axis=0).tolist()
    values = metric.stacked(seeds)
    y, span = mean_estimate(values), (values.mean(1).min(), values.mean(1).max())
    met = [each["test/min_rate_share"] for each in metrics if "test/min_rate_share" in each]
    missed = 1 - float(np.mean(met)) if met else None
    runs = [result.run.run_id for result in seeds]
    return Point(series, row, column, x, y, unserved, rates, len(seeds), ringed, missed, span, runs)


def calls_for_log_axis(values: Sequence[float]) -> bool:
    """Whether they span a factor of 20, and are spread more evenly by their logarithms."""
    distinct = np.unique(values)
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 20 * distinct[0]:
        return False
    return bool(_widest_gap(np.log(distinct)) < _widest_gap(distinct))


def _widest_gap(ascending: np.ndarray) -> float:
    return float(np.diff(ascending).max() / np.ptp(ascending))


def _estimate_cells(estimate: Estimate) -> list[Cell]:
    return [*estimate] if estimate.low < estimate.high else [estimate.value, None, None]


@dataclass
class Section:
    """`folded` tables start closed. `command` ran its jobs.

    `short_names` has, for the start of a file's released name, the shorter one that the page uses.
    `problems` say which figures could not be made, and `notes` what else a user should be told.
    """

    title: str
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    folded: list[Table] = field(default_factory=list)
    command: str = ""
    short_names: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def items(self) -> list[Picture | Table]:
        return [*self.pictures, *self.tables, *self.folded]

    def replace_items(self, change: Callable[[Any], Any]) -> None:
        self.pictures = [*map(change, self.pictures)]
        self.tables = [*map(change, self.tables)]
        self.folded = [*map(change, self.folded)]
