"""One sample of a solution as the rows and columns of a board."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risbeam.errors import require
from risbeam.files.atomic import write_text
from risbeam.files.axes import SampleReader, place_letters, with_samples
from risbeam.files.element_order import BY_COLUMNS
from risbeam.files.faults import FileFault, blame
from risbeam.files.finding import NamedArray, contents, find_array
from risbeam.files.formats.listing import list_variables
from risbeam.physics.surface import array_width

THROUGH = ("phase_through", "amplitude_through")


class Board(NamedTuple):
    """Each is (rows, columns), or None if the solution lacks it. `phase` is in radians."""

    level: np.ndarray | None
    phase: np.ndarray | None
    amplitude: np.ndarray | None

    @property
    def cells(self) -> np.ndarray:
        """The levels, or for continuous phases the phases in degrees."""
        if self.level is not None:
            return self.level.astype(int)
        assert self.phase is not None
        return np.degrees(self.phase).round(3) % 360


class BoardReading(NamedTuple):
    """`columns` and `order` are None if neither `board` nor `solve` was given them.

    `left_out` names the variables that an active or a STAR surface needs besides the board.
    """

    board: Board
    columns: int | None
    order: str | None
    left_out: list[str]


def read_board(
    path: Path, sample: int, columns: int | None, order: str | None = None
) -> BoardReading:
    require(order in (None, "rows", "columns"), "file.element_order", "rows or columns", order)
    with ExitStack() as resources, blame(path):
        variables = list_variables(path, resources)
        if not columns:
            stored = find_array(variables, "columns")
            columns = int(_rows(stored, 0, 1)[0, 0]) if stored else None
        if find_array(variables, BY_COLUMNS):
            require(order != "rows", "file.element_order", "columns, as it was for `solve`", order)
            order = "columns"
        require(
            order != "columns" or bool(columns), "system.columns", "given with this order", None
        )
        level, phase, amplitude = (find_array(variables, role) for role in Board._fields)
        if not (level or phase):
            raise FileFault(f"variable level (or phase) is missing; found {contents(variables)}")
        found = level, phase, amplitude
        board = Board(*(_rows(one, sample, columns, order) if one else None for one in found))
        if len({part.shape for part in board if part is not None}) > 1:
            raise FileFault("level, phase and amplitude must have one shape")
        if board.level is not None and ((board.level % 1 != 0) | (board.level < 0)).any():
            raise FileFault("variable level: must hold whole numbers from 0")
        left_out = [name for name in THROUGH if find_array(variables, name)]
        if amplitude and (left_out or _has_own_gains(board)):
            # The picture gives one amplitude for each state.
            board, left_out = board._replace(amplitude=None), ["amplitude", *left_out]
        return BoardReading(board, columns, order, left_out)


def write_board(path: Path, board: Board) -> None:
    """Write its `cells` as CSV."""
    write_text(path, "".join(",".join(f"{cell:g}" for cell in row) + "\n" for row in board.cells))


def _has_own_gains(board: Board) -> bool:
    """On a passive surface, an element's amplitude follows from its state."""
    assert board.amplitude is not None
    if board.level is None:
        return bool(board.amplitude.max() > 1 + 1e-6)
    by_state = (board.amplitude[board.level == state] for state in np.unique(board.level))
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
    return values.reshape(
        -1, array_width(elements, columns), order="F" if order == "columns" else "C"
    )
