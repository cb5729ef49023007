"""A sweep that changes a method one key at a time, as in an ablation: its figure and its table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from risbeam.keys.placement import within
from risbeam.report.captions import scores_caption, setting_caption
from risbeam.report.charts import Chart, Point, tested_point
from risbeam.report.description import Description
from risbeam.report.jobs import JOB, METHOD, Jobs, by, is_of_method, split_by, swept_keys
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label, styles_for
from risbeam.report.tables import Table
from risbeam.report.wording import BITS, setting_text, with_details

MIN_STEPS, STEP = 3, "@step"


def as_steps(jobs: Jobs, look: Description) -> Iterator[tuple[Description, Jobs]]:
    """There are steps if several variants each differ from the one before in one further key."""
    keys = swept_keys(jobs.assign(**{"@model": jobs[JOB].map(_model)}), "@model")
    own = [key for key in keys if is_of_method(key) and key != "model"]
    steps = by(jobs, [METHOD, *own]).ngroup()
    if labels := _labels([*jobs[JOB][~steps.duplicated()]], own):
        look = replace(look, name=f"{look.name}_steps", title=f"Step by step, {look.title}")
        look = replace(look, kind="steps", series=tuple(keys), intervals=False)
        yield look, jobs.assign(**{STEP: [(step, labels[step]) for step in steps]})


def step_items(jobs: Jobs, look: Description) -> Iterator[Chart | Table]:
    """The variants in the order of the sweep, with a panel for each problem."""
    problem = sorted((key for key in look.placed_keys if not is_of_method(key)), key=BITS.__eq__)
    points = [
        tested_point(same[METHOD].iloc[0], panel, "", step[1], [*same[JOB]], look.metrics[0])
        for step in sorted({*jobs[STEP]})
        for panel, same in split_by(jobs[jobs[STEP] == step], problem).items()
    ]
    caption = (
        "Each numbered step keeps the changes above it. Whiskers span the seeds, and each panel "
        f"has its own scale. {setting_caption(jobs, look.placed_keys)} {scores_caption(jobs, look)}"
    )
    styles, (label,) = styles_for(point.series for point in points), look.y_labels
    yield Chart(look.name, look, caption, "step", label, points, styles)
    steps = grouped(points, lambda point: point.x).items()
    rows = [{"step": step} | {p.row or label: _cell(p) for p in own} for step, own in steps]
    note = f"{label}: the mean, and in brackets the lowest and the highest seed."
    yield Table.of(f"{look.name}_table", look.title, rows, note)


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
