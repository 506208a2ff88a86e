"""Sums over payments: by path, by year, and into a portfolio's totals. A *run* is the rows of one contract."""

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.elementary import at_least, at_most
from catcube.engine.kernels.records import Records, record
from catcube.engine.kernels.sums import GROUP, SUMS, Sum, fold_rows
from catcube.engine.kernels.yearly_terms import FULL_EVENT

ON_PATH = record("path flags", "value leg loss")
"""What a contract's payments on one path are worth today, what they add to its `leg`, and its undiscounted loss."""
WORTH = record("", "value leg reinstated")
"""Of a period: what a loss of 1 adds to the value and to the leg, and what a reinstatement adds to the leg."""

u32, u64 = np.uint32, np.uint64


@kernel
def by_path(
    rows: Records, starts: Integers, first_periods: Integers, worth: Records, further: Floats
) -> tuple[Records, Integers]:
    """`further` may have each row's value and leg from other legs. A run with no first period is passed over."""
    out, out_starts, found = np.empty(len(rows) + 1, ON_PATH), np.zeros(len(starts), np.int64), 0
    for run in range(len(first_periods)):
        first, path_before, flags = first_periods[run], -1, 0
        value = leg = loss = 0.0
        for i in range(starts[run], starts[run + 1] if first >= 0 else 0):
            row = rows[u64(i)]
            own, goes_on = worth[u32(first + row.period)], row.path == path_before
            found, path_before, kept = found + (not goes_on), row.path, np.float64(goes_on)
            value = kept * value + row.loss * own.value
            leg = kept * leg + (row.loss * own.leg + row.reinstated * own.reinstated)
            loss, flags = kept * loss + row.loss, goes_on * flags | row.flags
            if len(further):
                value, leg = value + further[0, u64(i)], leg + further[1, u64(i)]
            target = out[u64(found - 1)]
            target.path, target.flags, target.value, target.leg, target.loss = path_before, flags, value, leg, loss
        out_starts[run + 1] = found
    return out[:found], out_starts


