"""What a description gives, before it is drawn: charts with their points, in sections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.physics.scenarios.site import Site
from risbeam.report.description import PER_CHANNEL, Description
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.report.styles import Style
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table
from risbeam.report.wording import joined
from risbeam.store.records import Beams, user_rates


@dataclass(frozen=True)
class Point:
    """`row` and `column` name its panel; `unserved` is the share of channels with such a user.

    `x` is a number on a curve, a name for a bar, or None for a level across the whole axis.
    `missed` is the share of channels on which a constraint was not met, `seeds` has each
    seed's mean, and `runs` the ids of their MLflow runs.
    """

    series: str
    row: str
    column: str
    x: float | str | None
    y: Estimate
    seeds: Sequence[float] = ()
    runs: Sequence[str] = ()
    ringed: bool = False
    unserved: float | None = None
    missed: float | None = None
    user_rates: Sequence[float] = ()


@dataclass(frozen=True)
class Chart:
    """`styles` are in the legend's order. A heat map, a site and beams have no points.

    A line is drawn across at any `level`.
    """

    name: str
    look: Description
    caption: str
    x_label: str = ""
    y_label: str = ""
    points: Sequence[Point] = ()
    styles: Mapping[str, Style] = field(default_factory=dict)
    table: Table | None = None
    sites: Sequence[Site] = ()
    level: float | None = None
    beams: Mapping[str, Beams] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.look.title

    @property
    def has_floors(self) -> bool:
        return any(point.missed is not None for point in self.points)

    def numbers(self) -> Table:
        if self.table:
            return self.table
        header = ["series", "panel", self.x_label, self.y_label, *INTERVAL_HEADER]
        header += ["share with a user unserved", "rate per user", "seeds", "ringed"]
        floors, labels = self.has_floors, not self.look.automatic
        rows: list[list[Cell]] = [
            [
                *(p.series, joined(p.row, p.column), p.x, *p.y.cells, p.unserved),
                *(" ".join(f"{rate:.4f}" for rate in p.user_rates), len(p.seeds) or None),
                *("yes" * p.ringed, *[p.missed] * floors, *[self.styles[p.series].label] * labels),
            ]
            for p in self.points
        ]
        header += ["share with floors missed"] * floors + ["label"] * labels
        runs = [point.runs for point in self.points]
        # Its columns mix the units of all panels, so only its CSV file gets a paper's precision.
        table = Table(self.name, self.title, header, rows, formulas=self.look.formulas, runs=runs)
        return replace(table, full=replace(table, width=1 if labels else None))


Item = Chart | Table


@dataclass(eq=False)
class Section:
    """A part of the page. `command` ran its jobs.

    `problems` say which figures could not be made, and `notes` what else a user should be told.
    """

    title: str
    items: list[Item] = field(default_factory=list)
    command: str = ""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def pictures(self) -> list[Chart]:
        return [item for item in self.items if isinstance(item, Chart)]

    @property
    def tables(self) -> list[Table]:
        return [item for item in self.items if isinstance(item, Table)]


def measured(seeds: Sequence[Result], metric: str = "test/wsr") -> np.ndarray:
    """(seeds, L), with L = 1 if the records hold only the mean over the test channels."""
    if metric == "test/wsr":
        return np.stack([job.wsr for job in seeds])
    if metric == "test/objective":
        values = [job.objective for job in seeds]
        whole = len({*map(len, values)}) == 1
        return np.stack(values if whole else [own.mean(keepdims=True) for own in values])
    if not PER_CHANNEL.fullmatch(metric):
        return np.array([[job.metrics[metric]] for job in seeds])
    rates = np.stack([job.rates for job in seeds])
    if (user := metric.removeprefix("test/rate_user_")) != metric:
        return rates[..., int(user) - 1]
    lowest: np.ndarray = rates.min(-1)
    return lowest if metric == "test/min_rate" else np.where(lowest < UNSERVED_RATE, 1.0, 0.0)


def missed_share(seeds: Sequence[Result]) -> float | None:
    shares = [job.missed for job in seeds if job.missed is not None]
    return float(np.mean(shares)) if shares else None


def tested_point(
    series: str, row: str, column: str, x: float | str | None, seeds: Sequence[Result], metric: str
) -> Point:
    values, metrics = measured(seeds, metric), [job.run.metrics for job in seeds]
    runs = [job.run.run_id for job in seeds]
    return Point(
        *(series, row, column, x, mean_estimate(values), values.mean(1).tolist(), runs),
        unserved=float(np.mean([each["test/unserved_share"] for each in metrics])),
        missed=missed_share(seeds),
        user_rates=np.mean([user_rates(each) for each in metrics], axis=0).tolist(),
    )


def as_bars(points: Sequence[Point], styles: dict[str, Style], look: Description) -> list[Point]:
    """In the legend's order, with the panels one above the other."""
    order, bars = [*styles], []
    for point in sorted(points, key=lambda point: 0 if look.x else order.index(point.series)):
        x = point.x if look.x else styles[point.series].label
        bars.append(replace(point, row=joined(point.row, point.column), column="", x=x))
    places = grouped(bars, lambda bar: (bar.row, bar.x)).values()
    return [bar for own in places for bar in sorted(own, key=lambda bar: order.index(bar.series))]


def calls_for_log_axis(values: Sequence[float]) -> bool:
    """Whether they span a factor of 20, and are spread more evenly by their logarithms."""
    distinct = np.unique(values)
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 20 * distinct[0]:
        return False
    logarithmic, linear = (np.diff(x).max() / np.ptp(x) for x in (np.log(distinct), distinct))
    return bool(logarithmic < linear)
