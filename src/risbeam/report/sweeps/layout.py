"""Giving each swept key its place: the x axis, the series, the panels, or a figure of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from risbeam.report.charts import WSR, Metric
from risbeam.report.job_settings import PAPER_AXES
from risbeam.report.results import Result
from risbeam.report.sweeps.variation import is_of_method, method_of, place, values_of
from risbeam.report.wording import is_numeric

BITS, ETA = "system.bits", "csi.eta"
MAX_SERIES, MAX_PANELS = 8, 4


@dataclass(frozen=True)
class Layout:
    """With no `x`, each method is a bar. `figures` are the keys that one figure holds fixed.

    `row` and `column` are the keys of its panels. With `bars`, even numbers are names of bars.
    """

    x: str | None
    series: tuple[str, ...] = ()
    row: str | None = None
    figures: tuple[str, ...] = ()
    metric: Metric = WSR
    column: str | None = None
    bars: bool = False

    @property
    def on_paper_axis(self) -> bool:
        """Then series spell out their method's settings."""
        return self.x in PAPER_AXES

    @property
    def shown(self) -> list[str]:
        """The keys that differ within a figure."""
        return [*filter(None, (self.x, self.row, *self.series, self.column))]


def numeric_keys(jobs: Sequence[Result], keys: Sequence[str]) -> list[str]:
    """Those that can be an axis, the best first."""
    numeric = [key for key in keys if is_numeric(key, values_of(jobs, key))]
    others = sorted(set(numeric) - set(PAPER_AXES), key=lambda k: _rank(jobs, keys, k))
    return [key for key in PAPER_AXES if key in numeric] + others


def choose_layout(jobs: Sequence[Result], keys: Sequence[str]) -> Layout:
    """As much in one figure as stays legible."""
    names = sorted(keys, key=lambda key: _rank(jobs, keys, key))
    x = next(iter(numeric_keys(jobs, keys) or names), None)
    rest = [key for key in reversed(names) if key != x and not (key == BITS and x in PAPER_AXES)]
    series: list[str] = []
    for key in rest:
        if len({(method_of(job), place(job, [*series, key])) for job in jobs}) <= MAX_SERIES:
            series.append(key)
    rest = [key for key in rest if key not in series]
    # A method that does not read a key would belong in no panel, so those keys stay series.
    unshared = [key for key in rest if not all(key in job.settings for job in jobs)]
    rest = [key for key in rest if key not in unshared]
    row = next((key for key in rest if len(values_of(jobs, key)) <= MAX_PANELS), None)
    figures, column = tuple(key for key in rest if key != row), BITS if x in PAPER_AXES else None
    return Layout(x, (*series, *unshared), row, figures, column=column)


def paper_layout(jobs: Sequence[Result], keys: Sequence[str], x: str) -> Layout:
    """A row for each eta and a figure for each problem, as the paper arranges its curves."""
    etas = values_of(jobs, ETA)
    row = ETA if x != ETA and any(etas) and len(etas) <= MAX_PANELS else None
    rest = [key for key in keys if key not in (x, row, BITS)]
    series = tuple(filter(is_of_method, rest))
    return Layout(x, series, row, tuple(key for key in rest if key not in series), column=BITS)


def _rank(jobs: Sequence[Result], keys: Sequence[str], key: str) -> tuple[bool, int, int]:
    return key == "run", -len(values_of(jobs, key)), keys.index(key)