@kernel
def tally(
    values: Records, starts: Integers, paths: int, exhausting: Integers, quoted: Floats, margins: Floats
) -> Floats:
    """Run × `Sum`. `exhausting` has the flag of each one's last limit.

    A path is losing if its value, less the reinstatements on the `quoted` premium, exceeds the margin.
    """
    out, groups = np.zeros((len(exhausting), SUMS)), np.zeros(((paths + GROUP - 1) // GROUP, SUMS))
    for run in range(len(exhausting)):
        last_limit, premium, margin = exhausting[run], quoted[run], margins[run]
        attached = exhausted = full = losing = 0
        for i in range(starts[run], starts[run + 1]):
            own = values[u64(i)]
            value, leg, loss, square = own.value, own.leg, own.loss, own.value * own.value
            sums = groups[u32(own.path) // u32(GROUP)]
            sums[Sum.X.value] += value
            sums[Sum.X2.value] += square
            sums[Sum.X3.value] += square * value
            sums[Sum.X4.value] += square * square
            sums[Sum.LOSS.value] += loss
            sums[Sum.A.value] += leg
            sums[Sum.A2.value] += leg * leg
            sums[Sum.XA.value] += value * leg
            sums[Sum.X2A.value] += square * leg
            attached += loss > 0
            exhausted += (own.flags & last_limit) != 0
            full += ((own.flags & FULL_EVENT) != 0) & (loss > 0)
            losing += value - premium * leg > margin
        if starts[run + 1] > starts[run]:
            folded = fold_rows(groups)
            for column in range(SUMS):
                out[run, column] = folded[column]
            groups.fill(0.0)
        quiet = paths - (starts[run + 1] - starts[run])
        out[run, Sum.PATHS.value], out[run, Sum.LOSING.value] = paths, losing + quiet * (margin < 0)
        out[run, Sum.ATTACHED.value], out[run, Sum.EXHAUSTED.value] = attached, exhausted
        out[run, Sum.FULL_LIMIT.value] = full
    return out


@kernel
def tally_clusters(
    values: Records,
    starts: Integers,
    kinds: Integers,
    clusters: Integers,
    repeats: Floats,
    members: Floats,
    out: Floats,
) -> None:
    """Adds the sums over clusters of paths that share events. The three tables are kind × path; kind -1 has none."""
    for run in range(len(kinds)):
        kind, stop = kinds[run], starts[run + 1]
        if kind < 0:
            continue
        cluster_of, repeats_of, members_of = clusters[kind], repeats[kind], members[kind]
        value = loss = squares = products = attached = 0.0
        for i in range(starts[run], stop):
            own = values[u64(i)]
            path, value, loss = u32(own.path), value + own.value, loss + own.loss
            if i + 1 == stop or cluster_of[u32(values[u64(i + 1)].path)] != cluster_of[path]:
                squares += repeats_of[path] * value * value
                products += repeats_of[path] * value * members_of[path]
                attached += (loss != 0) / repeats_of[path]
                value = loss = 0.0
        out[run, Sum.CLUSTER_X2.value], out[run, Sum.CLUSTER_XN.value] = squares, products
        out[run, Sum.CLUSTER_ATTACHED.value] = attached


@kernel
def covered_peaks(
    rows: Records, starts: Integers, peaks: Floats, deducted: float, limit: float, factors: Floats
) -> Floats:
    """For rows that stand for whole years: what the largest event of each cost, at its run's factor."""
    out = np.empty(len(rows))
    for run in range(len(factors)):
        factor = factors[run]
        for i in range(starts[run], starts[run + 1]):
            out[u64(i)] = at_most(peaks[u32(rows[u64(i)].event)] - deducted, limit) * factor
    return out


@kernel
def by_year(rows: Records, largest: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Of one run: the largest event loss and the total in each path and span of time that has any."""
    tops, totals, found = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0
    path_before = span_before = -1
    top = total = 0.0
    for i in range(len(rows)):
        row = rows[u64(i)]
        if edges[0] <= row.when < edges[-1]:
            span = 0 if len(edges) == 2 else np.searchsorted(edges, row.when, side="right")
            goes_on = (row.path == path_before) & (span == span_before)
            found, path_before, span_before, kept = found + (not goes_on), row.path, span, np.float64(goes_on)
            top, total = at_least(kept * top, largest[u64(i)]), kept * total + row.loss
            tops[u64(found - 1)], totals[u64(found - 1)] = top, total
    return tops[:found], totals[:found]


@kernel
def within_horizon(
    rows: Records, starts: Integers, weights: Floats, horizon: float
) -> tuple[Integers, Integers, Floats]:
    """Each run's weighted loss before a path time, on the paths that have one: where runs begin, paths and losses."""
    paths, losses = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1)
    out_starts, found = np.zeros(len(starts), np.int64), 0
    for run in range(len(weights)):
        path_before, loss = -1, 0.0
        for i in range(starts[run], starts[run + 1] if weights[run] else 0):
            row = rows[u64(i)]
            if row.when < horizon and row.loss != 0:
                goes_on = row.path == path_before
                found, path_before = found + (not goes_on), row.path
                loss = np.float64(goes_on) * loss + row.loss
                paths[u64(found - 1)], losses[u64(found - 1)] = path_before, weights[run] * loss
        out_starts[run + 1] = found
    return out_starts, paths[:found], losses[:found]


@kernel
def add_losses(
    rows: Records,
    starts: Integers,
    weights: Floats,
    premiums: Floats,
    horizon: float,
    hazard_stops: Integers,
    by_event: Floats,
    reinstated: Floats,
) -> Floats:
    """Adds the weighted losses before a path time to their events, the held in one row and the ceded in another.

    Reinstatements, on each run's yearly premium, are added to their paths. Returns the losses as run × hazard.
    """
    sums = np.zeros((len(weights), len(hazard_stops)))
    for run in range(len(weights)):
        weight, premium = weights[run], premiums[run]
        own, by_hazard, of_only_hazard = by_event[int(weight < 0)], sums[run], 0.0
        for i in range(starts[run], starts[run + 1] if weight or premium else 0):
            row = rows[u64(i)]
            is_within = np.float64(row.when < horizon)
            loss = is_within * weight * row.loss
            own[u32(row.event)] += loss
            of_only_hazard += loss
            if len(hazard_stops) > 1:
                hazard = 0
                for earlier in range(len(hazard_stops) - 1):
                    hazard += row.event >= hazard_stops[earlier]
                by_hazard[u32(hazard)] += loss
            if premium:
                reinstated[u32(row.path)] += is_within * premium * row.reinstated
        if len(hazard_stops) == 1:
            by_hazard[0] = of_only_hazard
    return sums


@kernel
def add_tail_losses(
    rows: Records, starts: Integers, weights: Floats, horizon: float, sides: Integers, by_event: Floats
) -> Floats:
    """As `add_losses`, on the paths of a tail. Returns each run's losses above its boundary, and on it."""
    sums = np.zeros((len(weights), 2))
    for run in range(len(weights)):
        own = by_event[int(weights[run] < 0)]
        for i in range(starts[run], starts[run + 1]):
            row = rows[u64(i)]
            if row.when < horizon and sides[u32(row.path)] >= 0:
                own[u32(row.event)] += weights[run] * row.loss
                sums[run, 1 - sides[u32(row.path)]] += weights[run] * row.loss
    return sums


@kernel
def add_to_groups(starts: Integers, paths: Integers, losses: Floats, groups: Integers, totals: Floats) -> None:
    """`groups` is run × tag, with the row of `totals` that each belongs to, or -1."""
    for run in range(len(groups)):
        for group in groups[run]:
            for i in range(starts[run], starts[run + 1] if group >= 0 else 0):
                totals[group, u32(paths[u64(i)])] += losses[u64(i)]


@kernel
def add_influences(values: Records, starts: Integers, slopes: Floats, scores: Floats) -> None:
    """`slopes` has each run's in the value, in its square and in the leg."""
    for run in range(len(slopes)):
        by_value, by_square, by_leg = slopes[run, 0], slopes[run, 1], slopes[run, 2]
        for i in range(starts[run], starts[run + 1] if by_value or by_square or by_leg else 0):
            own = values[u64(i)]
            scores[u32(own.path)] += own.value * (by_value + by_square * own.value) + by_leg * own.leg
