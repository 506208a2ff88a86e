"""Philox4x32-10 (Salmon et al. 2011) over arrays of counters.

The counter is (path, year, event // 4, purpose) and the key is the stream, so a draw depends on
what is being simulated and on nothing else. Each call serves four events.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types

from catcube.engine.arrays import Bits, Floats, Integers
from catcube.engine.kernels.compiling import intrinsic, kernel
from catcube.engine.kernels.lanes import LANES, address, fill_lanes, shuffled, splat

u32 = np.uint32

_TILE = 512
_GUIDE_BITS = 12
_AT_ONCE = 32 if binding.get_host_cpu_features().get("avx512f") else 12
"""Counters in flight: enough to hide the multiplier's latency, and few enough for the vector registers."""
_PATH, _YEAR, _QUAD, _PLACE = range(4)


@intrinsic
def _philox(_typing: Any, calls: Any, _room: Any, _at: Any, _purpose: Any, _key: Any, out: Any) -> Any:
    """Runs `_AT_ONCE` calls and stores each one's four words at its place, in order.

    `calls` has four rows of `room` words. Each word sits in a 64-bit lane, where the product fits;
    the multiplier ignores the upper half, so it is never cleared.
    """

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        room, at, purpose, key = arguments[1:5]
        word, wide = ir.IntType(32), ir.VectorType(ir.IntType(64), _AT_ONCE)

        def pointer(row: int, lane: int, of: Any) -> Any:
            index = builder.add(builder.mul(room, at.type(row)), builder.add(at, at.type(lane)))
            return address(context, builder, calls, arguments[0], index, of)

        def each(value: int) -> Any:
            return ir.Constant(wide, [value] * _AT_ONCE)

        a, b, c = (
            builder.zext(builder.load(pointer(row, 0, ir.VectorType(word, _AT_ONCE)), align=4), wide)
            for row in range(3)
        )
        d, low, high = splat(builder, purpose, _AT_ONCE), key, builder.lshr(key, key.type(32))
        for _ in range(10):
            first, second = (
                builder.mul(builder.and_(x, each(0xFFFFFFFF)), each(m)) for x, m in ((a, 0xD2511F53), (c, 0xCD9E8D57))
            )
            a, c = (
                builder.xor(builder.lshr(product, each(32)), builder.xor(other, splat(builder, round_key, _AT_ONCE)))
                for product, other, round_key in ((second, b, low), (first, d, high))
            )
            b, d = second, first
            low, high = builder.add(low, key.type(0x9E3779B9)), builder.add(high, key.type(0xBB67AE85))
        front, back = (
            builder.or_(builder.and_(x, each(0xFFFFFFFF)), builder.shl(y, each(32))) for x, y in ((a, b), (c, d))
        )
        for lane in range(_AT_ONCE):
            words = shuffled(builder, front, back, (lane, _AT_ONCE + lane))
            place = builder.zext(builder.load(pointer(_PLACE, lane, word)), at.type)
            builder.store(words, address(context, builder, out, arguments[5], place, words.type), align=4)
        return context.get_dummy_value()

    return types.void(calls, types.int64, types.int64, types.int64, types.uint64, out), build


@kernel
def run_calls(calls: Bits, count: int, purpose: int, key: int, out: Bits) -> None:
    """Rows of `calls` hold three counter words and a place in `out`. It needs `_AT_ONCE` spare columns."""
    for spare in range(count, count + _AT_ONCE if count else 0):
        for row in range(4):
            calls[row, spare] = calls[row, count - 1]
    for at in range(0, count, _AT_ONCE):
        _philox(calls, calls.shape[1], at, purpose, key, out)


@kernel
def year_bits(first_path: int, paths: int, year: int, purpose: int, key: int) -> Bits:
    """One draw for each path in one year. `first_path` is a multiple of four."""
    count = (paths + 3) // 4
    calls, out = np.empty((4, count + _AT_ONCE), u32), np.empty(4 * count, u32)
    for i in range(count):
        calls[_PATH, i], calls[_YEAR, i], calls[_QUAD, i], calls[_PLACE, i] = first_path // 4 + i, year, 0, 4 * i
    run_calls(calls, count, purpose, key, out)
    return out[:paths]


