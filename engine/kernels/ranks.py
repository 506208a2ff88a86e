"""Counting values into bins that are cut from their float32 bits.

Counts and sums are whole numbers, so blocks add up exactly and in any order. A bin leaves out the `low` bits: with 14
of them it spans 2^-9 of its values' size and holds at most 2^14 different values.
"""

import numpy as np

from catcube.engine.arrays import Amounts, Floats, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import f32
from catcube.engine.kernels.lanes import bits_of, float_of

FINE, MEDIUM, WIDE, COARSE = 14, 17, 18, 19
WEIGHT_UNIT = 2.0**-20
SERIES = 1 << 32
"""A key is a series' number times this, plus a bin or the signed bits of a value."""
_PACKED = 1 << 20
_COUNT_SHIFT = 20 + COARSE
"""The low bits of `_PACKED` values add up to less than 2 to this power."""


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


@inlined
def _span(bins: Integers) -> tuple[int, int]:
    """The least bin and the number from it to the greatest. Zero is left out: it lies far from the others."""
    least, most = np.int32(1 << 30), np.int32(-(1 << 30))
    for i in range(len(bins)):
        least, most = min(least, bins[i] if bins[i] else least), max(most, bins[i] if bins[i] else most)
    first, last = int(np.int64(least)), int(np.int64(most))
    return first, max(last - first + 1, 0)


@inlined
def _put_row(out: Integers, used: int, key: int, sums: Integers, at: int) -> int:
    if not sums[at, 0]:
        return used
    out[used, 0], out[used, 1], out[used, 2], out[used, 3] = key, sums[at, 0], sums[at, 1], sums[at, 2]
    return used + 1


@inlined
def _count_each_once(rows: Integers, values: Amounts, low: int, sums: Integers) -> None:
    """One word takes both a bin's count and its sum of low bits, which halves the additions."""
    mask = (1 << low) - 1
    for start in range(0, len(values), _PACKED):
        packed = np.zeros(len(sums), np.int64)
        own_rows, own = rows[start : start + _PACKED], values[start : start + _PACKED]
        for i in range(len(own)):
            packed[np.uint32(own_rows[i])] += (bits_of(f32(own[i])) & mask) | (1 << _COUNT_SHIFT)
        for row in range(len(sums)):
            sums[row, 0] += packed[row] >> _COUNT_SHIFT
            sums[row, 1] += packed[row] & ((1 << _COUNT_SHIFT) - 1)


@kernel
def count_bins(
    starts: Integers, values: Amounts, copies: Integers, weights: Floats, sizes: Integers, low: int
) -> Integers:
    """A row for each bin in use, ascending: its key, its count, its sum of low bits, and its sum of `weights`.

    Each run of `values` is a series, which zeros bring up to its size. Any `copies` say how often each value counts.
    """
    series = len(starts) - 1
    out, used = np.empty((min(len(values), series << (32 - low)) + series, 4), np.int64), 0
    for one in range(series):
        run = slice(starts[one], starts[one + 1])
        own, own_copies, own_weights = values[run], copies[run], weights[run]
        bins = bins_of(own, low)
        least, zero = _span(bins)
        sums = np.zeros((zero + 1, 3), np.int64)
        for i in range(len(own)):
            bins[i] = bins[i] - least if bins[i] else zero
        if not len(copies) and not len(weights):
            _count_each_once(bins, own, low, sums)
        for i in range(len(own) if len(copies) or len(weights) else 0):
            row, count = np.uint32(bins[i]), own_copies[i] if len(copies) else 1
            sums[row, 0] += count
            sums[row, 1] += count * (bits_of(f32(own[i])) & ((1 << low) - 1))
            if len(weights):
                sums[row, 2] += count * int(own_weights[i] / WEIGHT_UNIT)
        counted = 0
        for at in range(zero + 1):
            counted += sums[at, 0]
        sums[zero, 0] += max(sizes[one] - counted, 0)
        negative = min(max(-least, 0), zero)
        for at in range(zero + 1):
            if at == negative:
                used = _put_row(out, used, one * SERIES, sums, zero)
            if at < zero:
                used = _put_row(out, used, one * SERIES + least + at, sums, at)
    return out[:used].copy()


