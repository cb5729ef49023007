"""What surrounds the panels: the legend above them and the caption below."""

import textwrap
from collections.abc import Mapping

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from risbeam.report.charts import Chart
from risbeam.report.styles import Style, styles_for

# Inches.
WIDTH, MARGINS, GAP = 3.5, 0.55, 0.05
# Characters that fit on a line.
CAPTION_ROOM, LEGEND_ROOM, HALF_LEGEND_ROOM = 92, 62, 27


def chart_styles(chart: Chart) -> dict[str, Style]:
    styles = styles_for(point.series for point in chart.points)
    return {name: s._replace(label=chart.legend.get(name, s.label)) for name, s in styles.items()}


def wrapped(text: str, room: int) -> str:
    """In lines of `room` characters, with each `key = value` on one line where it fits."""
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), room).replace("\xa0", " ")


def framed_figure(panels_height: float, caption: str, legend: Mapping[str, Artist]) -> Figure:
    """As tall as its panels, legend and caption need."""
    figure = Figure(figsize=(WIDTH, 1))

    def room_for(text: Artist) -> float:
        return text.get_window_extent().height / figure.dpi + GAP

    inches, lines = figure.dpi_scale_trans, wrapped(caption, CAPTION_ROOM)
    below = room_for(figure.text(0.03, 0.03, lines, fontsize=6, va="bottom", transform=inches))
    above = 0.0
    if legend:
        labels = [wrapped(label, LEGEND_ROOM) for label in legend]
        columns = 2 if all(len(label) <= HALF_LEGEND_ROOM for label in labels) else 1
        above = room_for(
            figure.legend(list(legend.values()), labels, loc="upper center", ncols=columns,
                          frameon=False, borderaxespad=0, handlelength=3.2, labelspacing=0.3)
        )  # fmt: skip
    height = panels_height + above + below + GAP + MARGINS
    figure.set_figheight(height)
    area = (0, (below + GAP) / height, 1, (panels_height + MARGINS) / height)
    figure.set_layout_engine("constrained", rect=area, h_pad=0.02, w_pad=0.03)
    return figure
