"""Each event's time of year, drawn in order so that nothing needs sorting.

Of n uniform times, the first leaves the share U^(1/n) of the year, the next leaves U^(1/(n-1)) of that, and so on.
The logarithms of those shares are added as integers, which lets vectors do it in any order.
"""

import numpy as np

from catcube.engine.arrays import Bits, Integers, Singles
from catcube.engine.kernels.compiling import inlined, interleaved_kernel, kernel
from catcube.engine.kernels.elementary import BELOW_ONE, HALF, at_most, expm1, f32, i32, log, uniform
from catcube.engine.kernels.lanes import LANES, fill_lanes
from catcube.engine.kernels.philox import event_bits

_TILE = 8192
_UNIT = f32(-(2.0**-25))
"""An int32 of these holds shares down to e^-64."""
_AHEAD = 5 * LANES


@inlined
def _count_down(counts: Integers, events: int) -> Integers:
    """For each event, how many its year has left, itself included; after `LANES` zeros."""
    left = np.empty(LANES + events + _AHEAD, i32)
    left[:LANES], event = 0, LANES
    for count in counts.reshape(counts.size):
        # More than most years need, and overwritten by the next: the loop's length is then easy to predict.
        for done in range(0, count, _AHEAD):
            for at in range(0, _AHEAD, LANES):
                fill_lanes(left, event + done + at, count - done - at, -1)
        event += count
    return left


@interleaved_kernel
def _steps(bits: Bits, left: Integers, out: Integers) -> None:
    for i in range(len(bits)):
        out[i] = i32(log(uniform(bits[i])) / (_UNIT * f32(left[i])) + HALF)


@inlined
def _earlier(sums: Integers, left: Integers, i: int, back: int) -> np.int32:
    """The entry `back` places before the event `i`, if it is of the same year."""
    entry = sums[i + (LANES - back)]
    return entry if left[i + (LANES - back)] > i32(back) else i32(0)


@kernel
def _add_up(steps: Integers, left: Integers) -> Integers:
    fours, sums = np.empty(len(steps), i32), np.empty(len(steps), i32)
    for i in range(len(steps) - LANES):
        fours[i + LANES] = (
            steps[i + LANES] + _earlier(steps, left, i, 1) + _earlier(steps, left, i, 2) + _earlier(steps, left, i, 3)
        )
    for i in range(len(steps) - LANES):
        sums[i + LANES] = fours[i + LANES] + _earlier(fours, left, i, 4) + _earlier(sums, left, i, LANES)
    return sums[LANES:]


@interleaved_kernel
def _passed(sums: Integers, out: Singles) -> None:
    for i in range(len(sums)):
        out[i] = at_most(-expm1(f32(sums[i]) * _UNIT), BELOW_ONE)


@kernel
def ordered_times(counts: Integers, first_path: int, purpose: int, key: int) -> Singles:
    out = np.empty(counts.sum(), f32)
    tile, event = 1 + _TILE * len(counts) // (len(out) + 1), 0
    for start in range(0, len(counts), tile):
        bits = event_bits(counts[start : start + tile], first_path + start, purpose, 1, key)[0][:-3]
        left, steps = _count_down(counts[start : start + tile], len(bits)), np.empty(LANES + len(bits), i32)
        _steps(bits, left[LANES:], steps[LANES:])
        _passed(_add_up(steps, left), out[event : event + len(bits)])
        event += len(bits)
    return out
