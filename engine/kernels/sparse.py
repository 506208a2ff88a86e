"""Arrays that are mostly zeros, in time and space that grow with their other values.

On disk such an array is a Zstandard frame (RFC 8878) of plain blocks and runs of zeros. Any zarr reader decodes it,
yet we never have to lay out the zeros.
"""

import numpy as np

from catcube.engine.arrays import Floats, Integers, Singles
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import at_least
from catcube.engine.kernels.lanes import float_of

_HEAD = (0x28, 0xB5, 0x2F, 0xFD, 0xC0, 0x38)
"""The magic number; an 8-byte size follows; the window is 128 KB."""
_START = len(_HEAD) + 8
_LONGEST = 1 << 17
_PLAIN, _RUN, _LAST = 0, 2, 1
_GAP = 8
"""Up to this many zero bytes cost less as they are than as a run."""


@inlined
def _put(out: Integers, at: int, value: int, size: int) -> None:
    for byte in range(size):
        out[np.uint64(at) + np.uint64(byte)] = (value >> (8 * byte)) & 0xFF


@inlined
def _word(raw: Integers, at: int) -> np.uint32:
    """Unsigned places let the four bytes be read as one."""
    word = np.uint32(0)
    for byte in range(4):
        word = np.uint32(word | np.uint32(raw[np.uint64(at) + np.uint64(byte)]) << np.uint32(8 * byte))
    return word


@inlined
def _zeros(out: Integers, at: int, size: int) -> int:
    while size:
        _put(out, at, min(size, _LONGEST) << 3 | _RUN, 4)
        at, size = at + 4, size - min(size, _LONGEST)
    return at


@kernel
def frame(places: Integers, words: Integers, width: int, length: int) -> Integers:
    """An array of `length` values, each of one or two `words`, that is zero but at the ascending `places`."""
    size = 4 * width
    out = np.empty(len(places) * (size + 2 * _GAP) + length * size // _LONGEST * 8 + 64, np.uint8)
    for byte in range(len(_HEAD)):
        out[byte] = _HEAD[byte]
    _put(out, len(_HEAD), length * size, 8)
    at, header, done = _START + 3, _START, 0
    for i in range(len(places)):
        gap = (places[i] - done) * size
        if gap > _GAP or at - header - 3 + gap + size > _LONGEST:
            _put(out, header, (at - header - 3) << 3 | _PLAIN, 3)
            header = _zeros(out, at, gap)
            at = header + 3
        else:
            _put(out, at, 0, _GAP)  # One store; what passes the gap is overwritten.
            at += gap
        _put(out, at, words[np.uint64(i * width)], 4)
        if width == 2:
            _put(out, at + 4, words[np.uint64(2 * i + 1)], 4)
        at, done = at + size, places[i] + 1
    _put(out, header, (at - header - 3) << 3 | _PLAIN, 3)
    at = _zeros(out, at, (length - done) * size)
    _put(out, at, _PLAIN | _LAST, 3)
    return out[: at + 3]


@kernel
def unframe(raw: Integers, rows: int, columns: int) -> tuple[Integers, Integers, Singles]:
    """Of a `frame` of float32: where each row's non-zero values begin, their columns, and those values."""
    starts, places, values = (
        np.zeros(rows + 1, np.int64),
        np.empty(len(raw) // 4, np.int32),
        np.empty(len(raw) // 4, np.float32),
    )
    at, found, row, column = _START, 0, 0, 0
    while at + 4 <= len(raw):  # The last block is empty.
        header = int(np.int64(_word(raw, at))) & 0xFFFFFF
        at += 3
        if header & _RUN:
            at, column = at + 1, column + (header >> 5)
            continue
        stop = min(at + (header >> 3), len(raw))
        while at + 4 <= stop:
            while column >= columns and row < rows:
                row, column = row + 1, column - columns
                starts[row] = found
            bits = np.int32(_word(raw, at))
            places[np.uint64(found)], values[np.uint64(found)] = column, float_of(bits)
            at, found, column = at + 4, found + (bits != 0), column + 1
            if stop + 8 <= len(raw):
                # Where a block ends cannot be predicted, so one run and the next header are passed without a branch.
                run = int(np.int64(_word(raw, stop))) & 0xFFFFFF
                plain = int(np.int64(_word(raw, stop + 4))) & 0xFFFFFF
                if ((run & 7) == _RUN) & ((plain & 7) == _PLAIN) & (stop + 7 + (plain >> 3) <= len(raw)):
                    ended = (stop - at - 1) >> 63
                    at, column = at + (ended & 7), column + (ended & (run >> 5))
                    stop += ended & (7 + (plain >> 3))
    for later in range(row + 1, rows + 1):
        starts[later] = found
    return starts, places[:found], values[:found]


@kernel
def by_cell(events: Integers, values: Singles, cell_of: Integers) -> tuple[Integers, Floats, Floats]:
    """The cells that the ascending `events` lie in, with the sum and the largest of their values."""
    cells, sums, largest = np.empty(len(events), np.int64), np.empty(len(events)), np.empty(len(events))
    last, before, total, top = -1, -1, 0.0, 0.0
    # No branch: whether two of a book's events share a year cannot be predicted.
    for i in range(len(events)):
        cell, value = cell_of[np.uint32(events[i])], np.float64(values[i])
        same = np.float64(cell == before)
        last, before = last + (cell != before), cell
        total, top = same * total + value, at_least(same * top + (1 - same) * value, value)
        cells[np.uint64(last)], sums[np.uint64(last)], largest[np.uint64(last)] = cell, total, top
    return cells[: last + 1], sums[: last + 1], largest[: last + 1]


@kernel
def years_by_book(
    starts: Integers, events: Integers, values: Singles, cell_of: Integers, copies_of: Integers
) -> tuple[Integers, Integers, Singles, Singles]:
    """`by_cell` of each run of losses: where its cells begin, and each one's `copies_of`, sum and largest value."""
    firsts, copies = np.zeros(len(starts), np.int64), np.empty(len(events), np.int32)
    totals, largest = np.empty(len(events), np.float32), np.empty(len(events), np.float32)
    for book in range(len(starts) - 1):
        own_events, own_values = events[starts[book] : starts[book + 1]], values[starts[book] : starts[book + 1]]
        own_copies, own_totals, own_largest = copies[firsts[book] :], totals[firsts[book] :], largest[firsts[book] :]
        sums = np.zeros(len(own_events))
        own_largest[: len(own_events)] = -np.inf
        last = before = -1
        # Adding in memory makes a loss wait for the one before only if they share a year.
        for i in range(len(own_events)):
            cell = cell_of[np.uint32(own_events[i])]
            last, before = last + (cell != before), cell
            at = np.uint64(last)
            own_copies[at] = copies_of[np.uint32(cell)]
            sums[at] += own_values[i]
            own_largest[at] = at_least(own_largest[at], own_values[i])
        for i in range(last + 1):
            own_totals[i] = sums[i]
        firsts[book + 1] = firsts[book] + last + 1
    return firsts, copies[: firsts[-1]], totals[: firsts[-1]], largest[: firsts[-1]]


@kernel
def add_at_events(total: Floats, events: Integers, values: Singles, weight: float) -> None:
    for i in range(len(events)):
        total[np.uint64(events[i])] += np.float64(values[i]) * weight


@kernel
def counts_by_cell(events: Integers, cell_of: Integers, cells: int) -> Integers:
    counts = np.zeros(cells, np.int32)
    for event in events:
        counts[np.uint64(cell_of[np.uint64(event)])] += 1
    return counts
