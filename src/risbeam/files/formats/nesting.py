"""Structs, groups, cells and lists, flattened into arrays with dotted names."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from risbeam.files.faults import FileFault, cause_of
from risbeam.files.spellings import plain_path
from risbeam.files.variables import EMPTY, STRUCT, Numeric, Other, Variable, from_memory

MAX_DEPTH, MAX_VARIABLES, MAX_CELLS = 8, 10_000, 1_000_000
# Unlike cells, as in {G, Hr, Hd}, get a name each if they are this few.
MAX_NUMBERED_CELLS = 16
# What must be loaded whole counts as one cell for so many bytes.
BYTES_PER_CELL = 2**14


class Struct(NamedTuple):
    """A struct, a group or a dictionary, whose members are looked at only on demand."""

    members: Mapping[str, Callable[[], "Node"]]


class Cells(NamedTuple):
    """A cell or struct array, whose axes go last, or a Python list, whose axis goes first.

    `item` takes a flat index, in MATLAB's order for the former and in NumPy's for the latter.
    """

    shape: tuple[int, ...]
    item: Callable[[int], "Node"]
    usual_end: str = "last"
    stored_bytes: int = 0


Node = Variable | Struct | Cells


def node_of(value: Any, usual_end: str = "first") -> Node:
    """From what `torch.load` or `scipy.io.loadmat` gives."""
    if isinstance(value, np.void) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, dict) and value:
        return Struct({str(key): partial(node_of, v, usual_end) for key, v in value.items()})
    if isinstance(value, list | tuple):
        return Cells((len(value),), lambda index: node_of(value[index]), "first")
    if isinstance(value, np.ndarray) and value.dtype.hasobject and usual_end == "last":
        items = np.asarray(value).ravel("F")
        return Cells(value.shape, lambda index: node_of(items[index], "last"))
    return from_memory(value, usual_end)


@dataclass
class Flattener:
    """`asked` are names with which the user may choose one cell, as in data.2.channel.

    `cells` is how many more may be looked into.
    """

    asked: Collection[str] = ()
    cells: int = MAX_CELLS

    def __post_init__(self) -> None:
        self._names: set[str] = set()
        self._steps = [plain_path(name) for name in self.asked]

    def flatten(self, name: str, look: Callable[[], Node], depth: int = 0) -> dict[str, Variable]:
        """Every array in what `look` gives, by its dotted name."""
        try:
            node = look()
            if isinstance(node, Numeric | Other):
                return {name: node}
            if depth > MAX_DEPTH or (depth == MAX_DEPTH and isinstance(node, Struct)):
                raise FileFault(f"nested over the limit of {MAX_DEPTH} levels")
            if isinstance(node, Cells):
                # Each MATLAB struct is also an array of one.
                return self._of_cells(name, node, depth + (math.prod(node.shape) > 1))
            members = {f"{name}.{key}": member for key, member in node.members.items()}
            self._names.update(members)
            if len(self._names) > MAX_VARIABLES:
                raise FileFault(f"over the limit of {MAX_VARIABLES:,} variables in one file")
            parts = (self.flatten(path, member, depth + 1) for path, member in members.items())
            return {name: STRUCT} | {k: v for part in parts for k, v in part.items()}
        # What cannot be looked into matters only if it turns out to be wanted.
        except Exception as error:
            return {name: Other(f"not read: {cause_of(error)}", unread=True)}

    def _of_cells(self, name: str, cells: Cells, depth: int) -> dict[str, Variable]:
        """Like arrays make one array. Cells count from 1, and the items of a list from 0."""
        count, first = math.prod(cells.shape), int(cells.usual_end == "last")
        if count <= 0:
            return {name: EMPTY}
        if (cost := max(count - 1, cells.stored_bytes // BYTES_PER_CELL)) > self.cells:
            raise FileFault(f"over the limit of {MAX_CELLS:,} cells in one file")
        self.cells -= cost
        items = [self.flatten(name, partial(cells.item, i), depth) for i in range(count)]
        flat = {key: _stack([item.get(key) for item in items], cells) for key in items[0]}
        leaf = plain_path(name)[-1]
        chosen = {b for path in self._steps for a, b in pairwise(path) if a == leaf}
        numbers = {int(step) for step in chosen if step.isdecimal()}
        if UNLIKE in flat.values() and count <= MAX_NUMBERED_CELLS:
            numbers = set(range(first, first + count))
        for number in sorted(n for n in numbers if 0 <= n - first < count):
            flat |= self.flatten(f"{name}.{number}", partial(cells.item, number - first), depth)
        return flat


UNLIKE = Other("a cell array whose items differ in shape or kind; choose one, as in NAME.1")


def _stack(items: list[Variable | None], cells: Cells) -> Variable:
    first, arrays = items[0], [item for item in items if isinstance(item, Numeric)]
    if first and (len(items) == 1 or (not arrays and len(set(items)) == 1)):
        return first
    if len(arrays) < len(items) or len({array.shape for array in arrays}) > 1:
        return UNLIKE
    inner, outer = arrays[0].shape, tuple(length for length in cells.shape if length > 1)
    shape, axis, order = (outer + inner, 0, "C")
    if cells.usual_end == "last":
        shape, axis, order = (inner + outer, -1, "F")

    def open_values() -> Any:
        whole: Any = np.stack([array.read(()) for array in arrays], axis)
        return whole.reshape(shape, order=order).__getitem__

    dtype = np.result_type(*{array.dtype for array in arrays})
    return Numeric(shape, dtype, open_values, cells.usual_end, from_cells=True)
