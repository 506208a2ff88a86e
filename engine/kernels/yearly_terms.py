"""The terms on each event and on each year's sum, which is where a settlement spends most of its time.

Strikes go through in tiles, one step after another. Only the running sums need the strike before, and only within
a year. So the other steps are vector code, which chooses between values where other code would branch.
"""

from typing import Any, NamedTuple

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.kernels.compiling import inlined
from catcube.engine.kernels.elementary import at_most
from catcube.engine.kernels.lanes import LANES, append_above
from catcube.engine.kernels.records import Records

FULL_EVENT, FULL_YEAR, FULL_TERM = 1, 2, 4
"""A row's flags: which limit has been reached."""
USED_UP = 1 - 1e-9
"""A limit counts as reached despite rounding."""

_STRIKES = 256
_SLOTS = _STRIKES + 2 * LANES
TILE = np.dtype(
    [(name, "f8", _SLOTS) for name in ("when", "amount", "seen", "total", "used", "loss")]
    + [(name, "f4", _SLOTS) for name in ("goes_on", "opens", "kept")]
    + [(name, "i4", _SLOTS) for name in ("path", "year", "fills", "is_full", "flags", "places")]
)
"""Slot 0 holds the strike before the tile's first. A strike `opens` its year if the observed events are in that too."""

u32 = np.uint32


class _Year(NamedTuple):
    trigger: float
    deducted: float
    event_limit: float
    deductible: float
    limit: float
    factor: float
    bottom: float
    top: float


@inlined
def _used(total: float, deductible: float, limit: float, bottom: float, top: float) -> float:
    used = limit if total >= top else total - deductible
    return used if total > bottom else 0.0


@inlined
def _risk_year(when: float, dates: Floats, first_edge: int, first: int, last: int) -> int:
    """Risk years are within a day of a year long, so a guess is off by one at the most."""
    guess = min(max(int(when - dates[u32(first_edge)]), first), last)
    later = (when >= dates[u32(first_edge + guess + 1)]) & (guess < last)
    earlier = (when < dates[u32(first_edge + guess)]) & (guess > first)
    return guess + later - earlier


@inlined
def _year_of(terms: Any, years: Records, number: int) -> _Year:
    own = years[u32(terms.first_year + terms.year_step * number)]
    return _Year(own.trigger, own.deducted, own.event_limit, own.deductible, own.limit, own.factor, own.bottom, own.top)


@inlined
def _marked(tile: Any, marks: Any, size: int) -> Any:
    """The slots that have a mark."""
    marks[size + 1 : size + 1 + LANES], found = 0, 0
    for slot in range(1, size + 1, LANES):
        found += append_above(marks, slot, 0.0, tile.places, found)
    return tile.places[:found]


@inlined
def _lay_out(tile: Any, strikes: Records, terms: Any, dates: Floats) -> None:
    open_year, last_year, carried = np.int32(terms.open_year), terms.years - 1, terms.carried != 0
    for i in range(len(strikes)):
        strike = strikes[i]
        tile.path[i + 1], tile.when[i + 1], tile.amount[i + 1] = strike.path, strike.when, strike.amount
    for slot in range(1, len(strikes) + 1):
        tile.year[slot] = open_year
    for slot in range(1, len(strikes) + 1 if last_year > open_year else 0):
        tile.year[slot] = _risk_year(tile.when[slot], dates, terms.first_edge, open_year, last_year)
    for i in range(len(strikes)):
        goes_on = (tile.path[i + 1] == tile.path[i]) & ((tile.year[i + 1] == tile.year[i]) | carried)
        tile.goes_on[i + 1] = goes_on
        tile.opens[i + 1] = (not goes_on) & (carried | (tile.year[i + 1] == open_year))


@inlined
def _on_each_event(tile: Any, size: int, terms: Any, years: Records, varies: bool) -> None:
    """Where the compiler knows that no year `varies`, it can use vectors."""
    start, stop, first = terms.start, terms.stop, _year_of(terms, years, 0)
    for slot in range(1, size + 1):
        year = _year_of(terms, years, tile.year[slot]) if varies else first
        when, amount = tile.when[slot], tile.amount[slot]
        counts = (amount > year.trigger) & (when >= start) & (when < stop)
        covered = at_most(amount - year.deducted, year.event_limit)
        tile.amount[slot] = amount = covered if counts else 0.0
        tile.fills[slot] = amount >= year.event_limit * USED_UP


