"""Bars for keys whose values are names. They lie flat, so that long names fit."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from risbeam.report.charts import Chart, Point
from risbeam.report.drawing.frame import chart_styles, framed_figure, wrapped
from risbeam.report.results import grouped
from risbeam.report.styles import Style

# Inches for a bar or a line of text, and characters on a line.
BAR, NAME_ROOM = 0.16, 18
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "||||")


def bar_figure(chart: Chart) -> Figure:
    styles = chart_styles(chart)
    bars = [point for point in chart.points if point.x is not None]
    barred = [name for name in styles if any(point.series == name for point in bars)]
    fills: dict[str, dict] = {
        name: {"facecolor": (styles[name].colour, 0.4), "edgecolor": styles[name].colour}
        | {"linewidth": 0.5, "hatch": _HATCHES[number % len(_HATCHES)]}
        for number, name in enumerate(barred)
    }
    legend: dict[str, Artist] = {
        style.label: Patch(**fills[name]) if name in fills else Line2D([], [], **_line(style))
        for name, style in styles.items()
    }
    named_by_ticks = all(point.x == styles[point.series].label for point in chart.points)
    rows = grouped(chart.points, lambda point: point.row)
    stacks = [_stacked(points) for points in rows.values()]
    heights = [max(0.8, BAR * length) + 0.15 * (len(rows) > 1) for *_, length in stacks]

    figure = framed_figure(sum(heights), chart.caption, {} if named_by_ticks else legend)
    grid = figure.subplots(
        len(rows), 2, sharex="col", sharey="row", width_ratios=(3.5, 1), height_ratios=heights,
        squeeze=False,
    )  # fmt: skip
    for (row, points), (places, ticks, length), (main, side) in zip(
        rows.items(), stacks, grid, strict=True
    ):
        for y, point in places:
            _draw_bar(chart, point, y, fills[point.series], main, side)
        for level in (point for point in points if point.x is None):
            _draw_level(chart, level, styles[level.series], main, side)
        main.set_title(wrapped(row, 45), pad=3)
        main.set_yticks(list(ticks.values()), list(ticks))
        main.set(ylim=(length, 0), ylabel=chart.x_label)
        for panel in (main, side):
            panel.grid(False, axis="y")
            panel.set_axisbelow(True)
        side.tick_params(left=False)
    # With room for the numbers at the bars' ends.
    reach = 1.2 * max(point.y.high for point in chart.points)
    grid[-1, 0].set(xlabel=chart.y_label, xlim=(0, reach or 1))
    grid[-1, 1].set(
        xlabel=chart.strip_label.replace("floors ", "floors\n"), xlim=(0, 108), xticks=(0, 50, 100)
    )
    return figure


def _stacked(points: Sequence[Point]) -> tuple[list[tuple[float, Point]], dict[str, float], float]:
    """In bars from the top: where each bar and each name goes, and the length of all."""
    places, ticks, top = [], {}, 0.0
    for name, group in grouped((p for p in points if p.x is not None), lambda p: p.x).items():
        label = wrapped(str(name), NAME_ROOM) or " "
        room = max(len(group), label.count("\n") + 1) + 0.5
        ticks[label] = middle = top + room / 2
        places += [(middle + n - (len(group) - 1) / 2, point) for n, point in enumerate(group)]
        top += room
    return places, ticks, top or 1.0


def _line(style: Style) -> dict:
    return {"color": style.colour, "linestyle": style.dashes}


def _draw_bar(chart: Chart, point: Point, y: float, fill: dict, main: Axes, side: Axes) -> None:
    value, low, high = point.y
    main.barh(y, value, 0.9, **fill)
    main.hlines(y, low, high, color="black", linewidth=0.8)
    backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
    main.annotate(f"{value:#.3g}", (high, y), (3, 0), textcoords="offset points", va="center",
                  fontsize=6.5, bbox=backing)  # fmt: skip
    side.barh(y, chart.strip(point), 0.9, **fill)


def _draw_level(chart: Chart, point: Point, style: Style, main: Axes, side: Axes) -> None:
    main.axvline(point.y.value, **_line(style))
    main.axvspan(point.y.low, point.y.high, color=style.colour, alpha=0.12, linewidth=0)
    side.axvline(chart.strip(point), **_line(style))
