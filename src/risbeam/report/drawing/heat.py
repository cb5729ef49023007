"""Heat maps: a cell for each pair of values, on one colour scale for all panels."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from risbeam.report.charts import HeatMap
from risbeam.report.drawing.frame import framed_figure, wrapped
from risbeam.report.styles import series_label

# The most cells across the figure that have room for a number each.
MAX_LABELLED = 8


def heat_figure(chart: HeatMap) -> Figure:
    cells = [cell for panel in chart.panels.values() for cell in panel.items()]
    xs, ys = (sorted({place[axis] for place, _ in cells}) for axis in (0, 1))
    values = [estimate.value for _, estimate in cells]
    scale = Normalize(min(values), max(values))
    columns = 2 if len(chart.panels) % 2 == 0 and 2 * len(xs) <= MAX_LABELLED else 1
    rows = len(chart.panels) // columns

    figure = framed_figure(rows * (max(0.9, 0.22 * len(ys)) + 0.25), chart.caption, {})
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for panel, (series, own) in zip(grid.flat, chart.panels.items(), strict=True):
        table = np.array([[own[x, y].value if (x, y) in own else np.nan for x in xs] for y in ys])
        image = panel.imshow(table, norm=scale, origin="lower", aspect="auto")
        panel.set_title(wrapped(series_label(series), 48 // columns), pad=3, fontsize=7)
        labels = [f"{x:g}" for x in xs]
        crowded = columns * len(xs) * (max(map(len, labels)) + 1) > 44
        panel.set_xticks(range(len(xs)), labels, rotation=90 * crowded)
        panel.set_yticks(range(len(ys)), [f"{y:g}" for y in ys])
        panel.set(xlabel=chart.x_label, ylabel=chart.y_label)
        panel.label_outer()
        panel.grid(False)
        for (x, y), estimate in own.items() if len(xs) <= MAX_LABELLED else ():
            colour = "black" if scale(estimate.value) > 0.55 else "white"
            panel.text(xs.index(x), ys.index(y), f"{estimate.value:#.3g}", color=colour,
                       ha="center", va="center", fontsize=6.5)  # fmt: skip
    figure.colorbar(image, ax=grid, label=chart.value_label, aspect=16 * rows, pad=0.03)
    return figure
