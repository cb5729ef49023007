"""A sweep that changes a method one key at a time, as in an ablation: its figure and its table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from risbeam.keys.placement import within
from risbeam.report.captions import tested_caption
from risbeam.report.charts import Chart, Point, tested_point
from risbeam.report.description import Description
from risbeam.report.jobs import JOB, METHOD, Jobs, group_numbers, is_of_method, split_by, swept_keys
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label, styles_for
from risbeam.report.tables import Cell, Table
from risbeam.report.wording import BITS, setting_text, with_details

MIN_STEPS = 3


def step_items(jobs: Jobs, look: Description) -> Iterator[Chart | Table]:
    """The variants in the order of the sweep, with a panel for each problem.

    There is nothing unless several variants each differ from the one before in one further key.
    """
    keys = swept_keys(jobs.assign(**{"@model": jobs[JOB].map(_model)}), "@model")
    own = [key for key in keys if is_of_method(key) and key != "model"]
    steps = group_numbers(jobs, [METHOD, *own])
    if not (labels := _labels([*jobs[JOB][~steps.duplicated()]], own)):
        return
    panels = split_by(jobs, sorted((k for k in keys if not is_of_method(k)), key=BITS.__eq__))
    points = [
        tested_point(same.iloc[0].method, panel, "", labels[step], [*same], look.metrics[0])
        for panel, here in panels.items()
        for step, same in here[JOB].groupby(steps)
    ]
    points.sort(key=lambda point: labels.index(str(point.x)))
    name, title, (label,) = f"{look.name}_steps", f"Step by step, {look.title}", look.y_labels
    look = replace(look, title=title, series=tuple(keys), intervals=False)
    caption = (
        "Each numbered step keeps the changes above it. Whiskers span the seeds, and each panel "
        f"has its own scale. {tested_caption([*jobs[JOB]], look)}"
    )
    yield Chart(name, look, caption, "step", label, points, styles_for(p.series for p in points))
    columns = [{p.x: _cell(p) for p in own} for own in grouped(points, lambda p: p.row).values()]
    rows: list[list[Cell]] = [[step, *(each.get(step) for each in columns)] for step in labels]
    header = ["step", *dict.fromkeys(point.row or label for point in points)]
    note = f"{label}: the mean, and in brackets the lowest and the highest seed."
    yield Table(f"{name}_table", title, header, rows, note)


def _model(job: Result) -> str:
    """A preset and the network that it changes have the same."""
    return job.model_run.params.get("model.name", job.method)


def _labels(variants: Sequence[Result], keys: Sequence[str]) -> list[str] | None:
    """A step is named by its change, and any other variant by its method."""
    labels, stepped = [], list[str]()
    for before, job in pairwise([variants[0], *variants]):
        changed = _changes(before, job, keys) if _model(before) == _model(job) else {}
        if len(changed) == 1 and not job.is_untrained:
            stepped += changed
            preset = f" ({series_label(job.method)})" if job.method != before.method else ""
            labels.append(f"{len(stepped)}. {changed[stepped[-1]]}{preset}")
        else:
            first = next(other for other in variants if other.method == job.method)
            details = [*_changes(first, job, keys).values()]
            labels.append(series_label(with_details(job.method, details)))
    # A grid changes some key twice.
    return labels if len(set(stepped)) == len(stepped) >= MIN_STEPS else None


def _changes(before: Result, after: Result, keys: Sequence[str]) -> dict[str, str]:
    """Each change in words. Several keys of the budget together are one change."""
    changed = [key for key in keys if before.settings.get(key, ...) != after.settings.get(key, ...)]
    old, new = (job["training"] or {} for job in (before, after))
    several = sum(old.get(name) != value for name, value in new.items()) > 1
    if changed and several and all(within(key, "budget") for key in changed):
        return {"budget": "training settings"}
    return {key: setting_text(key, after.settings.get(key), keys) for key in changed}


def _cell(point: Point) -> str:
    spread = f" ({min(point.seeds):.2f} to {max(point.seeds):.2f})" if point.seeds[1:] else ""
    return f"{point.y.value:.2f}{spread}"
