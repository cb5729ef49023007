"""The charts of a sweep: curves or bars, heat maps, and the distribution of the users' rates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from risbeam.report.captions import (
    setting_caption,
    tested_caption,
)
from risbeam.report.charts import Chart, HeatMap, Metric, Point, calls_for_log_axis, tested_point
from risbeam.report.results import Result, by_seed, grouped
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.report.styles import series_label
from risbeam.report.sweeps.layout import BITS, MAX_SERIES, Layout, numeric_keys
from risbeam.report.sweeps.series import named_series, split_by, with_details
from risbeam.report.sweeps.variation import method_of, values_of
from risbeam.report.tables import file_stem
from risbeam.report.wording import axis_label, is_number, is_numeric, setting_text
from risbeam.store.params import value_text

PANELS_PER_FIGURE = 6
USER_RATES = Metric("a user's rate (bit/s/Hz)", lambda result: result.rates.ravel())
SHARES = np.linspace(0, 1, 101)
MAX_DISTRIBUTIONS, MAX_SEED_BARS = 12, 20


class Sample(NamedTuple):
    """The jobs behind one point, one for each seed."""

    series: str
    row: str
    column: str
    x: float | str | None
    seeds: list[Result]


def comparison_chart(name: str, title: str, jobs: Sequence[Result], layout: Layout) -> Chart:
    samples = list(samples_of(jobs, layout))
    label = axis_label(layout.x or "method")
    if layout.x is None and len(samples) == 1 and len(jobs) > 1:
        label, samples = "seed", _each_seed(samples[0])
    points = [tested_point(*sample, metric=layout.metric) for sample in samples]
    caption = tested_caption(jobs, layout.shown, mean_only=layout.metric.mean_only)
    if any(point.x is None for point in points):
        caption += f" Lines right across are references with no value of {layout.x}."
    numbers = [point.x for point in points if isinstance(point.x, int | float)]
    log_x = layout.x != "system.power_dbm" and calls_for_log_axis(numbers)
    return Chart(
        name, title, label, layout.metric.label, points, caption, bars=not numbers, log_x=log_x
    )


def samples_of(jobs: Sequence[Result], layout: Layout) -> Iterator[Sample]:
    x, axes = layout.x, [layout.x] if layout.x else []
    numeric = x is not None and (layout.on_paper_axis or is_numeric(x, values_of(jobs, x)))
    series = named_series(jobs, layout.series, axes, by_variant=layout.on_paper_axis)
    names = {job.key: (rank, name) for rank, name in enumerate(series) for job in series[name]}
    for row, in_row in _panels(jobs, layout.row).items():
        columns = {
            title: {job.key for job in own} for title, own in _panels(jobs, layout.column).items()
        }
        for here in split_by(in_row, axes).values():
            here = sorted(here, key=lambda job: names[job.key])
            for column, shown in columns.items():
                for (name, quantized), same in grouped(
                    (job for job in here if job.key in shown),
                    lambda job: (names[job.key][1], bool(job["bits"])),
                ).items():
                    is_reference = BITS in (layout.row, layout.column) and not quantized
                    label = f"{name}, continuous" if is_reference else name
                    sample = Sample(label, row, column, None, by_seed(same))
                    yield _placed(sample, x, numeric and not layout.bars)


def _panels(jobs: Sequence[Result], key: str | None) -> dict[str, list[Result]]:
    """Continuous phases, and jobs that do not read `key`, are in every panel as references."""
    if key is None:
        return {"": [*jobs]}
    everywhere = {
        j.key: j for j in jobs if key not in j.settings or (key == BITS and not j["bits"])
    }
    panels = split_by([job for job in jobs if job.key not in everywhere], [key])
    return {t: [*own, *everywhere.values()] for t, own in panels.items()} or split_by(jobs, [key])


def _placed(sample: Sample, key: str | None, numeric: bool) -> Sample:
    settings = sample.seeds[0].settings
    if key is None:
        return sample._replace(x=series_label(sample.series))
    if key not in settings:
        return sample
    if not numeric:
        return sample._replace(x=value_text(settings[key]))
    if is_number(settings[key]):
        return sample._replace(x=settings[key])
    return sample._replace(series=with_details(sample.series, [setting_text(key, None)]))


def _each_seed(sample: Sample) -> list[Sample]:
    seeds = sorted(sample.seeds, key=lambda job: job["seed"])
    each = [sample._replace(x=str(job["seed"]), seeds=[job]) for job in seeds]
    return [*(each if len(each) <= MAX_SEED_BARS else ()), sample._replace(x="all")]


def heat_maps(
    name: str, title: str, jobs: Sequence[Result], keys: Sequence[str], metric: Metric
) -> Iterator[HeatMap]:
    """The metric over two numeric keys, with a panel for each method and value of the others."""
    axes = numeric_keys(jobs, keys)[:2]
    if len(axes) < 2:
        return
    x, y = axes
    placed = [job for job in jobs if all(is_number(job.settings.get(key)) for key in axes)]
    grids = {}
    for series, own in named_series(placed, [k for k in keys if k not in axes], axes).items():
        cells = grouped(own, lambda job: (job.settings[x], job.settings[y]))
        if all(len(set(values)) > 1 for values in zip(*cells, strict=True)):
            grids[series] = cells
    for start in range(0, len(grids), PANELS_PER_FIGURE):
        shown = dict(list(grids.items())[start : start + PANELS_PER_FIGURE])
        panels = {
            series: {at: mean_estimate(metric.stacked(by_seed(same))) for at, same in cells.items()}
            for series, cells in shown.items()
        }
        drawn = [job for cells in shown.values() for same in cells.values() for job in same]
        caption = tested_caption(drawn, keys, whiskers=False)
        labels = axis_label(x), axis_label(y), metric.label
        yield HeatMap(f"{name}_heat_map", f"Heat map, {title}", *labels, panels, caption)


def rate_distributions(
    name: str, title: str, jobs: Sequence[Result], keys: Sequence[str]
) -> Iterator[Chart]:
    """One figure if the curves fit, and otherwise some for each method."""
    series = list(named_series(jobs, keys, []).items())
    parts = [series]
    if len(series) > MAX_SERIES:
        methods = grouped(series, lambda item: method_of(item[1][0])).values()
        parts = [own[i : i + MAX_SERIES] for own in methods for i in range(0, len(own), MAX_SERIES)]
    for part in parts[:MAX_DISTRIBUTIONS]:
        drawn = [job for _, same in part for job in by_seed(same)]
        points = [
            point
            for label, same in part
            for point in quantiles(Sample(label, "", "", None, by_seed(same)))
        ]
        caption = setting_caption(drawn, keys)
        caption += " Hard phases; every user on every test channel counts once."
        method = method_of(drawn[0]) if len(parts) > 1 else ""
        yield Chart(
            f"{name}_user_rates_{file_stem(method)}" if method else f"{name}_user_rates",
            ", ".join(filter(None, ("Users' rates", series_label(method), title))),
            USER_RATES.label,
            "share of users at or below it",
            points,
            caption,
        )


def quantiles(sample: Sample, metric: Metric = USER_RATES) -> Iterator[Point]:
    """The points of a distribution function."""
    values = np.concatenate([metric.per_channel(job) for job in sample.seeds])
    for share, value in zip(SHARES, np.quantile(values, SHARES), strict=True):
        yield Point(*sample[:3], float(value), Estimate.exact(float(share)))
