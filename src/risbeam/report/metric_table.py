"""`kind: table`: a row for each series, panel and value of x, and a column for each metric."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

from risbeam.report import arranging, captions
from risbeam.report.arranging import Sample
from risbeam.report.charts import Chart, Item, measured, missed_share
from risbeam.report.description import Description
from risbeam.report.differences import differences
from risbeam.report.jobs import JOB, Jobs
from risbeam.report.results import grouped
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.report.tables import MISSED, Cell, Table
from risbeam.report.wording import PAPER_AXES, axis_label, joined
from risbeam.store.records import COSTS

OPERATIONS = (
    "Operations are real multiply-adds for one channel; iterative solvers have no fixed count."
)
# Of any other metric, such as a user's, we cannot know which end is the better.
_MORE_IS_BETTER = re.compile(r"(test|val)/(wsr|objective|min_rate|rate_user)(_.*)?")
_LESS_IS_BETTER = (*COSTS, "test/unserved_share", "test/power_mw", "test/nmse")
_TIMES = {"µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_COUNTS = {"": 1, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
_UNITS: dict[str, dict[str, float]] = {
    **{"seconds_per_channel": _TIMES, "training_seconds": _TIMES},
    **{"weights": _COUNTS, "operations": _COUNTS, "test/power_mw": {"µW": 1e-3, "mW": 1, "W": 1e3}},
}
Column = Sequence[Estimate | None]


def metric_table(jobs: Jobs, look: Description) -> Iterator[Item]:
    """Its CSV file has all digits, and the metrics' own units."""
    samples = arranging.samples_of(jobs, look)
    styles = arranging.series_styles(samples, look)
    samples.sort(key=lambda sample: [*styles].index(sample.series))
    x_label = look.xlabel or axis_label(look.x or "")
    names: list[tuple[str, Sequence[Cell]]] = [
        ("method", [styles[s.series].label for s in samples])
    ]
    if any(cases := [joined(sample.row, sample.column) for sample in samples]):
        names.append(("case", cases))
    names += [(x_label, [sample.x for sample in samples])] * bool(look.x)
    exact, printed, bold = [*names], [*names], set[tuple[int, int]]()
    for metric, label in zip(look.metrics, look.y_labels, strict=True):
        column = [_estimate(sample, metric, look.intervals) for sample in samples]
        bold |= {(row, len(exact)) for row in _best_rows(samples, column, metric)}
        exact.append((label, column))
        printed.append((label, column) if look.ylabel else _in_suitable_unit(column, metric))
    if any(missed := [missed_share(s.seeds) for s in samples]) and {*look.metrics} - {*COSTS}:
        exact, printed = ([*own, (MISSED, missed)] for own in (exact, printed))

    shown = arranging.labelled(jobs, samples, look)
    title = look.caption or captions.setting_caption(shown, look.placed_keys)
    notes = [captions.incompleteness(jobs)] if look.caption and not look.automatic else []
    spread = any(isinstance(c, Estimate) and c.low < c.high for _, own in exact for c in own)
    notes += ["± gives the 95 % interval."] * spread + [OPERATIONS] * ("operations" in look.metrics)
    note = joined(*notes, captions.machine_note(jobs[JOB], look.metrics), by=" ")
    runs = [[job.run.run_id for job in sample.seeds] for sample in samples]

    def table(columns: Sequence[tuple[str, Sequence[Cell]]]) -> Table:
        header, cells = zip(*columns, strict=True)
        rows = [[*row] for row in zip(*cells, strict=True)]
        return Table(look.name, title, header, rows, note, look.width, look.formulas, runs)

    yield replace(
        table(printed), full=table(exact), folded=look.automatic, digits=look.digits, bold=bold
    )
    if look.differences:
        yield from differences(Chart(look.name, look, "", x_label, styles=styles), samples)


def _estimate(sample: Sample, metric: str, with_interval: bool) -> Estimate | None:
    if not (seeds := [job for job in sample.seeds if metric in job.metrics]):
        return None
    values = [job.metrics[metric] for job in seeds]
    if metric in COSTS:
        is_time = _UNITS[metric] is _TIMES
        return Estimate.exact(median(values) if is_time else float(round(fmean(values))))
    value, low, high = mean_estimate(measured(seeds, metric))
    return Estimate(value, low, high) if with_interval else Estimate.exact(value)


def _best_rows(samples: Sequence[Sample], column: Column, metric: str) -> Iterator[int]:
    """Among the rows of one case, if they differ. A rate that misses a constraint never wins."""
    sign = bool(_MORE_IS_BETTER.fullmatch(metric)) - (metric in _LESS_IS_BETTER)
    counts_always = metric in ("test/objective", *COSTS)
    scores = {row: sign * cell.value for row, cell in enumerate(column) if cell}

    def case(row: int) -> tuple[object, ...]:
        job = samples[row].seeds[0]
        scale = metric == "test/objective" and job.params["objective"]
        return *samples[row][1:4], scale, *(job[fact] for fact in PAPER_AXES.values())

    for rows in grouped(scores, case).values():
        fair = [row for row in rows if counts_always or not missed_share(samples[row].seeds)]
        best = max((scores[row] for row in fair), default=0)
        winners = [row for row in fair if scores[row] >= best - 1e-9 * abs(best)]
        yield from winners if winners != rows else ()


def _in_suitable_unit(column: Column, metric: str) -> tuple[str, Column]:
    """The largest unit in which no value is below 1."""
    label, least = axis_label(metric), min((cell.value for cell in column if cell), default=0)
    if not (least and (units := _UNITS.get(metric))):
        return label, column
    smallest, *larger = units
    unit = [smallest, *(each for each in larger if units[each] <= least)][-1]
    scaled = [cell and Estimate(*(end / units[unit] for end in cell)) for cell in column]
    return label.partition(" (")[0] + f" ({unit})" * bool(unit), scaled
