"""Files whose elements are numbered down the columns. Inside risbeam they run along the rows."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from risbeam.physics.surfaces import array_width

# The axis of the elements, in each array that has one.
OF_SOLUTIONS = ("phase", "level", "amplitude", "phase_through", "amplitude_through")
ELEMENT_AXES = dict.fromkeys(("G", "cascade", *OF_SOLUTIONS), 1) | {"Hr": 2}
# In a solution file whose elements run down the columns.
BY_COLUMNS = "elements_by_columns"


def to_row_order(values: Tensor, columns: int | None, axis: int = 1) -> Tensor:
    """Renumber elements that run down the `columns`. With None they run along the rows already."""
    if columns is None:
        return values
    by_column = values.unflatten(axis, (array_width(values.shape[axis], columns), -1))
    return by_column.transpose(axis, axis + 1).flatten(axis, axis + 1).contiguous()


def to_file_order(arrays: Mapping[str, np.ndarray], columns: int | None) -> dict[str, np.ndarray]:
    """The inverse of `to_row_order`, for the named arrays of channels or of a solution."""
    ordered = dict(arrays)
    for name in ordered.keys() & ELEMENT_AXES if columns else ():
        elements = ordered[name].shape[ELEMENT_AXES[name]]
        down = np.arange(elements).reshape(-1, array_width(elements, columns)).T.ravel()
        ordered[name] = ordered[name].take(down, ELEMENT_AXES[name])
    return ordered
