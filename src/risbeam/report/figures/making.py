"""From a sweep's results and a figure's options to its chart or table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from risbeam.errors import InputError, require
from risbeam.report.captions import incompleteness, setting_caption, tested_caption
from risbeam.report.charts import Chart, Look, Metric, Point, Section, tested_point
from risbeam.report.figures.arranging import chosen_jobs, layouts, series_styles
from risbeam.report.figures.options import BUDGET, FigureOptions
from risbeam.report.figures.tables import machine_note, metric_table
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_over_seeds
from risbeam.report.styles import Style
from risbeam.report.sweeps.charts import USER_RATES, Sample, differences, quantiles, samples_of
from risbeam.report.sweeps.layout import Layout
from risbeam.report.tables import file_stem
from risbeam.report.wording import axis_label
from risbeam.store.params import typed_params
from risbeam.store.records import COSTS, PlannedJob

REFERENCE_MARKERS = "1x+2"


def check_against_results(
    options: FigureOptions, planned: Sequence[PlannedJob], results: Sequence[Result]
) -> None:
    """Refuse a name that the sweep does not have. Jobs that are not done may bring more metrics."""
    keys = {key for job in results for key in (*job.settings, *typed_params(job.run))}
    logged = ((*job.metrics, *(job.model_run.history or [{}])[-1]) for job in results)
    metrics = {*COSTS, *(name for names in logged for name in names)}
    if any(job.missing for job in results):
        keys, metrics = keys | {*options.keys}, metrics | {*options.y}
    options.check_names(planned, keys, metrics)


def add_figure(
    section: Section, name: str, options: FigureOptions, results: Sequence[Result]
) -> None:
    """With {budget} in `name` each budget gets one; otherwise the last launch's budgets count."""
    last = max((job.launched for job in results), default=0)
    budgets = {job["budget"] for job in results if job.launched == last}
    versions = {name: [job for job in results if job["budget"] in budgets]}
    if BUDGET in name:
        versions = grouped(results, lambda job: name.replace(BUDGET, file_stem(job["budget"])))
    for stem, own in versions.items():
        chosen = chosen_jobs(own, options)
        if not chosen and not any(job.missing for job in own):
            raise InputError(f"none of the jobs that it selects has {', '.join(options.metrics)}")
        for jobs, layout in layouts(chosen, options) if chosen else ():
            if options.kind == "table":
                section.tables.append(metric_table(stem, jobs, layout, options))
            elif (chart := _chart(stem, jobs, layout, options)).points:
                section.pictures.append(chart)
                paired = replace(layout, metric=Metric.named(options.metrics[0]))
                if options.differences and (table := differences(chart, jobs, paired)).rows:
                    section.folded.append(table)


def _chart(name: str, jobs: Sequence[Result], layout: Layout, options: FigureOptions) -> Chart:
    samples = list(samples_of(jobs, layout))
    panels = grouped(samples, lambda sample: (sample.row, sample.column)).values()
    samples = [s for own in panels if len({s.x for s in own}) >= options.min_points for s in own]
    if not samples:
        return Chart(name, name, "", "", [], "")
    styles = series_styles(samples, layout, options)
    metrics = {metric: Metric.named(metric) for metric in options.metrics}
    y_labels = options.ylabel or [metric.label for metric in metrics.values()]
    x_label, points = axis_label(layout.x or "method"), list[Point]()
    for (metric_name, metric), y_label in zip(metrics.items(), y_labels, strict=False):
        for sample in samples:
            # Several metrics each get a row of panels.
            row = ", ".join(filter(None, (y_label if len(metrics) > 1 else "", sample.row)))
            points += _points(sample._replace(row=row), metric_name, metric, options)
    for number, (label, pairs) in enumerate(options.reference.items()):
        styles[label] = Style(label, "#555555", REFERENCE_MARKERS[number % 4], ":")
        for panel in dict.fromkeys((point.row, point.column) for point in points):
            points += [Point(label, *panel, x, Estimate.exact(y)) for x, y in pairs]
    if options.kind == "cdf":
        x_label = metric.label if options.y else USER_RATES.label
        y_labels = options.ylabel or ["CDF"]
    elif options.kind == "training":
        x_label = "epoch"
    elif options.kind == "bars":
        points = _as_bars(points, layout, {series: style.label for series, style in styles.items()})
    if not options.intervals:
        points = [replace(point, y=Estimate.exact(point.y.value)) for point in points]
    axes = {key: getattr(options, key) for key in ("xscale", "yscale", "xlim", "ylim")}
    axes = {key: value for key, value in axes.items() if value is not None}
    drawn = {point.series for point in points}
    styles = {series: style for series, style in styles.items() if series in drawn}
    shown = [job for sample in samples for job in sample.seeds]
    return Chart(
        name,
        name,
        options.xlabel or x_label,
        y_labels[0] if len(metrics) == 1 else "value",
        points,
        _caption(shown, layout, options, f"{' and '.join(y_labels)} against {x_label}."),
        row_labels_are_y_labels=len(metrics) > 1,
        bars=options.kind == "bars",
        look=Look(options.width, options.height, axes, styles, options.formulas),
    )


