"""The few operations that numba has no words for, written as LLVM instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from catcube.engine.kernels.compiling import intrinsic

LANES = 8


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
def copy_four(_typing: Any, source: Any, _from: Any, target: Any, _to: Any) -> Any:
    """Copies four 32-bit words in one instruction."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(array: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            four = ir.VectorType(ir.IntType(32), 4).as_pointer()
            return builder.bitcast(builder.gep(data, [arguments[index]]), four)

        builder.store(builder.load(address(0, 1), align=4), address(2, 3), align=4)
        return context.get_dummy_value()

    return types.void(source, types.int64, target, types.int64), build


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        halves = [
            builder.shuffle_vector(
                vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), width), list(range(at, at + width)))
            )
            for at in (0, width)
        ]
        vector = combine(*halves)
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def layer_of_run(_typing: Any, values: Any, _start: Any, _count: Any, _retention: Any, _floor: Any, _limit: Any) -> Any:
    """The sum of `clip(value - retention, floor, limit)` over a run of values, and the largest value.

    Eight float64 partial sums are folded in a fixed order. That is as fast as a fast-math
    reduction, yet the same on any processor. The array must be readable for `LANES` values past the run.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start, count = arguments[1:3]
        retention, floor, limit = (_splat(builder, value) for value in arguments[3:])
        stored = ir.VectorType(context.get_value_type(values.dtype), LANES)
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(range(LANES)))
        lowest = ir.Constant(stored, [float("-inf")] * LANES)
        total = cgutils.alloca_once_value(builder, ir.Constant(doubles, None))
        largest = cgutils.alloca_once_value(builder, lowest)

        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        def widen(value: Any, kind: Any) -> Any:
            return value if value.type == kind else builder.fpext(value, kind)

        with cgutils.for_range_slice(builder, count.type(0), count, count.type(LANES)) as (done, _):
            address = builder.bitcast(builder.gep(data, [builder.add(start, done)]), stored.as_pointer())
            left = builder.trunc(builder.sub(count, done), ir.IntType(32))
            inside = builder.icmp_signed("<", lane, _splat(builder, left))
            loaded = builder.load(address, align=4)
            builder.store(larger(builder.select(inside, loaded, lowest), builder.load(largest)), largest)
            # A lane past the run reads as zero, which is in no layer.
            kept = widen(builder.select(inside, loaded, ir.Constant(stored, None)), doubles)
            excess = larger(builder.fsub(kept, retention), floor)
            paid = builder.select(builder.fcmp_ordered("<", excess, limit), excess, limit)
            builder.store(builder.fadd(builder.load(total), paid), total)
        results = [
            _fold(builder, builder.load(total), builder.fadd),
            widen(_fold(builder, builder.load(largest), larger), ir.DoubleType()),
        ]
        return context.make_tuple(builder, signature.return_type, results)

    number = types.float64
    return types.UniTuple(number, 2)(values, types.int64, types.int64, number, number, number), build
