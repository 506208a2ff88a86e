"""Sorting a loss table's rows, and joining those of different books into occurrences."""

import numpy as np

from catcube.engine.arrays import Flags, Integers, Singles
from catcube.engine.kernels.compiling import inlined, kernel

_SHORT = 24


@kernel
def grouped(keys: Integers, size: int) -> tuple[Integers, Integers]:
    """A stable order for keys from 0 to `size`, and where each key begins in it."""
    starts = np.zeros(size + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(size):
        starts[key + 1] += starts[key]
    order, at = np.empty(len(keys), np.int64), starts.copy()
    for row in range(len(keys)):
        order[at[keys[row]]] = row
        at[keys[row]] += 1
    return order, starts


@kernel
def runs(starts: Integers, stops: Integers) -> Integers:
    """The indices from each start to its stop, one run after another."""
    size = 0
    for run in range(len(starts)):
        size += stops[run] - starts[run]
    out, at = np.empty(size, np.int64), 0
    for run in range(len(starts)):
        for index in range(starts[run], stops[run]):
            out[at] = index
            at += 1
    return out


@inlined
def _before(time: float, tie: int, other_time: float, other_tie: int) -> bool:
    return (time < other_time) | ((time == other_time) & (tie < other_tie))


@kernel
def _sort(rows: Integers, first: int, stop: int, spare: Integers, times: Singles, ties: Integers) -> None:
    """A stable merge sort of `rows[first:stop]`, by time and then by `ties`."""
    for begin in range(first, stop, _SHORT):
        for i in range(begin + 1, min(begin + _SHORT, stop)):
            row, j = rows[i], i
            while j > begin and _before(times[row], ties[row], times[rows[j - 1]], ties[rows[j - 1]]):
                rows[j] = rows[j - 1]
                j -= 1
            rows[j] = row
    width = _SHORT
    while width < stop - first:
        for begin in range(first, stop - width, 2 * width):
            middle, end = begin + width, min(begin + 2 * width, stop)
            i, j = begin, middle
            for k in range(begin, end):
                if i == middle or (j < end and _before(times[rows[j]], ties[rows[j]], times[rows[i]], ties[rows[i]])):
                    spare[k] = rows[j]
                    j += 1
                else:
                    spare[k] = rows[i]
                    i += 1
            for k in range(begin, end):
                rows[k] = spare[k]
        width *= 2


@kernel
def join(
    order: Integers, starts: Integers, times: Singles, ids: Integers, books: Integers, lines: Integers, by_line: bool
) -> tuple[Integers, Integers, Integers, Flags]:
    """Rows of one cell with the same time and id are one occurrence. If a book has several, its second row joins
    the others' second rows, and so on. Rows from one of the `lines` are neighbours, and stay together.

    `order` and `starts` group the rows by cell. Occurrences at one time are in order of id, or else `by_line`.
    Returns each row's occurrence, each occurrence's first row, where each cell's begin, and which rows repeat a key.
    """
    size, most = len(order), 0
    for book in books:
        most = max(most, book)
    leader, leaders, spare = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    seen_in, seen = np.full(most + 1, -1), np.zeros(most + 1, np.int64)
    offsets, repeats = np.zeros(len(starts), np.int32), np.zeros(size, np.bool_)
    found = base = turn = 0
    for cell in range(len(starts) - 1):
        _sort(order, starts[cell], starts[cell + 1], spare, times, ids)
        for i in range(starts[cell], starts[cell + 1]):
            row, last = order[i], order[i - 1]
            fresh = i == starts[cell] or _before(times[last], ids[last], times[row], ids[row])
            base = found if fresh else base
            if fresh or lines[row] != lines[last]:
                turn = seen[books[row]] if seen_in[books[row]] == base else 0
                seen_in[books[row]], seen[books[row]], repeats[row] = base, turn + 1, turn > 0
            if base + turn == found:
                leaders[found] = row
                found += 1
            leader[row] = leaders[base + turn]
        if by_line:
            _sort(leaders, offsets[cell], found, spare, times, lines)
        offsets[cell + 1] = found
    for occurrence in range(found):
        spare[leaders[occurrence]] = occurrence
    for row in range(size):
        leader[row] = spare[leader[row]]
    return leader, leaders[:found], offsets, repeats