@kernel
def event_bits(counts: Integers, first_path: int, first_purpose: int, purposes: int, key: int) -> Bits:
    """Draws of shape (purpose, event + 3) for the events that `counts` (path × year) holds.

    The three spare columns take the overhang of the last call.
    """
    events = most = 0
    for count in counts.reshape(counts.size):
        events, most = events + int(count), int(count) if count > most else most
    out, room = np.empty((purposes, events + 3), u32), _TILE + most // 4 + 4 * LANES + _AT_ONCE
    calls = np.empty((4, room), u32)
    filled = event = 0
    for path in range(counts.shape[0]):
        for year in range(counts.shape[1]):
            needed = (counts[path, year] + 3) >> 2
            # More than most years need, and overwritten by the next: the loop's length is then easy to predict.
            for quad in range(0, needed, 2 * LANES):
                for at in (quad, quad + LANES):
                    fill_lanes(calls, _PATH * room + filled + at, first_path + path, 0)
                    fill_lanes(calls, _YEAR * room + filled + at, year, 0)
                    fill_lanes(calls, _QUAD * room + filled + at, at, 1)
                    fill_lanes(calls, _PLACE * room + filled + at, event + 4 * at, 4)
            filled, event = filled + needed, event + counts[path, year]
            if filled >= _TILE or event == events:
                for purpose in range(purposes if filled else 0):
                    run_calls(calls, filled, first_purpose + purpose, key, out[purpose])
                filled = 0
    return out


def guide_table(steps: Integers) -> Integers:
    """For each leading bit pattern, how many of the sorted `steps` lie at or below all such draws."""
    starts = np.arange(1 << _GUIDE_BITS, dtype=np.int64) << (32 - _GUIDE_BITS)
    return np.searchsorted(steps, starts, side="right").astype(np.int32)


@kernel
def invert_steps(bits: Bits, steps: Integers, guide: Integers, lowest: int) -> Integers:
    """Discrete inversion: `lowest` plus the number of `steps` (the CDF × 2^32) at or below each draw."""
    out = np.empty(len(bits), np.int32)
    for i in range(len(bits)):
        found = guide[bits[i] >> (32 - _GUIDE_BITS)]
        while steps[found] <= bits[i]:
            found += 1
        out[i] = lowest + found
    return out


@kernel
def keyed_bits(
    first_path: int,
    paths: Integers,
    years: Integers,
    within: Integers,
    events: Integers,
    purpose: int,
    keys: Integers,
    books: Integers,
) -> Bits:
    """One draw for each of the `events`, from its book's stream. The first three arrays say where every event lies."""
    out, words = np.empty(len(events), u32), np.empty((5, _TILE), u32)
    half, u64 = np.uint64(32), np.uint64
    for start in range(0, len(events), _TILE):
        # Gathering first leaves a loop that vectors can run.
        own, drawn = events[start : start + _TILE], out[start : start + _TILE]
        for i in range(len(own)):
            event, key = u64(own[i]), keys[u64(books[start + i])]
            words[0, i], words[1, i], words[2, i] = first_path + paths[event], years[event], within[event]
            words[3, i], words[4, i] = key, key >> half
        for i in range(len(own)):
            a, b, c, d, low, high = (
                words[0, i],
                words[1, i],
                u32(words[2, i] >> 2),
                u32(purpose),
                words[3, i],
                words[4, i],
            )
            for _ in range(10):
                first, second = u64(a) * u64(0xD2511F53), u64(c) * u64(0xCD9E8D57)
                a, b, c, d = (
                    u32(u32(second >> half) ^ b ^ low),
                    u32(second),
                    u32(u32(first >> half) ^ d ^ high),
                    u32(first),
                )
                low, high = u32(low + u32(0x9E3779B9)), u32(high + u32(0xBB67AE85))
            odd, late = words[2, i] & 1, words[2, i] & 2
            drawn[i] = (d if odd else c) if late else (b if odd else a)
    return out


@kernel
def invert_chances(high: Bits, low: Bits, cumulated: Floats, guide: Integers) -> Integers:
    """Two draws pick each place. `guide` has the place at each of its own equal steps, a power of two of them."""
    out, one = np.empty(len(high), np.int64), np.uint64(1)
    for i in range(len(high)):
        out[i] = guide[np.uint64(high[i]) * np.uint64(len(guide)) >> np.uint64(32)]
    for i in range(len(high)):
        level, found = (high[i] + low[i] * 2.0**-32) * 2.0**-32, np.uint64(out[i])
        # Two steps without a branch nearly always reach it.
        found += np.uint64(cumulated[found] <= level)
        found += np.uint64(cumulated[found] <= level)
        while cumulated[found] <= level:
            found += one
        out[i] = found
    return out
