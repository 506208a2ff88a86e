"""Counting values into bins that are cut from their float32 bits.

Counts and sums are whole numbers, so blocks add up exactly and in any order. A bin spans 2^-9 of
its values' size and holds at most 2^14 different values.
"""

import numpy as np

from catcube.engine.arrays import Amounts, Floats, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import f32
from catcube.engine.kernels.lanes import bits_of

_FINE_BITS = 14
_FINE_MASK = (1 << _FINE_BITS) - 1
BIN_WIDTH = 2.0 ** (_FINE_BITS - 23)
WEIGHT_UNIT = 2.0**-20


@inlined
def _bin(value: float) -> int:
    """Rises with the value. Zero has bin 0 to itself, and negative values mirror positive ones."""
    rounded = f32(value)
    size = (bits_of(abs(rounded)) >> _FINE_BITS) + 1
    return size if rounded > 0 else -size if rounded < 0 else 0


@kernel
def bins_of(values: Amounts) -> Integers:
    out = np.empty(len(values), np.int32)
    for i in range(len(values)):
        out[i] = _bin(values[i])
    return out


@kernel
def count_bins(values: Amounts, weights: Floats) -> Integers:
    """A row for each bin in use: the bin, its count, its sum of low bits, and its sum of `weights`."""
    bins = bins_of(values)
    low, high = 1 << 30, -(1 << 30)
    for found in bins:
        low, high = min(low, found if found else low), max(high, found if found else high)
    # The last row is for zero, which lies far from the bins that other values use.
    zero = max(high - low + 1, 0)
    dense = np.zeros((zero + 1, 3), np.int64)
    for i in range(len(values)):
        row = np.uint64(bins[i] - low if bins[i] else zero)
        dense[row, 0] += 1
        dense[row, 1] += bits_of(f32(values[i])) & _FINE_MASK
        if len(weights):
            dense[row, 2] += int(weights[i] / WEIGHT_UNIT)
    used = np.flatnonzero(dense[:, 0])
    out = np.empty((len(used), 4), np.int64)
    for i, at in enumerate(used):
        out[i, 0] = 0 if at == zero else at + low
        out[i, 1], out[i, 2], out[i, 3] = dense[at, 0], dense[at, 1], dense[at, 2]
    return out


@kernel
def values_in_bins(values: Amounts, wanted: Integers) -> Amounts:
    """The values that fall in the ascending bins `wanted`, as float32."""
    bins = bins_of(values)
    marked = np.zeros(wanted[-1] - wanted[0] + 2, np.bool_)
    for found in wanted:
        marked[found - wanted[0]] = True
    out, kept = np.empty(len(values) + 1, f32), 0
    for i in range(len(values)):
        out[kept] = values[i]
        kept += marked[min(np.uint64(bins[i] - wanted[0]), np.uint64(len(marked) - 1))]
    return out[:kept].copy()


def bin_means(rows: Integers) -> Floats:
    """The mean value in each row of `count_bins`."""
    first = (np.maximum(np.abs(rows[:, 0]) - 1, 0) << _FINE_BITS).astype(np.int32)
    start = first.view(np.float32).astype(float)
    step = (first + 1).view(np.float32).astype(float) - start
    return np.sign(rows[:, 0]) * (start + step * rows[:, 2] / rows[:, 1])
