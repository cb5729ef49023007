"""One sample of a solution as the rows and columns of a board."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risbeam.errors import require
from risbeam.files.atomic import write_text
from risbeam.files.axes import SampleReader, place_letters, with_samples
from risbeam.files.element_order import BY_COLUMNS
from risbeam.files.faults import FileFault, blame
from risbeam.files.finding import NamedArray, contents, find_array
from risbeam.files.formats.listing import list_variables
from risbeam.physics.surfaces import array_width

THROUGH = ("phase_through", "amplitude_through")


class Board(NamedTuple):
    """Each is (rows, columns), or None if the solution lacks it. `phase` is in radians."""

    level: np.ndarray | None
    phase: np.ndarray | None
    amplitude: np.ndarray | None

    @property
    def cells(self) -> np.ndarray:
        """The levels, or for continuous phases the phases in degrees."""
        return _degrees(self.phase) if self.level is None else self.level.astype(int)


def read_board(
    path: Path, sample: int, columns: int | None, order: str | None = None
) -> tuple[Board, int | None, str | None, dict[str, np.ndarray]]:
    """The board; its width and order, if `board` or `solve` was given them; and what else an
    active or a STAR surface needs, by name, with phases in degrees."""
    require(order in (None, "rows", "columns"), "file.element_order", "rows or columns", order)
    with ExitStack() as resources, blame(path):
        variables = list_variables(path, resources)
        if not columns and (stored := find_array(variables, "columns")):
            columns = int(_rows(stored, 0, 1)[0, 0])
        if find_array(variables, BY_COLUMNS):
            require(order != "rows", "file.element_order", "columns, as it was for `solve`", order)
            order = "columns"
        require(order != "columns" or bool(columns), "system.columns", "given for this order", None)
        found = {role: find_array(variables, role) for role in (*Board._fields, *THROUGH)}
        if not (found["level"] or found["phase"]):
            raise FileFault(f"variable level (or phase) is missing; found {contents(variables)}")
        parts = {role: _rows(one, sample, columns, order) for role, one in found.items() if one}
        if len({part.shape for part in parts.values()}) > 1:
            raise FileFault(f"{', '.join(parts)} must have one shape")
        board = Board(*(parts.pop(role, None) for role in Board._fields))
        if board.level is not None and ((board.level % 1 != 0) | (board.level < 0)).any():
            raise FileFault("variable level: must hold whole numbers from 0")
    more = {role: _degrees(part) if "phase" in role else part for role, part in parts.items()}
    if board.amplitude is not None and (more or _has_own_gains(board.amplitude, board.level)):
        # The picture gives one amplitude for each state.
        board, more = board._replace(amplitude=None), {"amplitude": board.amplitude} | more
    return board, columns, order, more


def write_board(path: Path, board: Board, more: Mapping[str, np.ndarray] | None = None) -> None:
    """Write its `cells` as CSV, and each of `more` beside it, as in board.amplitude.csv."""
    beside = {path.with_suffix(f".{name}.csv"): cells for name, cells in (more or {}).items()}
    for file, cells in ({path: board.cells} | beside).items():
        write_text(file, "".join(",".join(f"{cell:g}" for cell in row) + "\n" for row in cells))


def _degrees(phase: Any) -> np.ndarray:
    return np.asarray(np.degrees(phase).round(3) % 360)


def _has_own_gains(amplitude: np.ndarray, level: np.ndarray | None) -> bool:
    """On a passive surface, an element's amplitude follows from its state."""
    if level is None:
        return bool(amplitude.max() > 1 + 1e-6)
    by_state = (amplitude[level == state] for state in np.unique(level))
    return not all(np.allclose(each, each[0]) for each in by_state)


def _rows(
    named: NamedArray, sample: int, columns: int | None, order: str | None = None
) -> np.ndarray:
    array = named.array
    is_vector = sum(length > 1 for length in array.shape) <= 1
    placed = place_letters(array, "N" if is_vector else with_samples("N", array.usual_end))
    if not placed or array.is_complex:
        raise FileFault(f"variable {named}: must be real, with axes for samples and elements")
    samples, elements = placed[0].size("L"), placed[0].size("N")
    require(0 <= sample < samples, "sample", f"from 0 to {samples - 1}", sample)
    values = SampleReader(array, placed[0], "N").read(sample, sample + 1, np.dtype(np.float64))
    width = array_width(elements, columns)
    return values.reshape(-1, width, order="F" if order == "columns" else "C")
