"""The few operations that numba has no words for, written as LLVM instructions."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from catcube.engine.kernels.compiling import intrinsic

LANES = 8
_SET_LANES = b"".join(
    bytes(lane for lane in range(LANES) if mask >> lane & 1).ljust(LANES, b"\0") for mask in range(1 << LANES)
)
"""For each mask, the lanes that it has."""


@intrinsic
def bits_of(_typing: Any, _value: Any) -> Any:
    """The bits of a float32, as an int32."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), build


@intrinsic
def float_of(_typing: Any, _bits: Any) -> Any:
    """The float32 that has these bits."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), build


@intrinsic
def fma(_typing: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a × b + c in float32, rounded once. Asked for by name, it has the same bits on every processor."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float32(types.float32, types.float32, types.float32), build


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, of: Any) -> Any:
    """A pointer to a value of the type `of` that begins at an index of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


@intrinsic
def prefetch(_typing: Any, array: Any, _index: Any) -> Any:
    """Asks memory for the element at a flat index, without waiting for it."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values, index = arguments
        pointer, word = address(context, builder, array, values, index, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        to_read, keep_near, as_data = word(0), word(3), word(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, to_read, keep_near, as_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), build


def shuffled(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen))


@intrinsic
def fill_lanes(_typing: Any, target: Any, _at: Any, _first: Any, _step: Any) -> Any:
    """Writes first, first + step, ... into `LANES` 32-bit integers."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first, step = (splat(builder, builder.trunc(value, ir.IntType(32))) for value in arguments[2:])
        values = builder.add(first, builder.mul(step, ir.Constant(first.type, list(range(LANES)))))
        builder.store(values, address(context, builder, target, arguments[0], arguments[1], first.type), align=4)
        return context.get_dummy_value()

    return types.void(target, types.int64, types.int64, types.int64), build


@intrinsic
def cubics_of_lanes(_typing: Any, table: Any, pieces: Any, places: Any, _at: Any) -> Any:
    """Replaces `LANES` places by the cubics of their pieces, each a row of four float32 in `table`."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        single, at = ir.FloatType(), arguments[3]
        rows = []
        for lane in range(LANES):
            piece = builder.load(
                address(context, builder, pieces, arguments[1], builder.add(at, at.type(lane)), ir.IntType(32))
            )
            start = builder.shl(builder.zext(piece, at.type), at.type(2))
            rows.append(
                builder.load(address(context, builder, table, arguments[0], start, ir.VectorType(single, 4)), align=4)
            )
        # Two 4 × 4 transposes side by side, in the steps that vector units have instructions for.
        a, b, c, d = (shuffled(builder, rows[i], rows[i + 4], range(8)) for i in range(4))
        low, high = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
        halves = [(shuffled(builder, a, b, order), shuffled(builder, c, d, order)) for order in (low, high)]
        orders = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
        *coefficients, value = (shuffled(builder, *pair, order) for pair in halves for order in orders)
        target = address(context, builder, places, arguments[2], at, value.type)
        place = builder.load(target, align=4)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(value.type, [value.type] * 3), "llvm.fma.v8f32"
        )
        for coefficient in reversed(coefficients):
            value = builder.call(fused, [value, place, coefficient])
        builder.store(value, target, align=4)
        return context.get_dummy_value()

    return types.void(table, pieces, places, types.int64), build


@intrinsic
def append_above(_typing: Any, values: Any, _at: Any, _level: Any, places: Any, _found: Any) -> Any:
    """Lists those of `LANES` values that are above a level, from `places[found]` on, and returns their number.

    It writes `LANES` places, however few are wanted.
    """

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        at, level, found = arguments[1], arguments[2], arguments[4]
        byte, word, doubles = ir.IntType(8), ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)
        stored = ir.VectorType(context.get_value_type(values.dtype), LANES)
        loaded = builder.load(address(context, builder, values, arguments[0], at, stored), align=4)
        wide = loaded if stored == doubles else builder.fpext(loaded, doubles)
        mask = builder.zext(builder.bitcast(builder.fcmp_ordered(">", wide, splat(builder, level)), byte), at.type)
        table = context.insert_const_bytes(builder.module, _SET_LANES, "set_lanes")
        lanes = builder.gep(table, [builder.mul(mask, at.type(LANES))])
        lanes = builder.load(builder.bitcast(lanes, ir.VectorType(byte, LANES).as_pointer()), align=1)
        listed = builder.add(builder.zext(lanes, ir.VectorType(word, LANES)), splat(builder, builder.trunc(at, word)))
        builder.store(listed, address(context, builder, places, arguments[3], found, listed.type), align=4)
        return builder.ctpop(mask)

    is_contiguous = values.layout == places.layout == "C"
    return (types.int64(values, types.int64, types.float64, places, types.int64), build) if is_contiguous else None


def splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return shuffled(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), empty, [0] * lanes)


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        vector = combine(*(shuffled(builder, vector, vector, range(at, at + width)) for at in (0, width)))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _over_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The sum and the largest of a run of values; with a retention and a limit, the sum is that of the layer.

    Eight float64 partial sums are folded in a fixed order. That is as fast as a fast-math
    reduction, yet the same on any processor. The array must be readable for `LANES` values past the run.
    """
    kind, (start, count, *layer) = signature.args[0], arguments[1:]
    stored, doubles = (
        ir.VectorType(element, LANES) for element in (context.get_value_type(kind.dtype), ir.DoubleType())
    )
    lane, lowest = (
        ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(range(LANES))),
        ir.Constant(stored, [float("-inf")] * LANES),
    )
    total, largest = (cgutils.alloca_once_value(builder, first) for first in (ir.Constant(doubles, None), lowest))

    def larger(a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    def widen(value: Any, to: Any) -> Any:
        return value if value.type == to else builder.fpext(value, to)

    def add(done: Any, inside: Any = None) -> None:
        loaded = builder.load(address(context, builder, kind, arguments[0], builder.add(start, done), stored), align=4)
        kept = loaded if inside is None else builder.select(inside, loaded, lowest)
        builder.store(larger(kept, builder.load(largest)), largest)
        if layer:
            retention, limit = (
                splat(builder, context.cast(builder, layer[0], types.float64, kind.dtype)),
                splat(builder, layer[1]),
            )
            excess = builder.fsub(widen(larger(kept, retention), doubles), widen(retention, doubles))
            added = builder.select(builder.fcmp_ordered("<", excess, limit), excess, limit)
        else:
            zeros = ir.Constant(stored, None)
            added = widen(loaded if inside is None else builder.select(inside, loaded, zeros), doubles)
        builder.store(builder.fadd(builder.load(total), added), total)

    whole = builder.and_(count, count.type(-LANES))
    with cgutils.for_range_slice(builder, count.type(0), whole, count.type(LANES)) as (done, _):
        add(done)
    add(whole, builder.icmp_signed("<", lane, splat(builder, builder.trunc(builder.sub(count, whole), ir.IntType(32)))))
    top = widen(_fold(builder, builder.load(largest), larger), ir.DoubleType())
    return context.make_tuple(builder, signature.return_type, [_fold(builder, builder.load(total), builder.fadd), top])


@intrinsic
def total_of_run(_typing: Any, values: Any, _start: Any, _count: Any) -> Any:
    return types.UniTuple(types.float64, 2)(values, types.int64, types.int64), _over_run


@intrinsic
def layer_of_run(_typing: Any, values: Any, _start: Any, _count: Any, _retention: Any, _limit: Any) -> Any:
    return types.UniTuple(types.float64, 2)(values, types.int64, types.int64, types.float64, types.float64), _over_run
