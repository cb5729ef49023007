"""Tables of any metrics, and the table of weights, operations and times that every sweep gets."""

import re
from collections.abc import Sequence
from statistics import fmean

from risbeam.report.captions import incompleteness, setting_caption
from risbeam.report.charts import Metric
from risbeam.report.figures.arranging import series_styles
from risbeam.report.figures.options import FigureOptions
from risbeam.report.results import Result
from risbeam.report.styles import series_label
from risbeam.report.sweeps.charts import samples_of
from risbeam.report.sweeps.layout import Layout
from risbeam.report.sweeps.series import named_series
from risbeam.report.sweeps.variation import is_of_method, swept_keys
from risbeam.report.tables import Cell, Table
from risbeam.report.wording import axis_label
from risbeam.store.records import COSTS

OPERATIONS = (
    "Operations are real multiply-adds for one channel; iterative solvers have no fixed count."
)
# Parts of a run's `machine`. A reader of a paper has no use for the host.
ON_GPU, HOST = ", trained on ", re.compile(r" \(host \w+\)")
CPU = "the CPU"
# Keys of the problem that change what a method costs.
SIZES = (
    *("system.elements", "system.antennas", "system.users", "system.bits"),
    *("objective", "surface"),
)


def metric_table(
    name: str, jobs: Sequence[Result], layout: Layout, options: FigureOptions
) -> Table:
    """A row for each series, panel and value of x, and a column for each metric."""
    samples = list(samples_of(jobs, layout))
    styles = series_styles(samples, layout, options)
    samples.sort(key=lambda sample: list(styles).index(sample.series))
    has_panels = any(sample.row or sample.column for sample in samples)
    rows: list[list[Cell]] = [
        [
            styles[sample.series].label,
            *([", ".join(filter(None, (sample.row, sample.column)))] if has_panels else ()),
            *([sample.x] if layout.x else ()),
            *(_mean(sample.seeds, metric) for metric in options.metrics),
        ]
        for sample in samples
    ]
    header = [
        "method",
        *(["case"] if has_panels else ()),
        *([options.xlabel or axis_label(layout.x)] if layout.x else ()),
        *(options.ylabel or (Metric.named(metric).label for metric in options.metrics)),
    ]
    title = options.caption or setting_caption(jobs, layout.shown)
    note = " ".join(
        filter(None, [options.caption and incompleteness(jobs), _cost_note(jobs, options.metrics)])
    )
    runs = [[job.run.run_id for job in sample.seeds] for sample in samples]
    return Table(name, title, header, rows, note, options.width, options.formulas, runs)


def complexity_table(name: str, title: str, jobs: Sequence[Result]) -> Table:
    """A row for each method and size. Its times are means over whatever else the sweep varies."""
    keys = [key for key in swept_keys(jobs) if key in SIZES or is_of_method(key)]
    series = named_series(jobs, keys, [])
    rows: list[list[Cell]] = [
        [series_label(label), *(_mean(same, cost) for cost in COSTS)]
        for label, same in series.items()
    ]
    header = ["method", *map(axis_label, COSTS)]
    return Table(name, f"Complexity, {title}", header, rows, _cost_note(jobs, COSTS), width=1)


def _mean(jobs: Sequence[Result], metric: str) -> Cell:
    if not (values := [job.metrics[metric] for job in jobs if metric in job.metrics]):
        return None
    return round(fmean(values)) if metric in ("weights", "operations") else fmean(values)


def _cost_note(jobs: Sequence[Result], metrics: Sequence[str]) -> str:
    return " ".join(
        filter(None, [OPERATIONS if "operations" in metrics else "", machine_note(jobs, metrics)])
    )


def machine_note(jobs: Sequence[Result], metrics: Sequence[str]) -> str:
    """Where the times among `metrics` were taken; empty if there are none."""
    tests = [job.run for job in jobs if "seconds_per_channel" in {*metrics} & {*job.metrics}]
    trainings = [job.model_run for job in jobs if "training_seconds" in {*metrics} & {*job.metrics}]
    machines = {run.machine.partition(ON_GPU)[0] for run in (*tests, *trainings)}
    if len(machines) > 1:
        listed = "; ".join(sorted(each or "a machine that was not recorded" for each in machines))
        return f"These times were not measured on one machine, so do not compare them: {listed}."
    if not machines:
        return ""
    if not (machine := machines.pop()):
        return "These times may not have been measured on one machine: no machine was recorded."
    note = f"Times were measured on {HOST.sub('', machine)}."
    devices = sorted({run.machine.partition(ON_GPU)[2] or CPU for run in trainings})
    if len(devices) > 1:
        return f"{note} Do not compare the training times: they are from {' and '.join(devices)}."
    return note if devices in ([], [CPU]) else f"{note} The networks were trained on {devices[0]}."
