"""Finding the events that may reach some terms.

Whether an event does cannot be predicted. So the loops write every entry, and advance only past those that they keep.
"""

import numpy as np

from catcube.engine.arrays import Amounts, Flags, Floats, Integers
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import at_least
from catcube.engine.kernels.lanes import LANES, append_above
from catcube.engine.kernels.records import Records, record

STRIKE = record("event path", "when amount")
"""An event that may reach some terms. Strikes are in order of path and time."""

u32 = np.uint32


@inlined
def _places_above(amounts: Amounts, level: float) -> Integers:
    places, found, whole = np.empty(len(amounts) + LANES, np.int32), 0, len(amounts) - len(amounts) % LANES
    for at in range(0, whole, LANES):
        found += append_above(amounts, at, level, places, found)
    for at in range(whole, len(amounts)):
        places[u32(found)] = at
        found += amounts[at] > level
    return places[:found]


@kernel
def gather(
    events: Integers,
    amounts: Amounts,
    path_of: Integers,
    when_of: Floats,
    above: float,
    start: float,
    stop: float,
    chosen: Flags,
) -> Records:
    """The events above a level and between two times; unless `chosen` is empty, only on the paths that it marks."""
    places = _places_above(amounts, above)
    strikes, kept = np.empty(len(places) + 1, STRIKE), 0
    for place in places:
        event, strike = events[u32(place)], strikes[u32(kept)]
        path, when = path_of[u32(event)], when_of[u32(event)]
        strike.event, strike.path, strike.when, strike.amount = event, path, when, amounts[u32(place)]
        kept += (when >= start) & (when < stop) & (len(chosen) == 0 or chosen[u32(path)])
    return strikes[:kept]


@kernel
def gather_listed(
    events: Integers,
    amounts: Amounts,
    row_of: Integers,
    time_of: Floats,
    above: float,
    start: float,
    stop: float,
    shifts: Integers,
    stride: int,
    is_needed: Flags,
) -> Records:
    """As `gather`, from events that are listed once, in rows of one year. Year y of path p is row p + y × `stride`.

    `shifts` is path × year: what takes an event's number in the list to its number on that path. Unless `is_needed` is
    empty, only the events that it marks count. A path may then lack some of its own.
    """
    (paths, years), places = shifts.shape, _places_above(amounts, above)
    found = 0 if len(is_needed) else len(places)
    for place in places[found:]:
        places[u32(found)] = place
        found += is_needed[u32(events[u32(place)])]
    rows, times = np.empty(found, np.int32), np.empty(found)
    for i in range(found):
        event = u32(events[u32(places[i])])
        rows[i], times[i] = row_of[event], time_of[event]
    first, last = int(start), min(int(np.ceil(stop)), years)
    sources, stops = np.empty(found * max(last - first, 0) + 1, np.int32), np.zeros(years + 1, np.int32)
    kept = 0
    for year in range(first, last):
        for i in range(found):
            sources[u32(kept)], when = i, year + times[i]
            kept += (u32(rows[i] - year * stride) < paths) & (when >= start) & (when < stop)
        stops[year + 1] = kept
    # Year after year, so a stable sort by path leaves each path's events in order of time.
    ends = np.zeros(paths + 2, np.int32)
    for year in range(first, last):
        for i in sources[stops[year] : stops[year + 1]]:
            ends[u32(rows[u32(i)] - year * stride + 2)] += 1
    total = np.int32(0)
    for end in range(2, paths + 2):
        ends[end] = total = total + ends[end]
    strikes = np.empty(kept, STRIKE)
    for year in range(first, last):
        for i in sources[stops[year] : stops[year + 1]]:
            path, place = u32(rows[u32(i)] - year * stride), u32(places[u32(i)])
            at = ends[u32(path + 1)]
            ends[u32(path + 1)], strike = at + 1, strikes[u32(at)]
            strike.event, strike.path = events[place] + shifts[path, u32(year)], path
            strike.when, strike.amount = year + times[u32(i)], amounts[place]
    return strikes


@kernel
def gather_years(sums: Floats, start: int, stop: int) -> Records:
    """Each year's sum as one strike, whose `event` is its place in path × year."""
    paths, years = sums.shape
    strikes, kept = np.empty(paths * (stop - start) + 1, STRIKE), 0
    for path in range(paths):
        for year in range(start, stop):
            strike, amount = strikes[u32(kept)], sums[path, u32(year)]
            strike.event, strike.path, strike.when, strike.amount = path * years + year, path, year, amount
            kept += amount != 0
    return strikes[:kept]


@inlined
def keep_above(strikes: Records, size: int, level: float) -> int:
    kept = 0
    for i in range(size):
        source, target = strikes[u32(i)], strikes[u32(kept)]
        amount = source.amount
        target.event, target.path, target.when, target.amount = source.event, source.path, source.when, amount
        kept += amount > level
    return kept


@kernel
def on_paths_above(strikes: Records, level: float) -> Records:
    """Those of the paths whose positive amounts add up to more than a level. It overwrites the strikes."""
    kept = first = 0
    path_before, total = -1, 0.0
    for i in range(len(strikes)):
        source = strikes[u32(i)]
        event, path, when, amount = source.event, source.path, source.when, source.amount
        goes_on, path_before = path == path_before, path
        kept = kept if goes_on | (total > level) else first
        first = first if goes_on else kept
        total = np.float64(goes_on) * total + at_least(amount, 0.0)
        target = strikes[u32(kept)]
        target.event, target.path, target.when, target.amount = event, path, when, amount
        kept += 1
    return strikes[: kept if total > level else first]
