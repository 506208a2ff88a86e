"""Loops over the events of each year. `counts` is path × year, and events follow it in that order."""

import numpy as np

from catcube.engine.arrays import RESIDUE, Amounts, Floats, Integers, Singles
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.elementary import at_least, at_most
from catcube.engine.kernels.lanes import LANES, layer_of_run, total_of_run


@kernel
def _over_years(
    values: Amounts, counts: Integers, layered: bool, retention: float, limit: float
) -> tuple[Floats, Floats]:
    cells = counts.reshape(counts.size)
    sums, largest = np.empty(len(cells)), np.empty(len(cells))
    start = cell = 0
    for _ in range(2):
        while cell < len(cells) and start + cells[cell] + LANES <= len(values):
            count = cells[cell]
            sums[cell], top = (
                layer_of_run(values, start, count, retention, limit) if layered else total_of_run(values, start, count)
            )
            largest[cell] = top if count else 0.0
            start, cell = start + count, cell + 1
        # The last few years would read past the end, so they read a padded copy.
        padded = np.zeros(len(values) - start + LANES, values.dtype)
        for i in range(len(values) - start):
            padded[i] = values[start + i]
        values, start = padded, 0
    return sums.reshape(counts.shape), largest.reshape(counts.shape)


def total_by_year(values: Amounts, counts: Integers) -> tuple[Floats, Floats]:
    """Each year's sum, and its largest value (0 with no event)."""
    return _over_years(np.ascontiguousarray(values), counts, False, 0.0, 0.0)


def layer_by_year(values: Amounts, counts: Integers, retention: float, limit: float) -> tuple[Floats, Floats]:
    """Each year's sum of `clip(value - retention, 0, limit)`, and its largest value.

    The retention is rounded to the precision of the values.
    """
    return _over_years(np.ascontiguousarray(values), counts, True, float(retention), float(limit))


@kernel
def sums_by_period(amounts: Amounts, times: Singles, counts: Integers, ends: Floats) -> Floats:
    """Sums by path and period, given the periods' ascending `ends` in years. A last column takes later events."""
    out = np.zeros((counts.shape[0], len(ends) + 1))
    event = 0
    for path in range(counts.shape[0]):
        period = 0
        for year in range(counts.shape[1]):
            for _ in range(counts[path, year]):
                if amounts[event] != 0:
                    while period < len(ends) and year + np.float64(times[event]) >= ends[period]:
                        period += 1
                    out[path, period] += amounts[event]
                event += 1
    return out


@kernel
def into_risk_years(
    counts: Integers, times: Singles, edges: Floats, start: float, stop: float, past: Floats
) -> tuple[Integers, Integers, Singles]:
    """Regroups events by the spans between `edges`: first the `past` ones, then each path's from `start` to `stop`.

    Returns the new counts; each event's place among those given, or -1 - k for the k-th of the past; and its time as a
    fraction of its span. The times of the past must ascend.
    """
    size = len(times) + len(counts) * len(past)
    out, places, within = (
        np.zeros((len(counts), len(edges) - 1), np.int32),
        np.empty(size, np.int64),
        np.empty(size, np.float32),
    )
    first = kept = 0
    for path in range(len(counts)):
        span = 0
        for year in range(-1, counts.shape[1]):
            count = len(past) if year < 0 else counts[path, year]
            for k in range(count):
                time = past[k] if year < 0 else year + np.float64(times[first + k])
                if edges[0] <= time < edges[-1] and (year < 0 or start <= time < stop):
                    while time >= edges[span + 1]:
                        span += 1
                    out[path, span] += 1
                    places[kept] = -1 - k if year < 0 else first + k
                    within[kept] = min((time - edges[span]) / (edges[span + 1] - edges[span]), 1 - 2.0**-24)
                    kept += 1
            first += 0 if year < 0 else count
    return out, places[:kept], within[:kept]


@kernel
def crossing_times(amounts: Amounts, times: Singles, counts: Integers, level: float) -> Floats:
    """When each path's running sum first reaches `level`, in years; infinity if it never does."""
    out = np.full(counts.shape[0], np.inf)
    event = 0
    for path in range(counts.shape[0]):
        running = 0.0
        for year in range(counts.shape[1]):
            for _ in range(counts[path, year]):
                running += amounts[event]
                if running >= level and out[path] == np.inf:
                    out[path] = year + np.float64(times[event])
                event += 1
    return out


