"""From a description and a table of jobs to charts and tables. Every figure comes this way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from risbeam.errors import InputError
from risbeam.keys.placement import nested
from risbeam.keys.validation import field_types
from risbeam.physics.scenarios.site import Site
from risbeam.report import arranging, captions
from risbeam.report.arranging import SERIES, Sample
from risbeam.report.charts import Chart, Item, Point, Section, measured, tested_point
from risbeam.report.current import current_jobs, up_to_date
from risbeam.report.description import BUDGET, PER_CHANNEL, Description
from risbeam.report.jobs import JOB, Jobs
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_estimate, mean_over_seeds, paired_difference
from risbeam.report.steps import step_items
from risbeam.report.studies import study_charts
from risbeam.report.styles import Style
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table
from risbeam.report.wording import PAPER_AXES, axis_label, file_stem, joined

REFERENCE_MARKERS = "1x+2"
SHARES = np.linspace(0, 1, 101)
MAX_SEED_BARS = 20
# `differences` subtracts the first of these that is there.
BASELINES = ("bcd", "plain_bcd")
OPERATIONS = (
    "Operations are real multiply-adds for one channel; iterative solvers have no fixed count."
)


def make(look: Description, jobs: Jobs) -> Iterator[Item]:
    """Choose the jobs, arrange them into figures, and give each to its kind."""
    kinds: dict[str, Callable[[Jobs, Description], Iterator[Item]]]
    kinds = {"table": _table, "heat_map": _heat_map, "site": _site_map}
    kinds |= {"steps": step_items, "study": study_charts}
    if len(jobs) and len(jobs := arranging.chosen_jobs(jobs, look)):
        for own, placed in arranging.arranged(jobs, look):
            yield from kinds.get(look.kind, _chart)(own, placed)


def add_named(section: Section, look: Description, results: Sequence[Result]) -> None:
    """With {budget} in its name each budget gets one; otherwise the last launch's budgets count."""
    current, last = up_to_date(results), max(job.launched for job in results)
    budgets = {job["budget"] for job in results if BUDGET in look.name or job.launched == last}
    shown = (job for job in current if job["budget"] in budgets)
    versions = grouped(shown, lambda job: look.name.replace(BUDGET, file_stem(job["budget"])))
    made = (make(replace(look, name=name), current_jobs(own)) for name, own in versions.items())
    section.items += (items := [item for each in made for item in each])
    if not items and (len(current) < len(results) or any(job.missing for job in results)):
        cause = "its jobs are not done, or must run again"
        section.notes.append(f"Figure {look.name} has no points yet, as {cause}.")
    elif not items:
        jobs = "no job that `where` keeps" if look.where else "no job"
        each = " at each epoch" if look.kind == "training" else ""
        each += f" at {look.min_points} values of x or more" if look.min_points > 1 else ""
        raise InputError(f"it has no points, because {jobs} has {' or '.join(look.metrics)}{each}")
    elif look.differences and all(isinstance(item, Chart) for item in items):
        cause = "no two of its series share a value of x and a problem"
        section.notes.append(f"Figure {look.name} has no table of differences: {cause}.")


def _chart(jobs: Jobs, look: Description) -> Iterator[Item]:
    """Curves, bars, distributions or trainings, and any table of their differences."""
    panels = grouped(arranging.samples_of(jobs, look), lambda s: (s.row, s.column)).values()
    samples = [s for own in panels if len({s.x for s in own}) >= look.min_points for s in own]
    x_label, y_labels = axis_label(look.x or "method"), look.y_labels
    if look.kind == "training":
        x_label = "epoch"
    elif look.kind == "cdf":
        x_label = axis_label(look.y[0]) if look.y else "a user's rate (bit/s/Hz)"
        y_labels = [*look.ylabel] or ["CDF"]
    elif look.automatic and not look.x and len(samples) == 1 and len(jobs) > 1:
        seeds = sorted(samples[0].seeds, key=lambda job: job["seed"])
        each = [samples[0]._replace(x=str(job["seed"]), seeds=[job]) for job in seeds]
        samples = [*(each if len(each) <= MAX_SEED_BARS else ()), samples[0]._replace(x="all")]
        x_label, look = "seed", replace(look, x="seed")
    x_label, points, several = look.xlabel or x_label, list[Point](), len(y_labels) > 1
    # Several metrics each get a row of panels. The strip and the references go with the first.
    for number, (metric, y_label) in enumerate(zip(look.metrics, y_labels, strict=True)):
        for sample in samples:
            sample = sample._replace(row=joined(y_label * several, sample.row))
            points += _points(sample, metric, look, look.unserved and number == 0)
        places = dict.fromkeys((point.row, point.column) for point in points)
        for label, pairs in look.reference.items() if number == 0 else ():
            points += [Point(label, *at, x, Estimate.exact(y)) for at in places for x, y in pairs]
    if not points:
        return
    styles = arranging.series_styles(samples, look)
    for number, label in enumerate(look.reference):
        styles[label] = Style(label, "#555555", REFERENCE_MARKERS[number % 4], ":")
    styles = {name: styles[name] for name in styles if name in {point.series for point in points}}
    if look.kind == "bars":
        points = _as_bars(points, styles, look)
    if not look.intervals:
        points = [replace(point, y=Estimate.exact(point.y.value)) for point in points]
    # Matplotlib would drop a value of 0 or less in silence, or draw a false line to it.
    xs = [point.x for point in points if isinstance(point.x, int | float)]
    for axis, least in (("x", min(xs, default=1)), ("y", min(point.y.value for point in points))):
        if getattr(look, f"{axis}scale") == "log" and least <= 0:
            remedy = "use a linear axis, or leave out the values of 0 or less with `where`"
            raise InputError(f"{axis}scale: log cannot show {axis} = {least:.3g}; {remedy}")
    subject = f"{' and '.join(y_labels)} {'by' if look.kind == 'bars' else 'against'} {x_label}."
    subject = f"The distribution of {x_label}." if look.kind == "cdf" else subject
    shown = jobs[jobs[JOB].isin([job for sample in samples for job in sample.seeds])]
    caption = captions.caption(shown, look, subject, any(point.x is None for point in points))
    y_label = "value" if several else y_labels[0]
    yield (chart := Chart(look.name, look, caption, x_label, y_label, points, styles))
    if look.differences:
        yield from _differences(chart, samples)


