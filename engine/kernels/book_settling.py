"""Settling the terms on many books in one call. A book has too few losses in a block to repay a call of its own."""

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers, Singles
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.records import Records, record
from catcube.engine.kernels.settling import settle
from catcube.engine.kernels.strikes import STRIKE, gather, gather_listed, on_paths_above

SEARCH = record("book first end", "above start stop least_sum")
"""The events of one book that the terms from `first` to `end` look at."""


@kernel
def settle_books(
    searches: Records,
    numbers: Integers,
    losses: tuple[Integers, Integers, Integers, Singles],
    listing: tuple[Integers, Floats, Integers, int, Flags],
    table: tuple[Records, Records, Floats, Floats],
    rows: Records,
    at: int,
    stops: Integers,
    reached: Records,
) -> tuple[int, int, Records]:
    """As `gather` and `settle` on each search in turn, for as long as `rows` has room.

    `losses` has each book's place, where each place's losses begin, their events and their amounts. `listing` is as for
    `gather_listed`, or with a stride of 0 as for `gather`. Returns how many searches were begun, where in `numbers` the
    settled terms end, and the strikes that are left for the rest of the last search's terms.
    """
    (places, starts, events, amounts), (row_of, time_of, shifts, stride, needed) = losses, listing
    (terms, years, dates, costs), no_peaks, done = table, np.empty(0), 0
    for begun in range(len(searches)):
        search = searches[begun]
        place, wanted = places[search.book], slice(search.first, search.end)
        own = slice(starts[place], starts[place + 1])
        within = search.above, search.start, search.stop
        if stride:
            strikes = gather_listed(events[own], amounts[own], row_of, time_of, *within, shifts, stride, needed)
        else:
            strikes = gather(events[own], amounts[own], row_of, time_of, *within, needed)
        if search.least_sum > 0:
            strikes = on_paths_above(strikes, search.least_sum)
        count, left = settle(
            strikes, numbers[wanted], terms, years, dates, costs, no_peaks, rows, at, stops[wanted], reached
        )
        done = search.first + count
        if done < search.end:
            return begun + 1, done, strikes[:left]
        at = stops[done - 1]
    return len(searches), done, np.empty(0, STRIKE)
