"""Short vectors for numba's kernels, where its own vectoriser would choose wide words or leave a loop alone.

They become LLVM's generic vectors, so any CPU runs them, in as many of its registers as they need. Operators work lane
by lane and never widen: an int16 product wraps. A number on the right of an operator stands in every lane.
Nothing here checks bounds, and `index` counts the entries of a contiguous array of any shape.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from reference.arrays import Array

_I32 = ir.IntType(32)
_CACHE_LINE_BYTES = 64


class Lanes(types.Type):
    """This is numba's type for a vector of `count` values of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    number = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(context.get_value_type(wanted)(None), number, _I32(0))
    return _pick(builder, first, [0] * wanted.count)


def _resized(builder: Any, vector: Any, bits: int) -> Any:
    """Return the vector with lanes of so many `bits`.

    A flag becomes 0 or 1, and an integer keeps its sign.
    """
    width = vector.type.element.width
    wanted = ir.VectorType(ir.IntType(bits), vector.type.count)
    return (builder.zext if width == 1 else builder.sext if width < bits else builder.trunc)(vector, wanted)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Return the `count` entries of an array from `index` on, as lanes. `count` must be a constant."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    if array.is_c_contig and isinstance(count, types.IntegerLiteral):
        return Lanes(array.dtype, count.literal_value)(array, index, count), emit
    return None


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes into an array of the same dtype, from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _resized(builder, arguments[2], 8) if lanes.dtype == types.boolean else arguments[2]
        builder.store(vector, _address(context, builder, signature, arguments, vector.type), align=1)

    return (types.void(array, index, lanes), emit) if array.is_c_contig and array.dtype == lanes.dtype else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an entry to be brought into the second-level cache. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return types.void(array, index), emit


@intrinsic(prefer_literal=True)
def zeros(_: Any, dtype: Any, count: Any) -> Any:
    """Return `count` lanes of zero. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = Lanes(dtype.instance_type, count.literal_value)
    return kind(dtype, count), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def cast(_: Any, lanes: Any, dtype: Any) -> Any:
    """Convert the lanes to another signed integer type."""
    kind = Lanes(dtype.instance_type, lanes.count)
    return kind(lanes, dtype), lambda _, builder, __, arguments: _resized(builder, arguments[0], kind.dtype.bitwidth)


@intrinsic
def view(_: Any, lanes: Any, dtype: Any) -> Any:
    """Return the same bits as lanes of another width."""
    kind = Lanes(dtype.instance_type, lanes.count * lanes.dtype.bitwidth // dtype.instance_type.bitwidth)
    return kind(lanes, dtype), lambda context, builder, _, given: builder.bitcast(
        given[0], context.get_value_type(kind)
    )


@intrinsic
def where(_: Any, flags: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes whose flag is set, and `other` in the rest. One of the two may be a number."""
    kind = chosen if isinstance(chosen, Lanes) else other

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = (_as_lanes(context, builder, arguments[side], signature.args[side], kind) for side in (1, 2))
        return builder.select(arguments[0], *sides)

    return kind(flags, chosen, other), emit


@intrinsic
def as_bits(_: Any, flags: Any) -> Any:
    """Pack up to 64 flags in one word, with the first lane lowest."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(flags.count)), ir.IntType(64))

    return types.int64(flags), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of integer lanes, in their own word."""
    name = f"llvm.vector.reduce.add.v{lanes.count}i{lanes.dtype.bitwidth}"
    return lanes.dtype(lanes), lambda _, builder, __, given: _call(builder, name, given[0].type.element, given[0])


@intrinsic
def add_pairs(_: Any, lanes: Any) -> Any:
    """Return half as many lanes, each the sum of two neighbours.

    After a product of widened int16, CPUs do both at once.
    """

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.add(*(_pick(builder, arguments[0], range(first, lanes.count, 2)) for first in (0, 1)))

    return Lanes(lanes.dtype, lanes.count // 2)(lanes), emit


@intrinsic
def rounded_product(_: Any, left: Any, right: Any) -> Any:
    """Return ``(left * right + 2**14) >> 15`` for 32 lanes of int16.

    x86 has an instruction for it that LLVM does not find.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        if "+avx512bw" in features:
            return _call(builder, "llvm.x86.avx512.pmul.hr.sw.512", arguments[0].type, *arguments)
        if "+avx2" in features:
            halves = ([_pick(builder, factor, range(first, first + 16)) for factor in arguments] for first in (0, 16))
            low, high = (_call(builder, "llvm.x86.avx2.pmul.hr.sw", half[0].type, *half) for half in halves)
            return builder.shuffle_vector(low, high, ir.VectorType(_I32, 32)(list(range(32))))
        product = builder.mul(*(_resized(builder, factor, 32) for factor in arguments))
        rounded = builder.ashr(builder.add(product, product.type([1 << 14] * 32)), product.type([15] * 32))
        return _resized(builder, rounded, 16)

    return (left(left, right), emit) if left == right == Lanes(types.int16, 32) else None


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    """Return the square root of each lane."""
    name = f"llvm.sqrt.v{lanes.count}f{lanes.dtype.bitwidth}"
    return lanes(lanes), lambda _, builder, __, given: _call(builder, name, given[0].type, given[0])


def _define(symbol: Any, on_integers: Callable[..., Any], on_floats: str | None = None, flags: bool = False) -> None:
    def typer(left: Any, right: Any) -> Lanes | None:
        if isinstance(left, Lanes) and (right == left or isinstance(right, types.Number)):
            return Lanes(types.boolean, left.count) if flags else left
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.args[0]
        right = _as_lanes(context, builder, arguments[1], signature.args[1], kind)
        if on_floats and isinstance(kind.dtype, types.Float):
            return getattr(builder, on_floats)(arguments[0], right, flags=["contract"])
        return on_integers(builder, arguments[0], right)

    type_callable(symbol)(lambda _: typer)
    lower_builtin(symbol, Lanes, types.Any)(emit)


_define(operator.add, ir.IRBuilder.add, "fadd")
_define(operator.sub, ir.IRBuilder.sub, "fsub")
_define(operator.mul, ir.IRBuilder.mul, "fmul")
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.ashr)
_define(operator.gt, lambda builder, left, right: builder.icmp_signed(">", left, right), flags=True)
_define(operator.lt, lambda builder, left, right: builder.icmp_signed("<", left, right), flags=True)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an array of zeros that starts on a cache line.

    A vector that straddles two lines takes twice as long to load or store.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)


def padded(values: Array, multiple: int, dtype: DTypeLike) -> Array:
    """Return an aligned copy, with zeros after each row up to a multiple of so many entries."""
    length = values.shape[-1]
    result = aligned_zeros((*values.shape[:-1], length + -length % multiple), dtype)
    result[..., :length] = values
    return result
