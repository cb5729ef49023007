"""Files whose elements are numbered down the columns. Inside risbeam they run along the rows."""

from torch import Tensor

from risbeam.physics.scoring import Solution
from risbeam.physics.surface import array_width

OF_ELEMENTS = ("phase", "level", "amplitude", "phase_through", "amplitude_through")
# In a solution file whose elements run down the columns.
BY_COLUMNS = "elements_by_columns"


def to_row_order(values: Tensor, columns: int | None, axis: int = 1) -> Tensor:
    """Renumber elements that run down the `columns`. With None they run along the rows already."""
    if columns is None:
        return values
    by_column = values.unflatten(axis, (array_width(values.shape[axis], columns), -1))
    return by_column.transpose(axis, axis + 1).flatten(axis, axis + 1).contiguous()


def to_column_order(values: Tensor, columns: int | None, axis: int = 1) -> Tensor:
    """The inverse of `to_row_order`."""
    rows = columns and values.shape[axis] // array_width(values.shape[axis], columns)
    return to_row_order(values, rows, axis)


def to_file_order(solution: Solution[Tensor], columns: int | None) -> Solution[Tensor]:
    """`to_column_order`, for all that a solution has for each element."""
    own = {k: v for k in OF_ELEMENTS if (v := getattr(solution, k)) is not None}
    return solution._replace(**{k: to_column_order(v, columns) for k, v in own.items()})
