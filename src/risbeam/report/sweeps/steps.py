"""A sweep that changes a method one key at a time, as in an ablation: its figure and its table."""

from collections.abc import Sequence
from itertools import pairwise

from risbeam.keys.placement import within
from risbeam.report.captions import tested_caption
from risbeam.report.charts import Chart, Metric, Point, Section, tested_point
from risbeam.report.results import Result, by_seed, grouped
from risbeam.report.styles import series_label
from risbeam.report.sweeps.series import split_by, with_details
from risbeam.report.sweeps.variation import is_of_method, method_of, place, swept_keys
from risbeam.report.tables import Cell, Table
from risbeam.report.wording import setting_text

MIN_STEPS = 3


def add_steps(
    section: Section, name: str, title: str, jobs: Sequence[Result], metric: Metric
) -> None:
    """The variants in the order of the sweep, with a panel for each problem.

    It adds nothing unless several variants each differ from the one before in one further key.
    """
    keys = swept_keys(jobs, _model)
    own = [key for key in keys if is_of_method(key) and key != "model"]
    variants = list(grouped(jobs, lambda job: (method_of(job), place(job, own))).values())
    labels = _labels([same[0] for same in variants], own)
    if labels is None:
        return
    label_of = {
        job.key: label for label, same in zip(labels, variants, strict=True) for job in same
    }
    problem = sorted((key for key in keys if not is_of_method(key)), key="system.bits".__eq__)
    points = [
        tested_point(method_of(same[0]), panel, "", label, by_seed(same), metric=metric)
        for panel, here in split_by(jobs, problem).items()
        for label, same in grouped(here, lambda job: label_of[job.key]).items()
    ]
    points.sort(key=lambda point: labels.index(str(point.x)))
    caption = (
        "Each numbered step keeps the changes above it. Whiskers span the seeds, and each panel "
        f"has its own scale. {tested_caption(jobs, keys, whiskers=False)}"
    )
    title = f"Step by step, {title}"
    chart = Chart(f"{name}_steps", title, "step", metric.label, points, caption, steps=True)
    section.pictures.append(chart)
    section.tables.append(_table(chart))


def _table(chart: Chart) -> Table:
    """A row for each step of `chart`, and a column for each of its panels."""
    panels = grouped(chart.points, lambda point: point.row)
    cells = [{point.x: _cell(point) for point in points} for points in panels.values()]
    steps = dict.fromkeys(point.x for point in chart.points)
    rows: list[list[Cell]] = [[step, *(panel.get(step) for panel in cells)] for step in steps]
    header = ["step", *(panel or chart.y_label for panel in panels)]
    note = f"{chart.y_label}: the mean, and in brackets the lowest and the highest seed."
    return Table(f"{chart.name}_table", chart.title, header, rows, note)


def _model(job: Result) -> str:
    """A preset and the network that it changes have the same."""
    return job.model_run.params.get("model.name", method_of(job))


def _labels(variants: Sequence[Result], keys: Sequence[str]) -> list[str] | None:
    """A step is named by its change, and any other variant by its method."""
    labels, stepped = [], list[str]()
    for before, job in pairwise([variants[0], *variants]):
        method = method_of(job)
        changed = _changes(before, job, keys) if _model(before) == _model(job) else {}
        if len(changed) == 1 and not job.is_untrained:
            stepped += changed
            preset = f" ({series_label(method)})" if method != method_of(before) else ""
            labels.append(f"{len(stepped)}. {changed[stepped[-1]]}{preset}")
        else:
            first = next(other for other in variants if method_of(other) == method)
            labels.append(
                series_label(with_details(method, [*_changes(first, job, keys).values()]))
            )
    # A grid changes some key twice.
    return labels if len(set(stepped)) == len(stepped) >= MIN_STEPS else None


def _changes(before: Result, after: Result, keys: Sequence[str]) -> dict[str, str]:
    """Each change in words. Several keys of the budget together are one change."""
    changed = [key for key in keys if place(before, [key]) != place(after, [key])]
    old, new = (job["training"] or {} for job in (before, after))
    several = sum(old.get(name) != value for name, value in new.items()) > 1
    if changed and several and all(within(key, "budget") for key in changed):
        return {"budget": "training settings"}
    return {key: setting_text(key, after.settings.get(key), keys) for key in changed}


def _cell(point: Point) -> str:
    low, high = point.seed_range
    spread = f" ({low:.2f} to {high:.2f})" if (point.seeds or 0) > 1 else ""
    return f"{point.y.value:.2f}{spread}"