def _points(sample: Sample, metric: str, look: Description, strip: bool) -> Iterator[Point]:
    if look.kind == "training":
        histories = [job.model_run.history for job in sample.seeds]
        runs = [job.model_run.run_id for job in sample.seeds]
        for epoch, each in enumerate(zip(*histories, strict=False), 1):
            if values := [logged[metric] for logged in each if metric in logged]:
                y = mean_over_seeds(values)
                yield Point(*sample[:3], epoch, y, values, runs if epoch == 1 else ())
    elif look.kind == "cdf":
        rates = measured(sample.seeds, metric) if look.y else [job.rates for job in sample.seeds]
        for share, rate in zip(SHARES.tolist(), np.quantile(rates, SHARES).tolist(), strict=True):
            if share or look.yscale != "log":
                yield Point(*sample[:3], rate, Estimate.exact(share))
    elif seeds := [job for job in sample.seeds if metric in job.metrics]:
        ringed = any(_is_ringed(job, look) for job in seeds if job["trial"] is not None)
        point = replace(tested_point(*sample[:4], seeds, metric), ringed=ringed)
        yield point if strip else replace(point, unserved=None, missed=None, user_rates=())


def _is_ringed(trial: Result, look: Description) -> bool:
    chosen = trial.outcome.chosen and trial.outcome.chosen.number
    return bool(trial["trial"] == (chosen if look.ring is None else look.ring))


def _as_bars(points: Sequence[Point], styles: dict[str, Style], look: Description) -> list[Point]:
    """In the legend's order, with the panels one above the other."""
    order, bars = [*styles], []
    for point in sorted(points, key=lambda point: 0 if look.x else order.index(point.series)):
        x = point.x if look.x else styles[point.series].label
        bars.append(replace(point, row=joined(point.row, point.column), column="", x=x))
    places = grouped(bars, lambda bar: (bar.row, bar.x)).values()
    return [bar for own in places for bar in sorted(own, key=lambda bar: order.index(bar.series))]


def _differences(chart: Chart, samples: Sequence[Sample]) -> Iterator[Table]:
    """Each series minus BCD, or else plain BCD, or else the last in the legend.

    Only series on the same channels are subtracted. In print, constant columns are hidden.
    """
    look, metric, order = chart.look, chart.look.metrics[0], [*chart.styles]

    def rank(sample: Sample) -> tuple[int, ...]:
        method = sample.series.partition(" (")[0]
        named = (test for name in BASELINES for test in (sample.series == name, method == name))
        return *named, order.index(sample.series)

    full, short = list[list[Cell]](), list[list[Cell]]()
    usable = (s for s in samples if s.series in order and all(metric in j.metrics for j in s.seeds))
    places = grouped(usable, lambda s: (*s[1:4], s.seeds[0]["scene"], s.seeds[0]["elements"]))
    for here in places.values():
        baseline = max(here, key=rank)
        bits = max(job["bits"] or 0 for sample in here for job in sample.seeds) or None
        job, panel = baseline.seeds[0], joined(baseline.row, baseline.column)
        for sample in sorted(here, key=lambda sample: order.index(sample.series)):
            if sample is not baseline:
                gap = paired_difference(*(measured(s.seeds, metric) for s in (sample, baseline)))
                names = [*(chart.styles[s.series].label for s in (sample, baseline)), panel]
                place = [bits, job["budget"], job["eta"], sample.x]
                full.append([sample.series, baseline.series, *place, *gap, *names])
                # Equal rates differ by a rounding error, which would put the column into exponents.
                rounded = [round(v, 3) + 0 for v in gap] if PER_CHANNEL.fullmatch(metric) else gap
                short.append([*names, sample.x, *rounded])
    if not full:
        return
    name, title = f"{chart.name}_differences", f"Differences: {chart.title}"
    axis, gaps = PAPER_AXES.get(look.x or "", look.x or "x"), ["difference", *INTERVAL_HEADER]
    header = ["method", "minus", "b", "budget", "eta", axis, *gaps, "label", "minus label", "panel"]
    in_csv, printed = Table(name, title, header, full), pd.DataFrame(short, dtype=object)
    note = f"Differences in {axis_label(metric)}, on the same test channels."
    for column, words in {1: "Each method minus", 2: "For", 3: f"At {chart.x_label} ="}.items():
        if printed[column].nunique(dropna=False) == 1:
            cell = printed.pop(column)[0]
            note += "" if cell in (None, "") else f" {words} {cell}."
    header = ["method", "minus", "panel", chart.x_label, *gaps]
    header, rows = [header[column] for column in printed], printed.to_numpy().tolist()
    yield Table(name, title, header, rows, note, look.width, look.formulas, (), in_csv, True)


