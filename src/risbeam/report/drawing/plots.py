"""Drawing a picture with Matplotlib: curves, bars or a heat map, with its legend."""

import io
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from risbeam.report.charts import Chart, Point
from risbeam.report.description import Description
from risbeam.report.results import grouped
from risbeam.report.styles import RC_PARAMS, series_label
from risbeam.report.wording import FORMULA, drawable, joined, wrapped
from risbeam.runs.beams import draw_beams
from risbeam.runs.site_picture import SIZE, draw_sites

# Inches.
WIDTHS = {1: 3.48, 2: 7.13}
MARGINS, GAP, PANEL, STRIP = 0.55, 0.05, 1.75, 0.65
# Points between whiskers that would cover each other.
WHISKER_GAP = 1.5
# Characters that fit on a line.
LEGEND_ROOM, HALF_LEGEND_ROOM = 62, 27
# Inches for a bar or a line of text, and characters on a line.
BAR, NAME_ROOM, STEP_ROOM = 0.16, 18, 28
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "||||")
# The most cells across the figure that have room for a number each.
MAX_LABELLED = 8
LEVEL: dict[str, Any] = {"color": "black", "linewidth": 0.5, "zorder": 1.6}
CROSS: dict[str, Any] = {"color": "#D00000", "marker": "x", "ms": 8, "mew": 1, "ls": ""}
CROSSED = "a constraint is missed on some channels"
NUMBER: dict[str, Any] = {"va": "center", "fontsize": 6.5}