def _points(sample: Sample, name: str, metric: Metric, options: FigureOptions) -> Iterator[Point]:
    if options.kind == "training":
        histories = [job.model_run.history for job in sample.seeds]
        runs = [job.model_run.run_id for job in sample.seeds]
        for epoch, each in enumerate(zip(*histories, strict=False), 1):
            if values := [logged[name] for logged in each if name in logged]:
                y = mean_over_seeds(values)
                yield Point(
                    *sample[:3], epoch, y, seeds=len(values), runs=runs if epoch == 1 else ()
                )
    elif options.kind == "cdf":
        known = "test/wsr, test/min_rate or test/rate_user_K for a CDF, or left out for all users"
        require(not metric.mean_only, "y", known, name)
        yield from quantiles(sample, metric if options.y else USER_RATES)
    elif seeds := [job for job in sample.seeds if name in job.metrics]:
        ringed = any(job["ringed"] for job in seeds)
        point = tested_point(*sample[:4], seeds, ringed, metric)
        yield (
            point if options.unserved else replace(point, unserved=None, missed=None, user_rates=())
        )


def _as_bars(points: Sequence[Point], layout: Layout, labels: dict[str, str]) -> list[Point]:
    """In the legend's order, with the panels one above the other."""
    bars = []
    for point in sorted(points, key=lambda point: 0 if layout.x else [*labels].index(point.series)):
        panel = ", ".join(filter(None, (point.row, point.column)))
        bars.append(
            replace(point, row=panel, column="", x=point.x if layout.x else labels[point.series])
        )
    places = list(dict.fromkeys((bar.row, bar.x) for bar in bars))
    return sorted(
        bars, key=lambda bar: (places.index((bar.row, bar.x)), [*labels].index(bar.series))
    )


def _caption(jobs: Sequence[Result], layout: Layout, options: FigureOptions, subject: str) -> str:
    """The user's own is followed only by what they must not overlook."""
    parts = [options.caption or "", incompleteness(jobs)]
    varied = [
        *layout.shown,
        *(("model.c", "model.lambda", "study.max_trials") if options.trials else ()),
    ]
    if options.caption is None:
        parts = [subject[0].upper() + subject[1:], setting_caption(jobs, varied)]
        if options.kind in ("curves", "bars") and options.metrics[0].startswith("test/"):
            mean_only = Metric.named(options.metrics[0]).mean_only
            parts[1] = tested_caption(jobs, varied, options.intervals, mean_only, options.unserved)
        if options.trials:
            ringed = "the chosen trial" if options.ring is None else f"trial {options.ring}"
            parts.append(f"A ring marks {ringed}.")
    return " ".join(filter(None, [*parts, machine_note(jobs, [*options.metrics, options.x or ""])]))
