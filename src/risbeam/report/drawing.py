"""Drawing a chart at the width of an IEEE column."""

import io
import textwrap
from collections.abc import Sequence
from itertools import pairwise

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from risbeam.report.charts import Chart, Point
from risbeam.report.styles import RC_PARAMS, legend_order, style_of

# Inches.
WIDTH, PANEL, STRIP, LEGEND_LINE, CAPTION_LINE, MARGINS = 3.5, 1.75, 0.65, 0.14, 0.12, 0.55


def render(chart: Chart) -> dict[str, bytes]:
    """The chart's file for each of "pdf" and "png"."""
    files = {}
    with rc_context(RC_PARAMS):
        figure = _figure(chart)
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", None)):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=300, metadata=metadata)
            files[kind] = buffer.getvalue()
    return files


def _figure(chart: Chart) -> Figure:
    rows = list(dict.fromkeys(point.row for point in chart.points))
    columns = list(dict.fromkeys(point.column for point in chart.points))
    names = sorted({point.series for point in chart.points}, key=legend_order)
    has_strip = any(point.unserved is not None for point in chart.points)
    heights = ([PANEL, STRIP] if has_strip else [PANEL]) * len(rows)
    caption = textwrap.wrap(chart.caption, 92)
    above, below = LEGEND_LINE * ((len(names) + 1) // 2) + 0.05, CAPTION_LINE * len(caption) + 0.05
    height = sum(heights) + above + below + MARGINS

    figure = Figure(figsize=(WIDTH, height))
    area = (0, below / height, 1, 1 - (above + below) / height)
    figure.set_layout_engine("constrained", rect=area, h_pad=0.02, w_pad=0.02)
    grid = figure.subplots(
        len(heights), len(columns), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    for row, axes in zip(rows, grid.reshape(len(rows), -1, len(columns)), strict=True):
        own_label = chart.row_labels_are_y_labels
        axes[0, 0].set_ylabel(row if own_label else chart.y_label)
        if has_strip:
            axes[1, 0].set(ylabel="unserved (%)", ylim=(-12, 112), yticks=(0, 50, 100))
        for column, panels in zip(columns, axes.T, strict=True):
            panels[0].set_title(", ".join(filter(None, (column, "" if own_label else row))), pad=3)
            points = [p for p in chart.points if (p.row, p.column) == (row, column)]
            for name in names:
                _draw_series(chart, [p for p in points if p.series == name], list(panels))
    for panel in grid[-1]:
        _label_x_axis(chart, panel)
    handles = [Line2D([], [], **_line_style(chart, name)) for name in names]
    labels = [style_of(name).label for name in names]
    figure.legend(handles, labels, loc="upper center", ncols=2, frameon=False, borderaxespad=0,
                  handlelength=3.2, labelspacing=0.3)  # fmt: skip
    figure.text(0.01, 0.03 / height, "\n".join(caption), fontsize=6, va="bottom")
    return figure


def _label_x_axis(chart: Chart, panel: Axes) -> None:
    panel.set_xlabel(chart.x_label)
    values = sorted({point.x for point in chart.points})
    spaced = all(b - a >= (values[-1] - values[0]) / 8 for a, b in pairwise(values))
    if spaced and all(round(value, 1) == value for value in values):
        panel.set_xticks(values)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=all(v == int(v) for v in values)))


def _line_style(chart: Chart, series: str) -> dict:
    style = style_of(series)
    marker = style.marker if chart.markers else ""
    return {"color": style.colour, "linestyle": style.dashes, "marker": marker, "mfc": "none"}


def _draw_series(chart: Chart, points: Sequence[Point], panels: Sequence[Axes]) -> None:
    if not points:
        return
    points = sorted(points, key=lambda point: point.x)
    style = _line_style(chart, points[0].series)
    x = [point.x for point in points]
    value, low, high = zip(*(point.y for point in points), strict=True)
    panels[0].plot(x, value, markevery=max(1, len(x) // 12), **style)
    panels[0].vlines(x, low, high, color=style["color"], linewidth=0.7)
    for point in points:
        if point.ringed:
            panels[0].plot(point.x, point.y.value, "ko", markersize=9, mfc="none")
    if len(panels) > 1:
        panels[1].plot(x, [100 * (point.unserved or 0) for point in points], **style)
