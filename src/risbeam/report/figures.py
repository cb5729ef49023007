"""From a description and a table of jobs to charts and tables. Every figure comes this way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from risbeam.errors import InputError
from risbeam.keys.placement import nested
from risbeam.keys.validation import field_types
from risbeam.physics.scenarios.site import Site
from risbeam.report import arranging, captions
from risbeam.report.arranging import SERIES, Sample
from risbeam.report.charts import Chart, Item, Point, Section, as_bars, measured, tested_point
from risbeam.report.current import current_jobs, up_to_date
from risbeam.report.description import BUDGET, Description
from risbeam.report.differences import differences
from risbeam.report.jobs import JOB, Jobs
from risbeam.report.metric_table import metric_table
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_estimate, mean_over_seeds
from risbeam.report.steps import step_items
from risbeam.report.studies import study_charts, study_table
from risbeam.report.styles import Style
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table
from risbeam.report.wording import axis_label, file_stem, joined
from risbeam.runs import beams

REFERENCE_MARKERS = "1x+2"
SHARES = np.linspace(0, 1, 101)
MAX_SEED_BARS = 20


def make(look: Description, jobs: Jobs) -> Iterator[Item]:
    """Choose the jobs, arrange them into figures, and give each to its kind."""
    kinds: dict[str, Callable[[Jobs, Description], Iterator[Item]]]
    kinds = {"table": metric_table, "heat_map": _heat_map, "site": _site_map}
    kinds |= {"steps": step_items, "study": study_charts, "studies": study_table, "beams": _beams}
    if len(jobs) and len(jobs := arranging.chosen_jobs(jobs, look)):
        for own, placed in arranging.arranged(jobs, look):
            shows_rates = any(metric.startswith(("test/", "val/")) for metric in placed.metrics)
            note = joined(captions.one_user_note(own[JOB]), captions.missed_note(own[JOB]), by=" ")
            note *= shows_rates and look.kind != "site"
            for item in kinds.get(look.kind, _chart)(own, placed):
                if isinstance(item, Table):
                    yield replace(item, note=joined(item.note, note, by=" "))
                else:
                    yield replace(item, caption=joined(item.caption, note, by=" "))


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
    elif look.differences and not any(item.name.endswith("_differences") for item in items):
        two = (
            "no two of its series"
            if look.differences is True
            else f"{look.differences} and no other"
        )
        cause = f"{two} share a value of x and a problem"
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
        points = as_bars(points, styles, look)
    if not look.intervals:
        points = [replace(point, y=Estimate.exact(point.y.value)) for point in points]
    # Matplotlib would drop a value of 0 or less in silence, or draw a false line to it.
    xs = [point.x for point in points if isinstance(point.x, int | float)]
    searched = any(job.is_log_range(look.x) for job in jobs[JOB]) and min(xs, default=0) > 0
    if searched and look.trials and look.kind == "curves":
        look = replace(look, xscale=look.xscale or "log")
    for axis, least in (("x", min(xs, default=1)), ("y", min(point.y.value for point in points))):
        if getattr(look, f"{axis}scale") == "log" and least <= 0:
            remedy = "use a linear axis, or leave out the values of 0 or less with `where`"
            raise InputError(f"{axis}scale: log cannot show {axis} = {least:.3g}; {remedy}")
    subject = f"{' and '.join(y_labels)} {'by' if look.kind == 'bars' else 'against'} {x_label}."
    subject = f"The distribution of {x_label}." if look.kind == "cdf" else subject
    shown = arranging.labelled(jobs, samples, look)
    caption = captions.caption(shown, look, subject, any(point.x is None for point in points))
    y_label = "value" if several else y_labels[0]
    yield (chart := Chart(look.name, look, caption, x_label, y_label, points, styles))
    if look.differences:
        yield from differences(chart, samples)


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
        yield point if strip else replace(point, unserved=None, user_rates=())


def _is_ringed(trial: Result, look: Description) -> bool:
    chosen = trial.outcome.chosen and trial.outcome.chosen.number
    return bool(trial["trial"] == (chosen if look.ring is None else look.ring))


def _heat_map(jobs: Jobs, look: Description) -> Iterator[Chart]:
    """The metric over the keys `x` and `rows`, with a panel for each value of `SERIES`."""
    axes = [look.x or "", look.rows or ""]
    rows: list[list[Cell]] = [
        [str(series), *seeds[axes].iloc[0], *mean_estimate(measured([*seeds[JOB]], *look.y)).cells]
        for series, panel in jobs.groupby(SERIES, sort=False)
        for _, seeds in panel.groupby(axes)
    ]
    header = ["series", *map(axis_label, axes), *look.y_labels, *INTERVAL_HEADER]
    scores = captions.scores_caption(jobs, replace(look, intervals=False))
    caption = f"{captions.setting_caption(jobs, look.placed_keys)} {scores}"
    yield Chart(look.name, look, caption, table=Table(look.name, look.title, header, rows))


def _beams(jobs: Jobs, look: Description) -> Iterator[Chart]:
    samples = arranging.samples_of(jobs, look)
    firsts = {sample.series: min(sample.seeds, key=lambda job: job["seed"]) for sample in samples}
    curves = {series: job.run.beams for series, job in firsts.items()}
    rows: list[list[Cell]] = [[series, *row] for series, own in curves.items() for row in own]
    shown = jobs[jobs[JOB].isin(firsts.values())]
    caption = (
        "Power of all streams and subcarriers along the carrier's lines of sight, for the design "
        "of the first test sample. The cut passes through each receiver, and is "
        f"clipped {beams.RANGE_DB} dB down. {captions.setting_caption(shown, look.placed_keys)}"
    )
    table = Table(look.name, look.title, ["series", *beams.HEADER], rows)
    styles = arranging.series_styles(samples, look)
    yield Chart(look.name, look, caption, styles=styles, table=table, beams=curves)


def _site_map(jobs: Jobs, look: Description) -> Iterator[Chart]:
    systems = (
        nested({k: v for k, v in job.params.items() if k.startswith("system.")})["system"]
        for job in jobs[JOB]
    )
    own = ({key: system[key] for key in system.keys() & field_types(Site)} for system in systems)
    sites = [*dict.fromkeys(map(Site.from_keys, own))]
    nodes: dict[tuple[str, Any], None] = {}
    for site in sites:
        users = site.receivers.items()
        nodes |= dict.fromkeys([("AP", site.ap), *(("surface", s) for s in site.surfaces), *users])
    header = ["node", *(f"{end} {axis} (m)" for axis in "xyz" for end in ("least", "greatest"))]
    rows = [[name, *node.box.T.ravel().tolist()] for name, node in nodes]
    title = f"The sweep's {len(sites)} sites, drawn over each other" if sites[1:] else "The site"
    caption = f"{title}.{' Each job uses only one of them.' * bool(sites[1:])}"
    caption += " Arrows show where the arrays face, and shading where the users may be."
    table = Table(look.name, title, header, rows)
    yield Chart(look.name, replace(look, title=title), caption, table=table, sites=sites)
