"""Structs, groups, cells and lists, flattened into arrays with dotted names."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from risbeam.files.faults import (
    MAX_CELLS,
    MAX_DEPTH,
    MAX_FILE_BYTES,
    MAX_NESTED_VARIABLES,
    MIB,
    FileFault,
    cause_of,
    too_deep,
)
from risbeam.files.formats.extents import BLOCK_BYTES, dense_reader, unpack
from risbeam.files.variables import (
    EMPTY,
    Cells,
    Node,
    Numeric,
    Other,
    Packed,
    RegionReader,
    Struct,
    Variable,
    whole_region,
)

# Unlike cells, as in {G, Hr, Hd}, get a name each if they are this few.
MAX_NUMBERED_CELLS = 16


@dataclass
class Allowance:
    """How much more may be looked into. What lies beyond it is listed with the reason."""

    variables: int = MAX_NESTED_VARIABLES
    cells: int = MAX_CELLS
    unpacked_bytes: int = MAX_FILE_BYTES

    @classmethod
    def brief(cls) -> "Allowance":
        """For a file whose links are at its top, so that its other contents cost little."""
        return cls(variables=500, cells=2000, unpacked_bytes=16 * MIB)

    def spend(self, what: str, amount: int) -> None:
        if amount > getattr(self, what):
            limit = getattr(Allowance(), what)
            raise FileFault(f"over the limit of {limit:,} {what.replace('_', ' ')} in one file")
        setattr(self, what, getattr(self, what) - amount)


def flatten(
    nodes: Mapping[str, Node], allowance: Allowance, resources: ExitStack
) -> dict[str, Variable]:
    """Every array by its dotted name. A container is listed too, as what it is."""
    flat: dict[str, Variable] = {}

    def add(name: str, node: Node, depth: int) -> None:
        kind = "" if isinstance(node, Numeric) else node.kind
        try:
            node = _resolve(node, allowance, resources)
            if not isinstance(node, Struct):
                flat[name] = node
                return
            if depth == MAX_DEPTH:
                raise too_deep()
            allowance.spend("variables", len(node.members))
            flat[name] = Other(node.kind)
            for key, member in node.members.items():
                if (path := f"{name}.{key}".lstrip(".")) not in nodes:
                    add(path, member(), depth + 1)
        # What cannot be looked into matters only if it turns out to be wanted.
        except Exception as error:
            flat[name] = Other(f"{kind} that is not read: {cause_of(error)}", unread=True)

    for name, node in nodes.items():
        add(name, node, 0)
    return flat


def _resolve(node: Node, allowance: Allowance, resources: ExitStack) -> Variable | Struct:
    while isinstance(node, Packed):
        allowance.spend("unpacked_bytes", node.size)
        node = node.load()
    for _ in range(MAX_DEPTH):
        if not isinstance(node, Cells):
            assert not isinstance(node, Packed)
            return node
        if min(node.shape) <= 0:
            return EMPTY
        allowance.spend("cells", math.prod(node.shape))
        node = _combine(node, resources)
    raise too_deep()


def _item(cells: Cells, index: int) -> Node:
    item = cells.item(index)
    return item.load() if isinstance(item, Packed) else item


def _combine(cells: Cells, resources: ExitStack) -> Node:
    """Like arrays make one array, like structs a struct of cells, and like cells more cells."""
    count, first = math.prod(cells.shape), _item(cells, 0)
    single_precision, is_complex = True, False
    for index in range(count):
        item = _item(cells, index)
        if _outline(item) != _outline(first):
            kind = f"{cells.kind} whose items 1 and {index + 1} differ in shape or kind"
            if count > MAX_NUMBERED_CELLS:
                return Other(kind)
            start = 1 if cells.usual_end == "last" else 0
            return Struct({str(start + i): partial(cells.item, i) for i in range(count)}, kind)
        if isinstance(item, Numeric):
            single_precision &= item.single_precision
            is_complex |= item.is_complex
    if isinstance(first, Numeric):
        return _stack(cells, first.shape, single_precision, is_complex, resources)
    if isinstance(first, Struct):
        fields = {key: partial(_field, cells, key) for key in first.members}
        return Struct(fields, cells.kind)
    if isinstance(first, Cells):
        return _merge(cells, first.shape)
    return EMPTY if first == EMPTY else Other(f"{cells.kind} that holds no arrays")


def _outline(node: Node) -> object:
    if isinstance(node, Numeric | Cells):
        return type(node), node.shape
    return set(node.members) if isinstance(node, Struct) else node


def _field(structs: Cells, key: str) -> Cells:
    def item(index: int) -> Node:
        struct = _item(structs, index)
        assert isinstance(struct, Struct)
        return struct.members[key]()

    return replace(structs, item=item)


def _merge(outer: Cells, inner_shape: tuple[int, ...]) -> Cells:
    inner_count = math.prod(inner_shape)
    inner_cells = lru_cache(maxsize=1)(partial(_item, outer))

    def item(index: int) -> Node:
        inner = inner_cells(index // inner_count)
        assert isinstance(inner, Cells)
        return inner.item(index % inner_count)

    shape = inner_shape + outer.shape if outer.usual_end == "last" else outer.shape + inner_shape
    return replace(outer, shape=shape, item=item)


def _stack(
    cells: Cells, inner: tuple[int, ...], single: bool, is_complex: bool, resources: ExitStack
) -> Numeric:
    """One array, copied to a temporary file when opened so that no pass parses the cells again."""
    fortran = cells.usual_end == "last"
    outer = tuple(length for length in cells.shape if length > 1)
    shape = inner + outer if fortran else outer + inner
    dtype = np.result_type("f4" if single else "f8", "c8" if is_complex else "f4")

    def blocks() -> Iterator[bytes]:
        for index in range(math.prod(cells.shape)):
            item = _item(cells, index)
            assert isinstance(item, Numeric)
            for values in _slabs(item, -1 if fortran else 0):
                yield np.asarray(values, dtype).tobytes("F" if fortran else "C")

    def open_values() -> RegionReader:
        return dense_reader(unpack(blocks(), resources), dtype, shape, fortran)

    return Numeric(shape, single, open_values, is_complex, cells.usual_end, from_cells=bool(outer))


def _slabs(array: Numeric, axis: int) -> Iterator[np.ndarray]:
    """`array` in pieces along `axis`, as one cell may hold all the samples of a user."""
    read, region = array.open(), list(whole_region(array.shape))
    if not region:
        yield read(())
        return
    length = array.shape[axis]
    step = max(1, BLOCK_BYTES // 16 * length // math.prod(array.shape))
    for start in range(0, length, step):
        region[axis] = slice(start, min(start + step, length))
        yield read(tuple(region))
