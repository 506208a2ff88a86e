"""The one settlement: a subject's events go through resolved terms, and come out as payments.

Whether an event opens a new year, or pays at all, cannot be predicted. So the loops write every entry and advance only
past those that they keep, and they choose between values where other code would branch.
"""

from typing import Any

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import at_least, at_most
from catcube.engine.kernels.records import Records, record
from catcube.engine.kernels.strikes import keep_above
from catcube.engine.kernels.yearly_terms import FULL_EVENT, FULL_TERM, TILE, USED_UP, through_years

ROW = record("event path period flags", "when loss reinstated")
"""What one event makes some terms pay."""
YEAR = record("", "trigger deducted event_limit skipped deductible limit factor bottom top")
"""The terms of a risk year. Its sum pays nothing up to `bottom`, and all of the limit from `top`."""
TERMS = record(
    "first_year year_step first_edge years first_end ends first_cost costs carried open_year",
    "start stop lowest term_limit open_sum open_seen open_paid paid",
)
"""Where a contract's years, dates and reinstatements lie in the flat arrays, and what the past has used of it."""
REACHED = record("year", "total seen")
"""The last risk year that an event fell in, with its sum and its count of events."""

EVERY_PATH = np.empty(0, bool)

u32 = np.uint32


@inlined
def _within_term_limit(rows: Records, terms: Any) -> int:
    cap, paid_before = terms.term_limit, terms.paid
    capped_before = cap if paid_before >= cap * USED_UP else paid_before
    kept, path_before, paying_year = 0, -1, -1
    total = capped = 0.0
    for i in range(len(rows)):
        row, target = rows[u32(i)], rows[u32(kept)]
        goes_on, path_before = row.path == path_before, row.path
        same = np.float64(goes_on)
        total = same * total + ((1 - same) * paid_before + row.loss)
        before = same * capped + (1 - same) * capped_before
        capped = cap if total >= cap * USED_UP else total
        pays = capped != before
        paying_year = row.period if pays else paying_year if goes_on else -1
        flags = (row.flags & FULL_EVENT) + FULL_TERM * (pays & (capped == cap))
        target.event, target.path, target.period, target.when = row.event, row.path, row.period, row.when
        target.loss, target.flags = capped - before, flags
        kept += pays | ((flags != 0) & (target.period == paying_year))
    return kept


@inlined
def _cost(turns: float, costs: Floats) -> float:
    """Of so many reinstatements, the last in part. `costs` adds them up from 0, and its last step goes on."""
    whole = u32(min(int(turns), len(costs) - 2))
    return costs[whole] + (costs[whole + u32(1)] - costs[whole]) * (turns - whole)


@inlined
def _reinstate(rows: Records, terms: Any, year: Any, costs: Floats) -> None:
    line, year_limit, term_limit = year.factor * year.event_limit, year.factor * year.limit, terms.term_limit
    open_year, open_paid, paid = terms.open_year, terms.open_paid, terms.paid
    path_before, year_before, per_line = -1, -1, 1 / line
    in_term = in_year = 0.0
    for i in range(len(rows)):
        row = rows[u32(i)]
        same_path = row.path == path_before
        same_year = same_path & (row.period == year_before)
        path_before, year_before = row.path, row.period
        opens = np.float64((not same_year) & (row.period == open_year))
        in_term = np.float64(same_path) * in_term + np.float64(not same_path) * paid
        in_year = np.float64(same_year) * in_year + opens * open_paid
        # Cover that the limits would never let pay is not reinstated.
        most = at_least(at_most(year_limit, term_limit - (in_term - in_year)) - line, 0.0)
        before = _cost(at_most(in_year, most) * per_line, costs)
        in_term, in_year = in_term + row.loss, in_year + row.loss
        row.reinstated = _cost(at_most(in_year, most) * per_line, costs) - before