@kernel
def values_in_bins(
    starts: Integers, values: Amounts, copies: Integers, wanted: Integers, low: int
) -> tuple[Integers, Integers]:
    """Keys and counts of the values in the bins with the ascending keys `wanted`. Each run is a series."""
    keys, counts, kept, stop = np.empty(len(values), np.int64), np.empty(len(values), np.int64), 0, 0
    for one in range(len(starts) - 1):
        first = stop
        while stop < len(wanted) and wanted[stop] < one * SERIES + SERIES // 2:
            stop += 1
        if first == stop:
            continue
        marked = np.zeros(wanted[stop - 1] - wanted[first] + 2, np.bool_)
        for at in range(first, stop):
            marked[wanted[at] - wanted[first]] = True
        own, least = values[starts[one] : starts[one + 1]], wanted[first] - one * SERIES
        bins = bins_of(own, low)
        # No branch on the values: most of a layer's years can be at its limit, in no order.
        places, found = np.empty(len(own) + 1, np.uint32), 0
        for i in range(len(own)):
            places[np.uint64(found)] = i
            found += marked[min(np.uint64(bins[i] - least), np.uint64(len(marked) - 1))]
        for i in places[:found]:
            size = np.int64(bits_of(abs(f32(own[i]))))
            key = one * SERIES + (size if own[i] > 0 else -size)
            count = copies[starts[one] + i] if len(copies) else 1
            if kept and key == keys[kept - 1]:
                counts[kept - 1] += count
            elif count:
                keys[kept], counts[kept], kept = key, count, kept + 1
    return keys[:kept], counts[:kept]


@kernel
def merged(first: Integers, second: Integers) -> Integers:
    """Of two tables that ascend in the first of their 2 or 4 columns. Rows that agree in it add up in the others."""
    out, is_wide = np.empty((len(first) + len(second), first.shape[1]), np.int64), first.shape[1] == 4
    i = j = k = np.uint64(0)
    while i < len(first) and j < len(second):
        # No branch: which table is next cannot be predicted.
        from_first, from_second = np.int64(first[i, 0] <= second[j, 0]), np.int64(second[j, 0] <= first[i, 0])
        out[k, 0] = min(first[i, 0], second[j, 0])
        out[k, 1] = from_first * first[i, 1] + from_second * second[j, 1]
        if is_wide:
            out[k, 2] = from_first * first[i, 2] + from_second * second[j, 2]
            out[k, 3] = from_first * first[i, 3] + from_second * second[j, 3]
        i, j, k = i + np.uint64(from_first), j + np.uint64(from_second), k + np.uint64(1)
    rest, used = first[i:] if i < len(first) else second[j:], np.int64(k)
    for row in range(len(rest)):
        for column in range(first.shape[1]):
            out[used + row, column] = rest[row, column]
    return out[: used + len(rest)]


@kernel
def tallied(ascending: Integers, counts: Integers) -> Integers:
    """A row for each distinct key, and how often it occurs."""
    out, k = np.zeros((len(ascending), 2), np.int64), -1
    for i in range(len(ascending)):
        k += k < 0 or ascending[i] != out[k, 0]
        out[k, 0], out[k, 1] = ascending[i], out[k, 1] + counts[i]
    return out[: k + 1].copy()


@kernel
def top_of_bin(rows: Integers, wanted: int, low: int, count: int) -> tuple[float, float, int, int]:
    """Among one series' `tallied` values in a bin: the `count`-th largest, the sum down to it, how many are larger,
    and how many equal it.
    """
    value = total = 0.0
    larger = equal = 0
    # A bin's magnitudes are those whose high bits are |bin| - 1.
    end, row, stop = wanted << low if wanted > 0 else 1 + ((wanted + 1) << low), 0, len(rows)
    while row < stop:
        middle = (row + stop) // 2
        row, stop = (middle + 1, stop) if rows[middle, 0] < end else (row, middle)
    while count and row:
        row -= 1
        size = float_of(np.int32(abs(rows[row, 0])))
        value, taken = np.float64(size if rows[row, 0] > 0 else -size), min(count, rows[row, 1])
        total, count = total + value * taken, count - taken
        larger, equal = larger + equal, rows[row, 1]
    return value, total, larger, equal


def bin_means(rows: Integers, low: int) -> Floats:
    """The mean value in each row of `count_bins`."""
    first = (np.maximum(np.abs(rows[:, 0]) - 1, 0) << low).astype(np.int32)
    start = first.view(np.float32).astype(float)
    step = (first + 1).view(np.float32).astype(float) - start
    return np.sign(rows[:, 0]) * (start + step * rows[:, 2] / rows[:, 1])