def _table(jobs: Jobs, look: Description) -> Iterator[Table]:
    """A row for each series, panel and value of x, and a column for each metric."""
    samples = arranging.samples_of(jobs, look)
    styles = arranging.series_styles(samples, look)
    samples.sort(key=lambda sample: [*styles].index(sample.series))
    has_panels, has_x = any(sample.row or sample.column for sample in samples), bool(look.x)
    rows: list[list[Cell]] = [
        [styles[s.series].label, *[joined(s.row, s.column)] * has_panels, *[s.x] * has_x]
        + [_mean(s.seeds, metric) for metric in look.metrics]
        for s in samples
    ]
    header = ["method", *["case"] * has_panels, *[look.xlabel or axis_label(look.x or "")] * has_x]
    header += look.ylabel or map(axis_label, look.metrics)
    title = look.caption or captions.setting_caption(jobs, look.placed_keys)
    notes = [captions.incompleteness(jobs)] if look.caption and not look.automatic else []
    notes += [OPERATIONS] * ("operations" in look.metrics)
    note = joined(*notes, captions.machine_note(jobs[JOB], look.metrics), by=" ")
    runs = [[job.run.run_id for job in sample.seeds] for sample in samples]
    table = Table(look.name, title, header, rows, note, look.width, look.formulas, runs)
    yield replace(table, folded=look.automatic)


def _mean(results: Sequence[Result], metric: str) -> Cell:
    if not (values := [job.metrics[metric] for job in results if metric in job.metrics]):
        return None
    return round(fmean(values)) if metric in ("weights", "operations") else fmean(values)


def _heat_map(jobs: Jobs, look: Description) -> Iterator[Chart]:
    """The metric over the keys `x` and `rows`, with a panel for each value of `SERIES`."""
    axes = [look.x or "", look.rows or ""]
    rows: list[list[Cell]] = [
        [str(series), *seeds[axes].iloc[0], *mean_estimate(measured(seeds[JOB], *look.y)).cells]
        for series, panel in jobs.groupby(SERIES, sort=False)
        for _, seeds in panel.groupby(axes)
    ]
    header = ["series", *map(axis_label, axes), *look.y_labels, *INTERVAL_HEADER]
    scores = captions.scores_caption(jobs, replace(look, intervals=False))
    caption = f"{captions.setting_caption(jobs, look.placed_keys)} {scores}"
    yield Chart(look.name, look, caption, table=Table(look.name, look.title, header, rows))


def _site_map(jobs: Jobs, look: Description) -> Iterator[Chart]:
    systems = (
        nested({k: v for k, v in job.params.items() if k.startswith("system.")})["system"]
        for job in jobs[JOB]
    )
    own = ({key: system[key] for key in system.keys() & field_types(Site)} for system in systems)
    sites = [*dict.fromkeys(map(Site.from_keys, own))]
    nodes: dict[tuple[str, Any], None] = {}
    for site in sites:
        users = ((f"user {number}", each) for number, each in enumerate(site.regions, 1))
        nodes |= dict.fromkeys([("AP", site.ap), *(("surface", s) for s in site.surfaces), *users])
    header = ["node", *(f"{end} {axis} (m)" for axis in "xyz" for end in ("least", "greatest"))]
    rows = [[name, *node.box.T.ravel().tolist()] for name, node in nodes]
    title = f"The sweep's {len(sites)} sites, drawn over each other" if sites[1:] else "The site"
    caption = f"{title}.{' Each job uses only one of them.' * bool(sites[1:])}"
    caption += " Arrows show where the arrays face, and shading where the users may be."
    table = Table(look.name, title, header, rows)
    yield Chart(look.name, replace(look, title=title), caption, table=table, sites=sites)