@inlined
def _reinstate_alike(rows: Records, terms: Any, year: Any, cost: float) -> None:
    """As `_reinstate`, where each costs the same and the term has no limit."""
    line, open_year, open_paid = year.factor * year.event_limit, terms.open_year, terms.open_paid
    most, per_line = at_least(year.factor * year.limit - line, 0.0), 1 / line
    path_before, year_before, in_year = -1, -1, 0.0
    for i in range(len(rows)):
        row = rows[u32(i)]
        same_year = (row.path == path_before) & (row.period == year_before)
        path_before, year_before = row.path, row.period
        opens = np.float64((not same_year) & (row.period == open_year))
        in_year = np.float64(same_year) * in_year + opens * open_paid
        before = cost * (at_most(in_year, most) * per_line)
        in_year += row.loss
        row.reinstated = cost * (at_most(in_year, most) * per_line) - before


@inlined
def _into_periods(rows: Records, ends: Floats) -> None:
    for i in range(len(rows)):
        row, period, size = rows[u32(i)], 0, len(ends)
        while size > 1:
            half = size // 2
            period += half * (ends[u32(period + half - 1)] <= row.when)
            size -= half
        row.period = period


@kernel
def settle(
    strikes: Records,
    numbers: Integers,
    table: Records,
    years: Records,
    dates: Floats,
    costs: Floats,
    peaks: Floats,
    rows: Records,
    at: int,
    stops: Integers,
    reached: Records,
) -> tuple[int, int]:
    """Settles the terms with these `numbers`, which rise in their `lowest` trigger, for as long as `rows` has room.

    Each one's rows follow from `at`, and end at its entry of `stops`. Strikes too small for the rest are dropped on the
    way. If the strikes are sums of years, `peaks` has each year's largest event. Returns how many terms were settled,
    and how many strikes are left.
    """
    size, level, tiles = len(strikes), table[numbers[0]].lowest, np.empty(1, TILE)
    for place in range(len(numbers)):
        terms = table[numbers[place]]
        if terms.lowest > level and not len(peaks):
            size, level = keep_above(strikes, size, terms.lowest), terms.lowest
        if at + size >= len(rows):
            return place, size
        own, last = strikes[:size], reached[numbers[place]]
        found = through_years(own, terms, years, dates, peaks, rows[at:], last, tiles[0])
        if terms.term_limit < np.inf:
            found = _within_term_limit(rows[at : at + found], terms)
        if terms.costs == 2 and terms.term_limit == np.inf:
            _reinstate_alike(rows[at : at + found], terms, years[terms.first_year], costs[terms.first_cost + 1])
        elif terms.costs:
            own_costs = costs[terms.first_cost : terms.first_cost + terms.costs]
            _reinstate(rows[at : at + found], terms, years[terms.first_year], own_costs)
        if terms.ends:
            _into_periods(rows[at : at + found], dates[terms.first_end : terms.first_end + terms.ends])
        at += found
        stops[place] = at
    return len(numbers), size


@kernel
def in_order(first: Integers, second: Integers, path_of: Integers, when_of: Floats) -> Integers:
    """Places in two lists of events laid end to end, in order of path and time. The first list wins a tie."""
    order = np.empty(len(first) + len(second), np.int32)
    i = j = 0
    while i < len(first) and j < len(second):
        one, other = u32(first[u32(i)]), u32(second[u32(j)])
        same_path = path_of[one] == path_of[other]
        is_next = (path_of[one] < path_of[other]) | (same_path & (when_of[one] <= when_of[other]))
        order[u32(i + j)] = i if is_next else len(first) + j
        i, j = i + is_next, j + (not is_next)
    for left in range(i, len(first)):
        order[left + j] = left
    for left in range(j, len(second)):
        order[len(first) + left] = len(first) + left
    return order


@kernel
def add_by_event(total: Floats, rows: Records, starts: Integers, weights: Floats) -> None:
    """Adds each run of rows to its events, at that run's weight."""
    for run in range(len(weights)):
        for i in range(starts[run], starts[run + 1] if weights[run] else 0):
            row = rows[np.uint64(i)]
            total[u32(row.event)] += weights[run] * row.loss
