"""The metric over two numeric keys, with a panel for each method and value of the other keys."""

from collections.abc import Iterator, Sequence

from risbeam.report.captions import tested_caption
from risbeam.report.charts import HeatMap, Metric
from risbeam.report.results import Result, by_seed, grouped
from risbeam.report.statistics import mean_estimate
from risbeam.report.sweeps.layout import numeric_keys
from risbeam.report.sweeps.series import named_series
from risbeam.report.wording import axis_label, is_number

PANELS_PER_FIGURE = 6


def heat_maps(
    name: str, title: str, jobs: Sequence[Result], keys: Sequence[str], metric: Metric
) -> Iterator[HeatMap]:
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
        caption = tested_caption(drawn, keys, intervals=False)
        labels = axis_label(x), axis_label(y), metric.label
        yield HeatMap(f"{name}_heat_map", f"Heat map, {title}", *labels, panels, caption)
