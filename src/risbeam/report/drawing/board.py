"""A board's pattern of states."""

import io

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from risbeam.files.boards import Board
from risbeam.report.styles import RC_PARAMS
from risbeam.report.wording import joined, wrapped

# The most cells along a side that have room for a number each.
MAX_LABELLED = 20


def board_png(board: Board, title: str) -> bytes:
    rows, columns = board.cells.shape
    with rc_context(RC_PARAMS | {"axes.grid": False, "legend.frameon": False}):
        height = 0.8 + float(np.clip(3 * rows / columns, 0.6, 4))
        figure = Figure(figsize=(4.8, height), layout="constrained")
        panel = figure.subplots()
        if board.level is None:
            image = panel.imshow(board.cells, cmap="twilight", vmin=0, vmax=360)
            figure.colorbar(image, label="phase (degrees)", ticks=range(0, 361, 90))
        else:
            _draw_states(panel, board)
        panel.set(xlabel="column", ylabel="row", title=wrapped(title, 60))
        panel.locator_params(integer=True, min_n_ticks=1)
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=200, bbox_inches="tight")
    return buffer.getvalue()


def _draw_states(panel: Axes, board: Board) -> None:
    cells = board.cells
    states, first, places = np.unique(cells, return_index=True, return_inverse=True)
    shades = np.linspace(0, 1, len(states))
    colours, places = colormaps["viridis"](shades), places.reshape(cells.shape)
    panel.imshow(places, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(states) - 0.5)
    if max(cells.shape) <= MAX_LABELLED:
        for (row, column), state in np.ndenumerate(cells):
            ink = "black" if shades[places[row, column]] > 0.55 else "white"
            panel.text(column, row, str(state), color=ink, ha="center", va="center", fontsize=6.5)
    entries = []
    for colour, state, element in zip(colours, states, first, strict=True):
        phase = "" if board.phase is None else f"{np.degrees(board.phase.flat[element]):.4g}°"
        gain = None if board.amplitude is None else max(board.amplitude.flat[element], 1e-10)
        traits = joined(phase, f"{20 * np.log10(gain):.1f} dB" if gain else "")
        entries.append(Patch(color=colour, label=joined(str(state), traits, by=": ")))
    panel.legend(handles=entries, title="state", loc="center left", bbox_to_anchor=(1, 0.5))
