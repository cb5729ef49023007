"""A board's pattern of states."""

import io

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from risbeam.files.boards import Board
from risbeam.report.styles import RC_PARAMS
from risbeam.report.wording import wrapped

# The most cells along a side that have room for a number each.
MAX_LABELLED = 20


def board_png(board: Board, title: str) -> bytes:
    rows, columns = board.cells.shape
    with rc_context(RC_PARAMS | {"axes.grid": False}):
        height = 0.8 + float(np.clip(3 * rows / columns, 0.6, 4))
        figure = Figure(figsize=(4.8, height), layout="constrained")
        panel = figure.subplots()
        if board.level is None:
            image = panel.imshow(board.cells, cmap="twilight", vmin=0, vmax=360)
            figure.colorbar(image, label="phase (degrees)", ticks=range(0, 361, 90))
        else:
            _draw_states(panel, board)
        panel.set(xlabel="column", ylabel="row", title=wrapped(title, 60))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=200, bbox_inches="tight")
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
    entries = [
        Patch(color=colour, label=_state_text(board, state, element))
        for colour, state, element in zip(colours, states, first, strict=True)
    ]
    panel.legend(handles=entries, title="state", loc="center left", bbox_to_anchor=(1, 0.5),
                 frameon=False)  # fmt: skip


def _state_text(board: Board, state: int, element: int) -> str:
    traits = []
    if board.phase is not None:
        traits.append(f"{np.degrees(board.phase.flat[element]):.4g}°")
    if board.amplitude is not None:
        traits.append(f"{20 * np.log10(max(board.amplitude.flat[element], 1e-10)):.1f} dB")
    return ": ".join(filter(None, (str(state), ", ".join(traits))))
