"""Counting values into bins that are cut from their float32 bits.

Counts and sums are whole numbers, so blocks add up exactly and in any order. A bin leaves out the `low` bits: with 14
of them it spans 2^-9 of its values' size and holds at most 2^14 different values.
"""

import numpy as np

from catcube.engine.arrays import Amounts, Floats, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import f32
from catcube.engine.kernels.lanes import bits_of, float_of

FINE, MEDIUM, COARSE = 14, 17, 19
WEIGHT_UNIT = 2.0**-20


@inlined
def _bin(value: float, low: int) -> int:
    """Rises with the value. Zero has bin 0 to itself, and negative values mirror positive ones."""
    rounded = f32(value)
    size = (bits_of(abs(rounded)) >> low) + 1
    return size if rounded > 0 else -size if rounded < 0 else 0


@kernel
def bins_of(values: Amounts, low: int) -> Integers:
    out = np.empty(len(values), np.int32)
    for i in range(len(values)):
        out[i] = _bin(values[i], low)
    return out


@kernel
def count_bins(values: Amounts, weights: Floats, low: int) -> Integers:
    """A row for each bin in use, ascending: the bin, its count, its sum of low bits, and its sum of `weights`."""
    bins = bins_of(values, low)
    least, most = 1 << 30, -(1 << 30)
    for found in bins:
        least, most = min(least, found if found else least), max(most, found if found else most)
    # The last row is for zero, which lies far from the bins that other values use.
    zero = max(most - least + 1, 0)
    dense = np.zeros((zero + 1, 3), np.int64)
    for i in range(len(values)):
        row = np.uint64(bins[i] - least if bins[i] else zero)
        dense[row, 0] += 1
        dense[row, 1] += bits_of(f32(values[i])) & ((1 << low) - 1)
        if len(weights):
            dense[row, 2] += int(weights[i] / WEIGHT_UNIT)
    used = below = 0
    for at in range(zero + 1):
        used, below = used + (dense[at, 0] > 0), below + ((dense[at, 0] > 0) & (at < min(-least, zero)))
    out, place = np.empty((used, 4), np.int64), 0
    for at in range(zero + 1):
        if dense[at, 0]:
            i = below if at == zero else place + ((place >= below) & (dense[zero, 0] > 0))
            out[i, 0], place = 0 if at == zero else at + least, place + 1
            out[i, 1], out[i, 2], out[i, 3] = dense[at, 0], dense[at, 1], dense[at, 2]
    return out


@kernel
def values_in_bins(values: Amounts, wanted: Integers, low: int) -> Amounts:
    """The values that fall in the ascending bins `wanted`, as float32."""
    bins = bins_of(values, low)
    marked = np.zeros(wanted[-1] - wanted[0] + 2, np.bool_)
    for found in wanted:
        marked[found - wanted[0]] = True
    out, kept = np.empty(len(values) + 1, f32), 0
    for i in range(len(values)):
        out[kept] = values[i]
        kept += marked[min(np.uint64(bins[i] - wanted[0]), np.uint64(len(marked) - 1))]
    return out[:kept].copy()


@kernel
def merged(first: Integers, second: Integers) -> Integers:
    """Of two tables that ascend in their first column. Rows that agree in it are added up in the others."""
    out, i, j, k = np.empty((len(first) + len(second), first.shape[1]), np.int64), 0, 0, 0
    while i < len(first) or j < len(second):
        from_first = j == len(second) or (i < len(first) and first[i, 0] <= second[j, 0])
        from_second = i == len(first) or (j < len(second) and second[j, 0] <= first[i, 0])
        for column in range(first.shape[1]):
            out[k, column] = (first[i, column] if from_first else 0) + (second[j, column] if from_second else 0)
        out[k, 0] = first[i, 0] if from_first else second[j, 0]
        i, j, k = i + from_first, j + from_second, k + 1
    return out[:k].copy()


@kernel
def tallied(ascending: Amounts) -> Integers:
    """A row for each distinct float32: a whole number that rises with it, and how often it occurs."""
    out, k = np.zeros((len(ascending), 2), np.int64), -1
    for value in ascending:
        key = np.int64(bits_of(abs(value))) * (1 if value > 0 else -1)
        k += k < 0 or key != out[k, 0]
        out[k, 0], out[k, 1] = key, out[k, 1] + 1
    return out[: k + 1].copy()


@kernel
def top_of_bin(rows: Integers, wanted: int, low: int, count: int) -> tuple[float, float]:
    """Among the values of `tallied` rows in one bin: the `count`-th largest, and the sum down to it."""
    value = total = 0.0
    for row in range(len(rows) - 1, -1, -1):
        size = float_of(np.int32(abs(rows[row, 0])))
        if count and _bin(size if rows[row, 0] > 0 else -size, low) == wanted:
            value, taken = np.float64(size if rows[row, 0] > 0 else -size), min(count, rows[row, 1])
            total, count = total + value * taken, count - taken
    return value, total


def bin_means(rows: Integers, low: int) -> Floats:
    """The mean value in each row of `count_bins`."""
    first = (np.maximum(np.abs(rows[:, 0]) - 1, 0) << low).astype(np.int32)
    start = first.view(np.float32).astype(float)
    step = (first + 1).view(np.float32).astype(float) - start
    return np.sign(rows[:, 0]) * (start + step * rows[:, 2] / rows[:, 1])
