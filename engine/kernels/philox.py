"""Philox4x32-10 (Salmon et al. 2011) over arrays of counters.

The counter is (path, year, event // 4, purpose) and the key is the stream, so a draw depends on
what is being simulated and on nothing else. Each call serves four events.
"""

import numpy as np

from catcube.engine.arrays import Bits, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.lanes import copy_four

u32, u64 = np.uint32, np.uint64
Words = tuple[np.uint32, np.uint32, np.uint32, np.uint32]

_TILE = 512
_GUIDE_BITS = 12


@inlined
def philox(a: np.uint32, b: np.uint32, c: np.uint32, d: np.uint32, key: int) -> Words:
    low, high = u32(key), u32(u64(key) >> u64(32))
    for _ in range(10):
        first, second = u64(0xD2511F53) * u64(a), u64(0xCD9E8D57) * u64(c)
        a, b, c, d = (
            u32(u32(second >> u64(32)) ^ b ^ low),
            u32(second),
            u32(u32(first >> u64(32)) ^ d ^ high),
            u32(first),
        )
        low, high = u32(low + u32(0x9E3779B9)), u32(high + u32(0xBB67AE85))
    return a, b, c, d


@kernel
def _fill(paths: Bits, years: Bits, quads: Bits, purpose: int, key: int, out: Bits) -> None:
    for i in range(len(paths)):
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = philox(
            paths[i], years[i], quads[i], u32(purpose), key
        )


@kernel
def year_bits(first_path: int, paths: int, year: int, purpose: int, key: int) -> Bits:
    """One draw for each path in one year. `first_path` is a multiple of four."""
    calls = (paths + 3) // 4
    out = np.empty(4 * calls, u32)
    groups = np.empty(calls, u32)
    for i in range(calls):
        groups[i] = first_path // 4 + i
    _fill(groups, np.full(calls, year, u32), np.zeros(calls, u32), purpose, key, out)
    return out[:paths]


@kernel
def event_bits(counts: Integers, first_path: int, first_purpose: int, purposes: int, key: int) -> Bits:
    """Draws of shape (purpose, event + 3) for the events that `counts` (path × year) holds.

    The three spare columns take the overhang of the last call.
    """
    out = np.empty((purposes, counts.sum() + 3), u32)
    room = _TILE + counts.max() // 4 + 16
    paths, years, quads = np.empty(room, u32), np.empty(room, u32), np.empty(room, u32)
    places, words = np.empty(room, u32), np.empty(4 * room, u32)
    lanes = np.arange(4).astype(u32)
    filled, event = 0, 0
    for path in range(counts.shape[0]):
        for year in range(counts.shape[1]):
            calls = (counts[path, year] + 3) >> 2
            # Whole rounds of four, overwritten by the next year: the loop's length is then easier to predict.
            for done in range(0, calls, 4):
                for lane in range(4):
                    at = u64(filled + done + lane)
                    paths[at] = first_path + path
                    years[at] = year
                    quads[at] = done + lanes[lane]
                    places[at] = event + 4 * (done + lanes[lane])
            filled += calls
            event += counts[path, year]
            if filled >= _TILE or (path + 1 == counts.shape[0] and year + 1 == counts.shape[1]):
                for purpose in range(purposes):
                    _fill(paths[:filled], years, quads, first_purpose + purpose, key, words)
                    row = out[purpose]
                    for i in range(filled):
                        copy_four(words, 4 * i, row, places[i])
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