@kernel
def spread_over_events(amounts: Amounts, counts: Integers, deductibles: Floats, share: float, yearly: Floats) -> Floats:
    """Attributes each year's loss to its events in order of time.

    Once the running sum of `amounts` passes the year's deductible, events bear `share` of it until
    the year's loss is used up. An infinite share puts it all on the event that passes.
    """
    out = np.zeros(len(amounts))
    event = 0
    for path in range(counts.shape[0]):
        for year in range(counts.shape[1]):
            if year < yearly.shape[1] and yearly[path, year] != 0:
                running, borne = -deductibles[path, year], 0.0
                for k in range(event, event + counts[path, year]):
                    running += amounts[k]
                    so_far = min(running * share, yearly[path, year]) if running > 0 else 0.0
                    out[k] = so_far - borne
                    borne = so_far
            event += counts[path, year]
    return out


@kernel
def tier_amounts(values: Singles, levels: Floats, amounts: Floats) -> Floats:
    """For each value, the amount of the highest of the ascending `levels` that it exceeds."""
    out = np.zeros(len(values))
    for tier in range(len(levels)):
        level, amount = levels[tier], amounts[tier]
        for i in range(len(values)):
            before = out[i]
            out[i] = amount if values[i] > level else before
    return out


@kernel
def layer_of_events(values: Amounts, retention: float, deducted: float, limit: float) -> Floats:
    """`min(value - deducted, limit)` for the values above `retention`, and 0 for the rest."""
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = at_most(values[i] - deducted, limit) if values[i] > retention else 0.0
    return out


@kernel
def capped_running_sums(amounts: Floats, columns: int, cap: float) -> Floats:
    """Running sums along each row's leading columns. A sum within rounding of `cap` is the cap."""
    out = np.empty((len(amounts), columns))
    for path in range(len(amounts)):
        running = 0.0
        for column in range(columns):
            running += amounts[path, column]
            out[path, column] = cap if running >= cap * (1 - 1e-9) else running
    return out


@kernel
def add_weighted(total: Floats, weight: float, amounts: Amounts) -> None:
    for i in range(len(total)):
        total[i] += weight * amounts[i]


@kernel
def add_layer(total: Floats, weight: float, values: Amounts, retention: float, limit: float) -> None:
    for i in range(len(total)):
        total[i] += weight * at_most(at_least(values[i] - retention, 0.0), limit)


@kernel
def from_nth(amounts: Amounts, counts: Integers, first: int) -> Floats:
    """Of each year's positive amounts, keeps the `first`-th and later ones."""
    out = np.zeros(len(amounts))
    event = 0
    for count in counts.reshape(counts.size):
        seen = 0
        for k in range(event, event + count):
            seen += amounts[k] > 0
            out[k] = amounts[k] if seen >= first else 0.0
        event += count
    return out


@kernel
def merge_order(counts: Integers, times: Singles, other_counts: Integers, other_times: Singles) -> Integers:
    """Indices into two lists of events laid end to end, in order of time within each year. The first wins a tie."""
    out = np.empty(len(times) + len(other_times), np.int64)
    cells, other_cells = counts.reshape(counts.size), other_counts.reshape(counts.size)
    i = j = 0
    for cell in range(len(cells)):
        end, other_end = i + cells[cell], j + other_cells[cell]
        while i < end or j < other_end:
            if j == other_end or (i < end and times[i] <= other_times[j]):
                out[i + j] = i
                i += 1
            else:
                out[i + j] = len(times) + j
                j += 1
    return out


@kernel
def layer_of_totals(totals: Floats, deductible: float, limit: float) -> Floats:
    """`clip(totals - deductible, 0, limit)`. Events are float32, so a sum within their rounding of a level is on it."""
    out = np.empty(totals.shape)
    flat, paid = totals.reshape(totals.size), out.reshape(totals.size)
    bottom, top = deductible * (1 + RESIDUE), (deductible + limit) * (1 - RESIDUE)
    for i in range(len(flat)):
        paid[i] = 0.0 if flat[i] <= bottom else limit if flat[i] >= top else flat[i] - deductible
    return out


@kernel
def running_above(amounts: Amounts, spans: Integers, level: float) -> tuple[Integers, Floats, Floats]:
    """The events that leave the sum of their span above a level, with that sum before and after each."""
    events, before, after = np.empty(len(amounts) + 1, np.int64), np.empty(len(amounts) + 1), np.empty(len(amounts) + 1)
    event = found = 0
    for count in spans:
        running = 0.0
        for k in range(event, event + count):
            events[found], before[found], after[found] = k, running, running + amounts[k]
            running += amounts[k]
            found += running > level * (1 + RESIDUE)
        event += count
    return events[:found], before[:found], after[:found]
