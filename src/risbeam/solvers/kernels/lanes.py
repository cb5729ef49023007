"""A Numba type for 16 numbers that move in step, one in each SIMD lane.

A kernel reads as scalar code and runs 16 starts at once. LLVM's own vectoriser would need every
step written as a loop through memory; this type stays in registers, and LLVM splits it to fit
whatever the processor has. Lanes are real, complex or boolean, in single or double precision, and
a plain number that meets them takes their precision.

No operation has a fast-math flag. Numba optimises an inner function twice, and runs one copy after
compiling and the other after loading its cache, so the two must be made to round alike.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)
from numba.np.numpy_support import from_dtype
from numpy.typing import NDArray

WIDTH = 16
_ALIGNMENT = 64
_INT32 = ir.IntType(32)
# Untyped, because callers leave out the first argument of an intrinsic, the typing context.
_instruction: Any = intrinsic


class LaneArray:
    """Zeroed lanes with up to three axes, which a kernel indexes without bounds checks."""

    def __init__(self, dtype: Any, *shape: int) -> None:
        self.dtype = np.dtype(dtype)
        self.memory = np.zeros(int(np.prod(shape)) * WIDTH + _ALIGNMENT, self.dtype)
        self.address = -(-self.memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
        # Its address, rows and columns: one attribute, as a kernel fetches each by name.
        self.layout = (self.address, *(1, 1, *shape)[-2:])


def real_lanes(values: NDArray[Any], dtype: Any) -> LaneArray:
    """Real `values` (..., WIDTH) as lanes (...)."""
    array = LaneArray(dtype, *values.shape[:-1])
    first = (array.address - array.memory.ctypes.data) // array.dtype.itemsize
    array.memory[first : first + values.size] = values.ravel()
    return array


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.is_complex = isinstance(dtype, types.Complex)
        self.real = dtype.underlying_float if self.is_complex else dtype
        super().__init__(f"Lanes({dtype})")


class _LaneArray(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.item = _Lanes(dtype)
        super().__init__(f"LaneArray({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.real).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.ArrayType(vector, 2) if lanes.is_complex else vector)


@register_model(_LaneArray)
class _LaneArrayModel(models.StructModel):
    def __init__(self, manager: Any, array: _LaneArray) -> None:
        sizes = [("rows", types.int64), ("columns", types.int64)]
        super().__init__(manager, array, [("address", types.CPointer(array.item)), *sizes])


@typeof_impl.register(LaneArray)
def _type_of_array(array: LaneArray, _: Any) -> _LaneArray:
    return _LaneArray(from_dtype(array.dtype))


@unbox(_LaneArray)
def _unbox_array(kind: _LaneArray, array: Any, call: Any) -> NativeValue:
    native = cgutils.create_struct_proxy(kind)(call.context, call.builder)
    layout = call.pyapi.object_getattr_string(array, "layout")
    for index, name in enumerate(("address", "rows", "columns")):
        value = call.pyapi.long_as_longlong(call.pyapi.tuple_getitem(layout, index))
        if name == "address":
            value = call.builder.inttoptr(value, native.address.type)
        setattr(native, name, value)
    call.pyapi.decref(layout)
    return NativeValue(native._getvalue())


def _common(*kinds: Any) -> _Lanes | None:
    """The type of a mix of lanes and numbers; None for any other mix."""
    lanes = [kind for kind in kinds if isinstance(kind, _Lanes)]
    if not lanes or not all(isinstance(kind, _Lanes | types.Number) for kind in kinds):
        return None
    if any(isinstance(getattr(kind, "dtype", kind), types.Complex) for kind in kinds):
        return _Lanes(types.complex64 if lanes[0].real == types.float32 else types.complex128)
    return lanes[0]


def _repeat(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, WIDTH), None)
    first = builder.insert_element(empty, number, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


def _split(context: Any, builder: Any, value: Any, kind: Any, real: Any) -> list[Any]:
    """Lanes or a number as vectors of `real`: one if it is real, two if it is complex."""
    is_complex = isinstance(getattr(kind, "dtype", kind), types.Complex)
    parts = [builder.extract_value(value, part) for part in (0, 1)] if is_complex else [value]
    if isinstance(kind, _Lanes):
        return parts
    source = kind.underlying_float if is_complex else kind
    return [_repeat(builder, context.cast(builder, part, source, real)) for part in parts]


def _split_each(context: Any, builder: Any, values: Any, kinds: Any, real: Any) -> list[list[Any]]:
    return [_split(context, builder, *side, real) for side in zip(values, kinds, strict=True)]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _padded(parts: list[Any], length: int) -> list[Any]:
    return parts + [ir.Constant(parts[0].type, None)] * (length - len(parts))


def _call_llvm(name: str, builder: Any, *vectors: Any) -> Any:
    vector = vectors[0].type
    full_name = f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector, [vector] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), vectors)


def _dot(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """ab + cd, with a fused multiply-add where the processor has one."""
    return _call_llvm("fmuladd", builder, a, b, builder.fmul(c, d))


def _add(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    sums = [builder.fadd(a, b) for a, b in zip(left, right, strict=False)]
    return sums + left[len(sums) :] + right[len(sums) :]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return _add(builder, left, [builder.fneg(part) for part in right])


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    if len(left) == 1 or len(right) == 1:
        return [builder.fmul(a, b) for a in left for b in right]
    (a, b), (c, d) = left, right
    return [_dot(builder, a, c, builder.fneg(b), d), _dot(builder, a, d, b, c)]


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    (real_divisor,) = right
    return [builder.fdiv(part, real_divisor) for part in left]


def _greater(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fcmp_ordered(">", *left, *right)]


def _less(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return _greater(builder, right, left)


def _define_operator(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    def typer(left: Any, right: Any) -> _Lanes | None:
        common = _common(left, right)
        return _Lanes(types.boolean) if common and emit in (_greater, _less) else common

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        real = next(kind.real for kind in call.args if isinstance(kind, _Lanes))
        sides = _split_each(context, builder, values, call.args, real)
        return _join(builder, emit(builder, *sides))

    type_callable(symbol)(lambda _: typer)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *pair)(lower)


for _symbols, _emit in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), _divide),
    ((operator.gt,), _greater),
    ((operator.lt,), _less),
):
    for _symbol in _symbols:
        _define_operator(_symbol, _emit)


@type_callable(operator.getitem)
def _type_of_item(_: Any) -> Callable[..., Any]:
    def typer(source: Any, index: Any) -> Any:
        if isinstance(source, _Lanes):
            return source.dtype
        return source.item if isinstance(source, _LaneArray) else None

    return typer


@type_callable(operator.setitem)
def _type_of_assignment(_: Any) -> Callable[..., Any]:
    return lambda array, index, value: types.none if isinstance(array, _LaneArray) else None


def _item_address(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array = cgutils.create_struct_proxy(call.args[0])(context, builder, values[0])
    is_tuple = isinstance(call.args[1], types.BaseTuple)
    offset, *later = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    for index, size in zip(later, (array.rows, array.columns)[2 - len(later) :], strict=True):
        offset = builder.add(builder.mul(offset, size), index)
    return builder.gep(array.address, [offset])


@lower_builtin(operator.getitem, _LaneArray, types.Any)
def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_item_address(context, builder, call, values), align=_ALIGNMENT)


@lower_builtin(operator.setitem, _LaneArray, types.Any, types.Any)
def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    item = call.args[0].item
    parts = _padded(
        _split(context, builder, values[2], call.args[2], item.real), 1 + item.is_complex
    )
    address = _item_address(context, builder, call, values)
    builder.store(_join(builder, parts), address, align=_ALIGNMENT)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _Lanes, types.Integer)
def _one_lane(context: Any, builder: Any, call: Any, values: Any) -> Any:
    lanes = call.args[0]
    parts = _split(context, builder, values[0], lanes, lanes.real)
    numbers = [builder.extract_element(part, values[1]) for part in parts]
    return cgutils.make_anonymous_struct(builder, numbers) if lanes.is_complex else numbers[0]


def _unary(emit: Callable[..., list[Any]], stays_complex: bool = False) -> Any:
    def define(_: Any, lanes: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            parts = _split(context, builder, values[0], lanes, lanes.real)
            return _join(builder, emit(builder, *parts))

        return (lanes if stays_complex else _Lanes(lanes.real))(lanes), lower

    return _instruction(define)


real = _unary(lambda builder, x, y: [x])
imag = _unary(lambda builder, x, y: [y])
conj = _unary(lambda builder, x, y: [x, builder.fneg(y)], stays_complex=True)
abs2 = _unary(lambda builder, x, y: [_dot(builder, x, x, y, y)])
sqrt = _unary(lambda builder, x: [_call_llvm("sqrt", builder, x)])
# One call to the C library for each lane: keep these out of inner loops.
log = _unary(lambda builder, x: [_call_llvm("log", builder, x)])
exp = _unary(lambda builder, x: [_call_llvm("exp", builder, x)])


@_instruction
def pair(_: Any, x: Any, y: Any) -> Any:
    """x + jy, from real lanes."""
    result = _Lanes(types.complex64 if x.real == types.float32 else types.complex128)
    return result(x, y), lambda context, builder, call, values: _join(builder, list(values))


@_instruction
def add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total + left * right` in complex lanes, as four fused multiply-adds."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (x, y), (a, b), (c, d) = _split_each(context, builder, values, call.args, total.real)
        fused = partial(_call_llvm, "fmuladd", builder)
        parts = [fused(a, c, fused(builder.fneg(b), d, x)), fused(a, d, fused(b, c, y))]
        return _join(builder, parts)

    return total(total, left, right), lower


@_instruction
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """A choice in each lane. At least one side must be lanes."""
    result: Any = _common(chosen, otherwise)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        choices = _split_each(context, builder, values[1:], call.args[1:], result.real)
        sides = [_padded(parts, 1 + result.is_complex) for parts in choices]
        return _join(builder, [builder.select(values[0], *two) for two in zip(*sides, strict=True)])

    return result(mask, chosen, otherwise), lower


@_instruction
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@_instruction
def filled(_: Any, array: Any, number: Any) -> Any:
    """`number` in every lane, with the type of the items of `array`."""
    item = array.item

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        parts = _split(context, builder, values[1], call.args[1], item.real)
        return _join(builder, _padded(parts, 1 + item.is_complex))

    return item(array, number), lower


@_instruction
def uniform(_: Any, array: Any, counter: Any) -> Any:
    """Real lanes in [0, 1), in the precision of `array`, that depend on `counter` alone."""
    result = _Lanes(array.item.real)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        def constant(number: int) -> Any:
            return _repeat(builder, _INT32(number))

        first = builder.mul(_repeat(builder, builder.trunc(values[1], _INT32)), constant(WIDTH))
        bits = builder.add(first, ir.Constant(first.type, list(range(WIDTH))))
        # The constants of MurmurHash3's finaliser, by Austin Appleby.
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
            bits = builder.xor(bits, builder.lshr(bits, constant(shift)))
            bits = builder.mul(bits, constant(factor))
        whole = builder.sitofp(builder.lshr(bits, constant(8)), context.get_value_type(result))
        return builder.fmul(whole, _repeat(builder, whole.type.element(2.0**-24)))

    return result(array, types.int64), lower
