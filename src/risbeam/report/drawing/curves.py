"""Curves and scattered points, with the share of unserved users in a strip beneath."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from risbeam.report.charts import Chart, Point
from risbeam.report.drawing.frame import chart_styles, framed_figure, wrapped
from risbeam.report.styles import Style

# Inches.
PANEL, STRIP = 1.75, 0.65


def curve_figure(chart: Chart) -> Figure:
    rows = list(dict.fromkeys(point.row for point in chart.points))
    columns = list(dict.fromkeys(point.column for point in chart.points))
    has_strip = any(point.unserved is not None for point in chart.points)
    heights = ([PANEL, STRIP] if has_strip else [PANEL]) * len(rows)
    styles = chart_styles(chart)
    looks = {name: _look(chart, name, style) for name, style in styles.items()}
    legend = {styles[name].label: Line2D([], [], **look) for name, look in looks.items()}
    names = list(dict.fromkeys(point.x for point in chart.points if isinstance(point.x, str)))

    figure = framed_figure(sum(heights), chart.caption, legend)
    grid = figure.subplots(
        len(heights), len(columns), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    for row, axes in zip(rows, grid.reshape(len(rows), -1, len(columns)), strict=True):
        own_label = chart.row_labels_are_y_labels
        axes[0, 0].set_ylabel(row if own_label else chart.y_label)
        if has_strip:
            axes[1, 0].set(
                ylabel=chart.strip_label.replace("floors ", "floors\n"),
                ylim=(-12, 112),
                yticks=(0, 50, 100),
            )
        for column, panels in zip(columns, axes.T, strict=True):
            title = ", ".join(filter(None, (column, "" if own_label else row)))
            panels[0].set_title(wrapped(title, 60 // len(columns)), pad=3)
            panels[0].ticklabel_format(axis="y", useOffset=False)
            points = [p for p in chart.points if (p.row, p.column) == (row, column)]
            for name, look in looks.items():
                own = [point for point in points if point.series == name]
                _draw_curve(chart, [p for p in own if p.x is not None], names, look, list(panels))
                for level in (point for point in own if point.x is None):
                    _draw_level(chart, level, look, list(panels))
    for panel in grid[-1]:
        panel.set_xlabel(chart.x_label)
        _mark_x_axis(chart, names, panel)
    return figure


def _mark_x_axis(chart: Chart, names: Sequence[str], panel: Axes) -> None:
    if names:
        labels = [wrapped(name, max(6, 54 // len(names))) for name in names]
        panel.set_xticks(range(len(names)), labels)
        panel.set_xlim(-0.5, len(names) - 0.5)
        return
    values = sorted({point.x for point in chart.points if isinstance(point.x, int | float)})
    places = np.log(values) if chart.log_x else values
    spaced = all(b - a >= (places[-1] - places[0]) / 8 for a, b in pairwise(places))
    if chart.log_x:
        panel.set_xscale("log")
        panel.xaxis.set_minor_locator(NullLocator())
        subs = (1.0,) if values[-1] >= 300 * values[0] else (1.0, 3.0)
        panel.xaxis.set_major_locator(LogLocator(subs=subs, numticks=8))
        # The default labels are mathtext, which is off.
        panel.xaxis.set_major_formatter("{x:g}")
    if spaced and all(float(f"{value:.3g}") == value for value in values):
        panel.set_xticks(values, [f"{value:g}" for value in values])
    elif not chart.log_x:
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=all(v == int(v) for v in values)))


def _look(chart: Chart, series: str, style: Style) -> dict[str, Any]:
    look = {"color": style.colour, "linestyle": style.dashes, "marker": style.marker, "mfc": "none"}
    joins = chart.joins.get(series)
    level = all(point.x is None for point in chart.points if point.series == series)
    if joins == "steps":
        return look | {"drawstyle": "steps-post", "marker": "", "linestyle": "-"}
    if joins == "none":
        return look | {"linestyle": ""}
    return look | {"marker": style.marker if chart.markers and not level else ""}


def _draw_curve(
    chart: Chart,
    points: Sequence[Point],
    names: Sequence[str],
    look: dict[str, Any],
    panels: Sequence[Axes],
) -> None:
    if not points:
        return

    def place(point: Point) -> float:
        return names.index(point.x) if isinstance(point.x, str) else point.x or 0

    points = sorted(points, key=place)
    x = [place(point) for point in points]
    value, low, high = zip(*(point.y for point in points), strict=True)
    every = max(1, len(x) // 12) if look["linestyle"] else 1
    panels[0].plot(x, value, markevery=every, **look)
    panels[0].vlines(x, low, high, color=look["color"], linewidth=0.7)
    for point in points:
        if point.ringed:
            panels[0].plot(place(point), point.y.value, "ko", markersize=9, mfc="none")
    if len(panels) > 1:
        panels[1].plot(x, [chart.strip(point) for point in points], **look)


def _draw_level(chart: Chart, point: Point, look: dict[str, Any], panels: Sequence[Axes]) -> None:
    panels[0].axhline(point.y.value, **look)
    panels[0].axhspan(point.y.low, point.y.high, color=look["color"], alpha=0.12, linewidth=0)
    if len(panels) > 1:
        panels[1].axhline(chart.strip(point), **look)