class PaperFigure(Figure):
    """It is saved with embedded TrueType fonts, whatever Matplotlib's settings are by then."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with rc_context(RC_PARAMS):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return self.as_file("png", dpi=150)

    def as_file(self, kind: str, dpi: int = 300) -> bytes:
        buffer, undated = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
        self.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
        return buffer.getvalue()


def render(chart: Chart) -> dict[str, bytes]:
    """Its file for each of "pdf" and "png"."""
    figure = figure_of(chart)
    files = {"png": figure.as_file("png")}
    figure.set_layout_engine("none")  # It is laid out now, which takes half of the time.
    return files | {"pdf": figure.as_file("pdf")}


def figure_of(chart: Chart) -> PaperFigure:
    kinds = {"bars": bar_figure, "steps": step_figure, "heat_map": heat_figure, "site": site_figure}
    kinds["beams"] = beam_figure
    with rc_context(RC_PARAMS):
        figure = kinds.get(chart.look.kind, curve_figure)(chart)
        _typeset_formulas(figure, chart.look)
        return figure


def site_figure(chart: Chart) -> PaperFigure:
    figure = PaperFigure(figsize=SIZE, layout="constrained")
    draw_sites(figure, chart.sites)
    return figure


def beam_figure(chart: Chart) -> PaperFigure:
    figure = PaperFigure(figsize=SIZE, layout="constrained")
    curves = {s.label: (chart.beams[name], _line(chart, name)) for name, s in chart.styles.items()}
    draw_beams(figure, curves)
    return figure


def _typeset_formulas(part: Artist, look: Description) -> None:
    """Only what a user wrote as a label is mathematics."""
    for text in part.findobj(Text) if (formulas := look.formulas) else ():
        text.set_text(drawable(text.get_text()))
        found = FORMULA.findall(text.get_text())
        text.set_parse_math(bool(found) and {*found} <= formulas)


def _strip(chart: Chart, points: Sequence[Point]) -> tuple[str, list[float]]:
    """What goes beside a panel: its label, and a percentage or NaN for each point."""
    floors = chart.has_floors
    shares = np.array([point.missed if floors else point.unserved for point in points], float)
    return "constraint\nmissed (%)" if floors else "unserved (%)", (100 * shares).tolist()


def framed_figure(
    panels_height: float, legend: Mapping[str, Artist], look: Description
) -> PaperFigure:
    """As tall as its panels and its legend need."""
    figure, above = PaperFigure(figsize=(WIDTHS[look.width], 1)), 0.0
    if legend:
        labels = [wrapped(label, LEGEND_ROOM) for label in legend]
        columns = look.width * (2 if max(map(len, labels)) <= HALF_LEGEND_ROOM else 1)
        spacing = {"borderaxespad": 0, "handlelength": 3.2, "labelspacing": 0.3, "frameon": False}
        box = figure.legend(
            [*legend.values()], labels, loc="upper center", ncols=columns, **spacing
        )
        _typeset_formulas(box, look)
        above = box.get_window_extent().height / figure.dpi + GAP
    figure.set_figheight(panels_height + MARGINS + above)
    area = (0, 0, 1, (panels_height + MARGINS) / figure.get_figheight())
    figure.set_layout_engine("constrained", rect=area, h_pad=0.02, w_pad=0.03)
    return figure


def curve_figure(chart: Chart) -> PaperFigure:
    """Curves or scattered points, with the share of unserved users in a strip beneath."""
    look, rows = chart.look, grouped(chart.points, lambda point: point.row)
    columns = list(dict.fromkeys(point.column for point in chart.points))
    strips = {point.row for point in chart.points if point.unserved is not None}
    heights = [each for row in rows for each in [look.height or PANEL] + [STRIP] * (row in strips)]
    legend = {s.label: Line2D([], [], **_line(chart, name)) for name, s in chart.styles.items()}
    figure = framed_figure(sum(heights), legend | _crosses(chart), look)
    grid = figure.subplots(
        len(heights), len(columns), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    lines, own_label = iter(grid), look.kind == "study" or len(look.metrics) > 1
    for row, points in rows.items():
        axes = np.array([next(lines) for _ in range(2 if row in strips else 1)])
        for column, (main, *strip) in zip(columns, axes.T, strict=True):
            title = joined(column, "" if own_label else row)
            main.set_title(wrapped(title, 60 * look.width // len(columns)), pad=3)
            main.ticklabel_format(axis="y", useOffset=False)
            here = [point for point in points if point.column == column]
            for name in chart.styles:
                own = [point for point in here if point.series == name]
                _draw_series(chart, own, _line(chart, name), main, strip)
            _draw_whiskers(chart, here, main)
            if chart.level is not None:
                main.axhline(chart.level, **LEVEL)
        if row in strips:
            axes[1, 0].set(ylabel=_strip(chart, ())[0], ylim=(-12, 112), yticks=(0, 50, 100))
        (first := axes[0, 0]).set_ylabel(row if own_label else chart.y_label)
        if look.yscale == "log":
            first.set(yscale="log", ylim=look.ylim)
            _mark_log_axis(first.yaxis)
        elif _only_whiskers_are_negative(chart, points):
            first.set_ylim(bottom=-0.03 * first.get_ylim()[1])
        first.set_ylim(look.ylim)
    for panel in grid[-1]:
        _mark_x_axis(chart, panel)
        panel.set(xlabel=chart.x_label, xlim=look.xlim)
    return figure


def _crosses(chart: Chart) -> dict[str, Line2D]:
    return {CROSSED: Line2D([], [], **CROSS)} if any(p.missed for p in chart.points) else {}


def _only_whiskers_are_negative(chart: Chart, points: Sequence[Point]) -> bool:
    """The interval from two seeds is so wide that it may cross zero, where no rate or time is."""
    crosses = min(point.y.low for point in points) < 0 <= min(point.y.value for point in points)
    return crosses and chart.level is None


def _mark_log_axis(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    subs = (1.0,) if high >= 300 * low else (1.0, 3.0) if high >= 30 * low else (1.0, 2.0, 5.0)
    # A short range may hold just one round number.
    locator = LogLocator(subs=subs, numticks=8) if high >= 8 * low else MaxNLocator(4)
    # The default labels are mathtext, which is off.
    axis.set(major_locator=locator, major_formatter="{x:g}", minor_locator=NullLocator())


def _mark_x_axis(chart: Chart, panel: Axes) -> None:
    values = list(dict.fromkeys(point.x for point in chart.points if point.x is not None))
    if names := [value for value in values if isinstance(value, str)]:
        panel.set_xticks(range(len(names)), [wrapped(n, max(6, 54 // len(names))) for n in names])
        panel.set_xlim(-0.5, len(names) - 0.5)
    elif values:
        numbers, log = np.sort(np.array(values, float)), chart.look.xscale == "log"
        if log:
            panel.set_xscale("log")
            _mark_log_axis(panel.xaxis)
        places = np.log(numbers) if log else numbers
        spaced = all(np.diff(places) >= np.ptp(places) / 8)
        if spaced and all(float(f"{x:.3g}") == x for x in numbers):
            panel.set_xticks(numbers, [f"{x:g}" for x in numbers])
        elif not log:
            panel.xaxis.set_major_locator(MaxNLocator(4, integer=not any(numbers % 1)))


def _line(chart: Chart, series: str) -> dict[str, Any]:
    """A series that has only levels needs no marker."""
    style = chart.styles[series]
    marked = any(point.x is not None for point in chart.points if point.series == series)
    line = {"color": style.colour, "marker": style.marker if marked else "", "mfc": "none"}
    return line | ({"drawstyle": "steps-post"} if style.dashes == "steps" else {"ls": style.dashes})


def _draw_series(
    chart: Chart, points: Sequence[Point], line: dict, main: Axes, strips: Sequence[Axes]
) -> None:
    for level in (point for point in points if point.x is None):
        main.axhline(level.y.value, **line)
        main.axhspan(level.y.low, level.y.high, color=line["color"], alpha=0.12, linewidth=0)
        for strip in strips:
            strip.axhline(_strip(chart, [level])[1][0], **line)
    if not (placed := _placed(chart, points)):
        return
    x, curve = zip(*placed, strict=True)
    value = [point.y.value for point in curve]
    main.plot(x, value, markevery=1 if line.get("ls") == "" else max(1, len(x) // 12), **line)
    for place, point in placed:
        if point.missed:
            main.plot(place, point.y.value, **CROSS)
        if point.ringed:
            main.plot(place, point.y.value, "ko", markersize=9, mfc="none")
    for strip in strips:
        strip.plot(x, _strip(chart, curve)[1], **line)


def _placed(chart: Chart, points: Sequence[Point]) -> list[tuple[Any, Point]]:
    """From left to right, each with its place on the x axis."""
    names = list(dict.fromkeys(point.x for point in chart.points if isinstance(point.x, str)))
    placed = [(names.index(str(p.x)) if names else p.x, p) for p in points if p.x is not None]
    return sorted(placed, key=itemgetter(0))


def _draw_whiskers(chart: Chart, points: Sequence[Point], panel: Axes) -> None:
    """Those that overlap stand side by side. The markers stay at their exact x."""
    whiskers = []
    for x, here in grouped(_placed(chart, points), itemgetter(0)).items():
        wide = [point for _, point in here if point.y.low < point.y.high]
        crowd = [
            p for p in wide if sum(p.y.low < o.y.high and o.y.low < p.y.high for o in wide) > 1
        ]
        shifts = {id(p): (n - (len(crowd) - 1) / 2) * WHISKER_GAP for n, p in enumerate(crowd)}
        whiskers += [(p.series, shifts.get(id(p), 0), x, p.y.low, p.y.high) for p in wide]
    for (series, shift), own in grouped(whiskers, itemgetter(0, 1)).items():
        _, _, xs, low, high = zip(*own, strict=True)
        lines = panel.vlines(xs, low, high, color=chart.styles[series].colour, linewidth=0.7)
        # Only now, since a shifted line would not count for the axis' limits.
        lines.set_transform(offset_copy(panel.transData, panel.figure.figure, shift, 0, "points"))


def bar_figure(chart: Chart) -> PaperFigure:
    """For keys whose values are names. The bars lie flat, so that long names fit."""
    look, styles = chart.look, chart.styles
    bars = [point for point in chart.points if point.x is not None]
    fills: dict[str, dict] = {}
    for name in filter({bar.series for bar in bars}.__contains__, styles):
        colour, hatch = styles[name].colour, _HATCHES[len(fills) % len(_HATCHES)]
        fills[name] = {"fc": (colour, 0.4), "ec": colour, "linewidth": 0.5, "hatch": hatch}
    legend: dict[str, Artist] = {
        style.label: Patch(**fills[name]) if name in fills else Line2D([], [], **_line(chart, name))
        for name, style in styles.items()
    }
    has_side = any(point.unserved is not None for point in chart.points)
    is_gap = chart.level is not None
    named_by_ticks = all(point.x == styles[point.series].label for point in chart.points)
    legend = legend if not named_by_ticks and (has_side or len(styles) > 1 or is_gap) else {}
    rows = grouped(chart.points, lambda point: point.row)
    stacks = {row: _stacked(points) for row, points in rows.items()}
    title = 0.15 if len(rows) > 1 else 0
    heights = [look.height or max(0.8, BAR * length) + title for *_, length in stacks.values()]

    figure = framed_figure(sum(heights), legend | _crosses(chart), look)
    sizes: Any = {"height_ratios": heights, "width_ratios": (3.5, 1 if has_side else 0.01)}
    grid = figure.subplots(len(rows), 2, sharex="col", sharey="row", squeeze=False, **sizes)
    for (row, (places, ticks, length)), (main, side) in zip(stacks.items(), grid, strict=True):
        for y, point in places:
            (value, low, high), fill = point.y, fills[point.series]
            main.barh(y, value, 0.9, **fill)
            main.hlines(y, low, high, color="black", linewidth=0.8)
            if point.missed:
                main.plot(value, y, clip_on=False, **CROSS)
            beside = {"textcoords": "offset points", "bbox": {"fc": "white", "lw": 0, "pad": 0.5}}
            main.annotate(f"{value:#.3g}", (max(high, 0), y), (3, 0), **beside, **NUMBER)
            side.barh(y, _strip(chart, [point])[1], 0.9, **fill)
        for level in (point for point in rows[row] if point.x is None):
            line = _line(chart, level.series) | {"marker": ""}
            main.axvline(level.y.value, **line)
            main.axvspan(level.y.low, level.y.high, color=line["color"], alpha=0.12, linewidth=0)
            side.axvline(_strip(chart, [level])[1][0], **line)
        if chart.level is not None:
            main.axvline(chart.level, **LEVEL)
        main.set_title(wrapped(row, 45), pad=3)
        main.set_yticks(list(ticks.values()), list(ticks))
        main.set(ylim=(length, 0), ylabel=chart.x_label, axisbelow=True)
        side.set(visible=has_side, axisbelow=True, xlim=(0, 108), xticks=(0, 50, 100))
        side.tick_params(left=False, grid_alpha=0, axis="y")
        main.grid(False, axis="y")
    # The values are on Matplotlib's x axis, with room for the numbers at the bars' ends.
    lowest = min(0, *(point.y.low for point in chart.points))
    left = 0 if _only_whiskers_are_negative(chart, chart.points) else 1.05 * lowest
    right = max(0, *(point.y.high for point in chart.points))
    main.set(xlabel=chart.y_label, xlim=(left, right + 0.2 * (right - left) or 1))
    side.set_xlabel(_strip(chart, ())[0])
    if look.yscale == "log":
        least = min((point.y.value for point in bars), default=1)
        main.set(xlim=(least / 3, max(right, least) * 5), xscale="log")
    main.set_xlim(look.ylim)
    if look.yscale == "log":
        _mark_log_axis(main.xaxis)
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


def step_figure(chart: Chart) -> PaperFigure:
    """A dot for each step, from the top. Bars from zero would hide the small steps."""
    steps = list(dict.fromkeys(str(point.x) for point in chart.points))
    titles = list(dict.fromkeys(point.row for point in chart.points))
    rows, columns = (len(titles) + 1) // 2, min(len(titles), 2)
    styles, labels = chart.styles, [wrapped(step, STEP_ROOM) for step in steps]
    lines = 1 + max(label.count("\n") for label in labels)
    figure = framed_figure(rows * (0.14 * lines * len(steps) + 0.3), {}, chart.look)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    panels = dict(zip(titles, grid.flat, strict=False))
    for point in chart.points:
        panel, y, style = panels[point.row], steps.index(str(point.x)), styles[point.series]
        panel.plot((min(point.seeds), max(point.seeds)), (y, y), color=style.colour)
        panel.plot(point.y.value, y, color=style.colour, marker=style.marker, mfc="none")
        beside = panel.get_yaxis_transform()
        panel.text(1.03, y, f"{point.y.value:#.3g}", transform=beside, **NUMBER)
    for title, panel in panels.items():
        panel.set_title(wrapped(title, 40 // columns), pad=3)
        panel.set_yticks(range(len(steps)), labels, fontsize=7)
        panel.set_ylim(len(steps) - 0.5, -0.5)
        panel.margins(x=0.1)
        panel.xaxis.set_major_locator(MaxNLocator(3))
    for panel in grid[-1]:
        panel.set_xlabel(wrapped(chart.y_label, 40 // columns))
        panel.set_visible(panel in panels.values())
    return figure


def heat_figure(chart: Chart) -> PaperFigure:
    """A cell for each pair of values, on one colour scale for all panels."""
    numbers = chart.numbers()
    cells = pd.DataFrame([row[:4] for row in numbers.rows], columns=["panel", "x", "y", "value"])
    xs, ys, count = sorted({*cells.x}), sorted({*cells.y}), cells.panel.nunique()
    scale = cells.value.min(), cells.value.max()
    columns = 2 if count % 2 == 0 and 2 * len(xs) <= MAX_LABELLED else 1
    rows = count // columns

    figure = framed_figure(rows * (max(0.9, 0.22 * len(ys)) + 0.25), {}, chart.look)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for panel, (series, own) in zip(grid.flat, cells.groupby("panel", sort=False), strict=True):
        table = own.pivot(index="y", columns="x", values="value").reindex(index=ys, columns=xs)
        image = panel.imshow(table, origin="lower", aspect="auto", clim=scale)
        panel.set_title(wrapped(series_label(series), 48 // columns), pad=3, fontsize=7)
        labels = [f"{x:g}" for x in xs]
        crowded = columns * len(xs) * (max(map(len, labels)) + 1) > 44
        panel.set_xticks(range(len(xs)), labels, rotation=90 if crowded else 0)
        panel.set_yticks(range(len(ys)), [f"{y:g}" for y in ys])
        panel.set(xlabel=numbers.header[1], ylabel=numbers.header[2])
        panel.label_outer()
        panel.grid(False)
        for _, x, y, value in own.to_numpy() if len(xs) <= MAX_LABELLED else ():
            ink = "black" if image.norm(value) > 0.55 else "white"
            panel.text(xs.index(x), ys.index(y), f"{value:#.3g}", color=ink, ha="center", **NUMBER)
    figure.colorbar(image, ax=grid, label=numbers.header[3], aspect=16 * rows, pad=0.03)
    return figure