@inlined
def _skip_first_events(tile: Any, size: int, terms: Any, years: Records) -> None:
    for slot in range(1, size + 1):
        year, tile.seen[slot] = years[u32(terms.first_year + terms.year_step * tile.year[slot])], tile.seen[slot - 1]
        if year.skipped:
            before = tile.goes_on[slot] * tile.seen[slot] + tile.opens[slot] * terms.open_seen
            tile.seen[slot] = before + (tile.amount[slot] > 0)
            if tile.seen[slot] <= year.skipped:
                tile.amount[slot], tile.fills[slot] = 0.0, year.event_limit <= 0


@inlined
def _add_up(tile: Any, size: int, open_sum: float) -> None:
    for slot in range(1, size + 1):
        tile.total[slot], tile.is_full[slot] = tile.opens[slot] * open_sum + tile.amount[slot], tile.fills[slot]
    for place in _marked(tile, tile.goes_on, size):
        own, before = u32(place), u32(place - 1)
        tile.total[own] += tile.total[before]
        tile.is_full[own] |= tile.is_full[before]


@inlined
def _on_each_sum(tile: Any, size: int, terms: Any, years: Records, open_used: float, varies: bool) -> None:
    first = _year_of(terms, years, 0)
    for slot in range(1, size + 1):
        year = _year_of(terms, years, tile.year[slot]) if varies else first
        tile.used[slot] = _used(tile.total[slot], year.deductible, year.limit, year.bottom, year.top)
    for i in range(size):
        year, used = _year_of(terms, years, tile.year[i + 1]) if varies else first, tile.used[i + 1]
        before = tile.goes_on[i + 1] * tile.used[i] + tile.opens[i + 1] * open_used
        pays = used != before
        tile.loss[i + 1] = (used - before) * year.factor
        tile.flags[i + 1] = FULL_EVENT * tile.is_full[i + 1] + FULL_YEAR * (pays & (used == year.limit))
        tile.kept[i + 1] = pays | ((tile.fills[i + 1] != 0) & (used > 0))


@inlined
def _write(tile: Any, strikes: Records, rows: Records) -> int:
    slots = _marked(tile, tile.kept, len(strikes))
    for i in range(len(slots)):
        slot, row = u32(slots[i]), rows[i]
        strike = strikes[u32(slot - 1)]
        row.event, row.path, row.period, row.flags = strike.event, strike.path, tile.year[slot], tile.flags[slot]
        row.when, row.loss, row.reinstated = strike.when, tile.loss[slot], 0.0
    return len(slots)


@inlined
def through_years(
    strikes: Records, terms: Any, years: Records, dates: Floats, peaks: Floats, rows: Records, reached: Any, tile: Any
) -> int:
    """Returns the number of rows, whose `period` is their risk year."""
    year, skips = _year_of(terms, years, terms.open_year), terms.year_step or years[terms.first_year].skipped
    open_used, found = _used(terms.open_sum, year.deductible, year.limit, year.bottom, year.top), 0
    tile.path[0], tile.year[0], tile.is_full[0], tile.total[0], tile.used[0], tile.seen[0] = -1, -1, 0, 0.0, 0.0, 0.0
    for start in range(0, len(strikes), _STRIKES):
        own = strikes[start : start + _STRIKES]
        size = len(own)
        _lay_out(tile, own, terms, dates)
        if len(peaks):
            for i in range(size):
                tile.fills[i + 1] = peaks[u32(own[i].event)] - year.deducted >= year.event_limit * USED_UP
        elif terms.year_step:
            _on_each_event(tile, size, terms, years, True)
        else:
            _on_each_event(tile, size, terms, years, False)
        if skips:
            _skip_first_events(tile, size, terms, years)
            tile.seen[0] = tile.seen[size]
        _add_up(tile, size, terms.open_sum)
        if terms.year_step:
            _on_each_sum(tile, size, terms, years, open_used, True)
        else:
            _on_each_sum(tile, size, terms, years, open_used, False)
        found += _write(tile, own, rows[found:])
        tile.path[0], tile.year[0], tile.is_full[0] = tile.path[size], tile.year[size], tile.is_full[size]
        tile.total[0], tile.used[0] = tile.total[size], tile.used[size]
    reached.year, reached.total, reached.seen = tile.year[0], tile.total[0], tile.seen[0]
    return found
