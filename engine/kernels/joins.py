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


@kernel
def rows_of_keys(asked: Integers, keys: Integers, starts: Integers) -> tuple[Integers, Integers]:
    """Each key's rows, one key after another, and for each row who `asked` for it."""
    firsts, stops, size = np.empty(len(keys), starts.dtype), np.empty(len(keys), starts.dtype), 0
    for i in range(len(keys)):
        firsts[i], stops[i] = starts[np.uint64(keys[i])], starts[np.uint64(keys[i] + 1)]
        size += stops[i] - firsts[i]
    rows, askers, at = np.empty(size, np.int64), np.empty(size, np.int64), np.uint64(0)
    for i in range(len(keys)):
        if stops[i] - firsts[i] == 1:  # Much the commonest case, which a loop would be slow to start on.
            rows[at], askers[at], at = firsts[i], asked[i], at + np.uint64(1)
            continue
        for row in range(firsts[i], stops[i]):
            rows[at], askers[at], at = row, asked[i], at + np.uint64(1)
    return rows, askers


@kernel
def order_of_runs(keys: Integers, size: int) -> Integers:
    """The order that sorts keys from 0 to `size`, when equal ones are neighbours already."""
    firsts, stops = np.zeros(size, np.int32), np.zeros(size, np.int32)
    for i in range(len(keys)):
        if i == 0 or keys[i] != keys[i - 1]:
            firsts[np.uint64(keys[i])] = i
        stops[np.uint64(keys[i])] = i + 1
    order, at = np.empty(len(keys), np.int32), 0
    for key in range(size):
        for i in range(firsts[key], stops[key]):
            order[np.uint64(at)], at = i, at + 1
    return order


@kernel
def by_book(
    events: Integers, books: Integers, values: Singles, size: int, order: Integers
) -> tuple[Integers, Integers, Singles]:
    """Where each book begins, and its events and values but for zeros: in `order`, or if that is empty, as given."""
    ends = np.zeros(size + 2, np.int64)
    for i in range(len(books)):
        ends[np.uint64(books[i] + 2)] += values[i] != 0
    for book in range(1, size + 1):
        ends[book + 1] += ends[book]
    own_events, own_values = np.empty(ends[-1], np.int32), np.empty(ends[-1], values.dtype)
    for i in range(len(books)):
        entry = np.uint64(order[i] if len(order) else i)
        if values[entry] != 0:
            slot = np.uint64(books[entry] + 1)
            at = np.uint64(ends[slot])
            own_events[at], own_values[at] = events[entry], values[entry]
            ends[slot] += 1
    return ends[:-1], own_events, own_values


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
