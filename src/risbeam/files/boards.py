"""One sample of a solution as the rows and columns of a board."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risbeam.errors import require
from risbeam.files.axes import Array
from risbeam.files.faults import FileFault
from risbeam.files.finding import find_array, require_array
from risbeam.files.formats.listing import variables_of
from risbeam.files.options import SAMPLES, SETTING, ReadOptions
from risbeam.files.settings import down_columns, settings_in
from risbeam.files.variables import Numeric
from risbeam.physics.surfaces import array_width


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
    path: Path, sample: int, columns: int | None, options: ReadOptions
) -> tuple[Board, int | None, dict[str, np.ndarray]]:
    """The board; its width, if `board` or `solve` was given one; and what else an active or a
    STAR surface needs, by name, with phases in degrees."""
    with variables_of(path) as variables:
        if not columns and isinstance(stored := variables.get("columns"), Numeric):
            columns = int(np.ravel(stored.read(()))[0])
        agrees = options.element_order != "rows" or not down_columns(settings_in(variables))
        require(agrees, "file.element_order", "columns, as it was for `solve`", "rows")
        if "scattering" in variables and not find_array(variables, *SETTING):
            raise FileFault("`board` shows each element's state, and surface=connected has none")
        require_array(variables, "level", "phase")
        down = options.element_order == "columns" and (columns or options.down_columns)
        arrays = filter(None, (find_array(variables, role) for role in SETTING))
        parts = {one.role: _rows(one, sample, columns, bool(down)) for one in arrays}
        if len({part.shape for part in parts.values()}) > 1:
            raise FileFault(f"{', '.join(parts)} must have one shape")
        board = Board(*(parts.pop(role, None) for role in Board._fields))
        if board.level is not None and ((board.level % 1 != 0) | (board.level < 0)).any():
            raise FileFault("variable level: must hold whole numbers from 0")
    more = {role: _degrees(part) if "phase" in role else part for role, part in parts.items()}
    if board.amplitude is not None and (more or _has_own_gains(board.amplitude, board.level)):
        # The picture gives one amplitude for each state.
        return board._replace(amplitude=None), columns, {"amplitude": board.amplitude} | more
    return board, columns, more


def _degrees(phase: Any) -> np.ndarray:
    return np.asarray(np.degrees(phase).round(3) % 360)


def _has_own_gains(amplitude: np.ndarray, level: np.ndarray | None) -> bool:
    """On a passive surface, an element's amplitude follows from its state."""
    if level is None:
        return bool(amplitude.max() > 1 + 1e-6)
    by_state = (amplitude[level == state] for state in np.unique(level))
    return not all(np.allclose(each, each[0]) for each in by_state)


def _rows(array: Array, sample: int, columns: int | None, down: bool) -> np.ndarray:
    placed = array.fitted({SAMPLES: 1}) or array.fitted({})
    if not placed or array.stored.is_complex:
        raise array.fault("must be real, with axes for samples and elements")
    samples = placed.size(SAMPLES)
    require(0 <= sample < samples, "sample", f"from 0 to {samples - 1}", sample)
    values = placed.read(float, None, sample, sample + 1)
    return values.reshape(-1, array_width(values.size, columns), order="F" if down else "C")
