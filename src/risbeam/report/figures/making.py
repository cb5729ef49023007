"""From a sweep's results and a figure's options to its chart or table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from risbeam.errors import InputError
from risbeam.report.captions import incompleteness, setting_caption, tested_caption
from risbeam.report.charts import Chart, Look, Metric, Point, Section, tested_point
from risbeam.report.figures.arranging import chosen_jobs, layouts, series_styles
from risbeam.report.figures.options import BUDGET, FigureOptions
from risbeam.report.figures.tables import machine_note, metric_table
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_over_seeds
from risbeam.report.styles import Style
from risbeam.report.sweeps.charts import USER_RATES, Sample, quantiles, samples_of
from risbeam.report.sweeps.differences import differences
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
    before = len(section.items)
    for stem, own in versions.items():
        chosen = chosen_jobs(own, options)
        for jobs, layout in layouts(chosen, options) if chosen else ():
            if options.kind == "table":
                section.tables.append(metric_table(stem, jobs, layout, options))
            elif (chart := _chart(stem, jobs, layout, options)).points:
                section.pictures.append(chart)
                if options.differences:
                    _add_differences(section, chart, jobs, layout, options.metrics[0])
    if len(section.items) == before:
        if not any(job.missing for job in results):
            raise InputError(_why_empty(options))
        section.notes.append(f"Figure {name} has no points yet, because its jobs are not done.")


def _why_empty(options: FigureOptions) -> str:
    jobs = "no job that `where` keeps" if options.where else "no job"
    each = " at each epoch" if options.kind == "training" else ""
    few = f" at {options.min_points} values of x or more" if options.min_points > 1 else ""
    return f"it has no points, because {jobs} has {' or '.join(options.metrics)}{each}{few}"


def _add_differences(
    section: Section, chart: Chart, jobs: Sequence[Result], layout: Layout, metric: str
) -> None:
    measured = [job for job in jobs if metric in job.metrics]
    table = differences(chart, measured, replace(layout, metric=Metric.named(metric)))
    if table.rows:
        section.folded.append(table)
    else:
        cause = "no two of its series share a value of x and a problem"
        section.notes.append(f"Figure {chart.name} has no table of differences: {cause}.")


def _chart(name: str, jobs: Sequence[Result], layout: Layout, options: FigureOptions) -> Chart:
    samples = list(samples_of(jobs, layout))
    panels = grouped(samples, lambda sample: (sample.row, sample.column)).values()
    samples = [s for own in panels if len({s.x for s in own}) >= options.min_points for s in own]
    if not samples:
        return Chart(name, name, "", "", [], "")
    styles = series_styles(samples, layout, options)
    x_label, y_labels = _axis_labels(layout, options)
    points, several = list[Point](), len(y_labels) > 1
    for number, (metric, y_label) in enumerate(zip(options.metrics, y_labels, strict=True)):
        # Several metrics each get a row of panels. The strip and the references go with the first.
        strip = options.unserved and number == 0
        for sample in samples:
            row = ", ".join(filter(None, (y_label if several else "", sample.row)))
            points += _points(sample._replace(row=row), metric, options, strip)
        if number == 0:
            points += _reference_points(points, options)
    for number, label in enumerate(options.reference):
        styles[label] = Style(label, "#555555", REFERENCE_MARKERS[number % 4], ":")
    if options.kind == "bars":
        points = _as_bars(points, layout, {series: style.label for series, style in styles.items()})
    if not options.intervals:
        points = [replace(point, y=Estimate.exact(point.y.value)) for point in points]
    _check_log_axes(points, options)
    axes = {key: getattr(options, key) for key in ("yscale", "xlim", "ylim")}
    axes = {key: value for key, value in axes.items() if value is not None}
    drawn = {point.series for point in points}
    styles = {series: style for series, style in styles.items() if series in drawn}
    shown = [job for sample in samples for job in sample.seeds]
    return Chart(
        name,
        name,
        x_label,
        "value" if several else y_labels[0],
        points,
        _caption(shown, layout, options, _subject(x_label, y_labels, options.kind)),
        row_labels_are_y_labels=several,
        bars=options.kind == "bars",
        log_x=options.xscale == "log",
        look=Look(options.width, options.height, axes, styles, options.formulas),
    )


def _axis_labels(layout: Layout, options: FigureOptions) -> tuple[str, list[str]]:
    """That of x, and one for each metric."""
    own = [Metric.named(metric).label for metric in options.metrics]
    x_label = "epoch" if options.kind == "training" else axis_label(layout.x or "method")
    if options.kind == "cdf":
        x_label, own = own[0] if options.y else USER_RATES.label, ["CDF"]
    labels = options.ylabel or own
    # A label names its row of panels, so no two may be equal.
    return options.xlabel or x_label, [
        f"{label}, {metric}" if labels.count(label) > 1 else label
        for label, metric in zip(labels, options.metrics, strict=True)
    ]


def _subject(x_label: str, y_labels: Sequence[str], kind: str) -> str:
    if kind == "cdf":
        return f"The distribution of {x_label}."
    return f"{' and '.join(y_labels)} {'by' if kind == 'bars' else 'against'} {x_label}."


def _reference_points(points: Sequence[Point], options: FigureOptions) -> list[Point]:
    """In each panel of `points`."""
    panels = dict.fromkeys((point.row, point.column) for point in points)
    return [
        Point(label, *panel, x, Estimate.exact(y))
        for label, pairs in options.reference.items()
        for panel in panels
        for x, y in pairs
    ]


def _check_log_axes(points: Sequence[Point], options: FigureOptions) -> None:
    """Matplotlib would drop a value of 0 or less in silence, or draw a false line to it."""
    xs = [point.x for point in points if isinstance(point.x, int | float)]
    for axis, values in (("x", xs), ("y", [point.y.value for point in points])):
        if getattr(options, f"{axis}scale") == "log" and min(values, default=1) <= 0:
            raise InputError(
                f"{axis}scale: log cannot show {axis} = {min(values):.3g}; use a linear axis, or "
                "leave out the values of 0 or less with `where`"
            )


def _points(sample: Sample, name: str, options: FigureOptions, strip: bool) -> Iterator[Point]:
    metric = Metric.named(name)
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
        points = [*quantiles(sample, metric if options.y else USER_RATES)]
        yield from points[1:] if options.yscale == "log" else points  # The first share is 0.
    elif seeds := [job for job in sample.seeds if name in job.metrics]:
        ringed = any(job["ringed"] for job in seeds)
        point = tested_point(*sample[:4], seeds, ringed, metric)
        yield (point if strip else replace(point, unserved=None, missed=None, user_rates=()))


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
