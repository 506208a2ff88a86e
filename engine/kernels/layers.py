"""Many excess-of-loss layers on one book. Each looks only at the events that passed the layer below it.

The sums over paths are those of `sums.path_sums`, added in the same order.
"""

from enum import IntEnum

import numpy as np

from catcube.engine.arrays import RESIDUE, Floats, Integers, Singles
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.elementary import at_least, at_most
from catcube.engine.kernels.sums import GROUP, SUMS, Sum, fold_rows


class Term(IntEnum):
    """The columns of a table of layers."""

    TRIGGER = 0
    RETENTION = 1
    LIMIT = 2
    DEDUCTIBLE = 3
    ANNUAL_LIMIT = 4
    SHARE = 5
    YEARS = 6
    QUOTED = 7
    WEIGHT = 8
    """Of its losses in a portfolio; negative if it is ceded."""
    PREMIUM = 9
    """Its weight times the yearly premium on which it is reinstated."""
    BY_VALUE = 10
    BY_SQUARE = 11
    BY_LEG = 12
    """These three give a path's influence on a portfolio's value."""


HORIZON_LOSS = int(Sum.C)
"""Layers have no control variate, so its column takes the weighted loss within the horizon."""
_LOSING, _USED_UP = int(Sum.LOSING), 1 - 1e-9


@kernel
def above(
    events: Integers, values: Singles, cell_of: Integers, level: float, kept: Integers
) -> tuple[Integers, Integers, Floats]:
    """The events above a level, their cells and their values. Unless `kept` is empty, only in the cells that it
    marks."""
    own, cells, amounts, size = (
        np.empty(len(events) + 1, np.int32),
        np.empty(len(events) + 1, np.int32),
        np.empty(len(events) + 1),
        0,
    )
    for i in range(len(events)):
        cell = cell_of[np.uint32(events[i])]
        own[size], cells[size], amounts[size] = events[i], cell, values[i]
        size += (values[i] > level) & (len(kept) == 0 or kept[np.uint32(cell)] > 0)
    return own[:size], cells[:size], amounts[:size]


@kernel
def settle_layers(
    events: Integers,
    cells: Integers,
    values: Floats,
    paths: int,
    years: int,
    horizon: int,
    terms: Floats,
    costs: Floats,
    discounts: Floats,
    sums: Floats,
    by_path: Floats,
    by_event: Floats,
    by_cell: Singles,
) -> None:
    """Takes what `above` gives, and overwrites it. `terms` ascend in trigger, and `costs` add up reinstatements.

    It fills each of these that is not empty. `sums` is layer × `Sum`. `by_path` has rows for the held and the ceded
    losses, the influence and the reinstatement premiums, and `by_event` the first two. `by_cell` is layer × (largest
    loss, total) × cell.
    """
    size, u32 = len(events), np.uint32
    struck, totals, tops, borne = (
        np.empty(size + 1, np.int32),
        np.empty(size + 1),
        np.empty(size + 1),
        np.empty(size + 1),
    )
    rows = np.zeros(((paths + GROUP - 1) // GROUP if len(sums) else 1, SUMS))
    for layer in range(len(terms)):
        trigger, retention, limit, deductible, annual, share, term, quoted, weight, premium = terms[layer, :10]
        by_value, by_square, by_leg = terms[layer, 10:]
        side, last, found, kept = int(weight < 0), -1, -1, 0
        running = before = top = largest = 0.0
        for i in range(size):
            at, value = u32(kept), values[i]
            events[at], cells[at], values[at] = events[i], cells[i], value
            kept += value > trigger
        size = kept
        for i in range(size):
            amount, same = at_most(values[i] - retention, limit), np.float64(cells[i] == last)
            found, last = found + (cells[i] != last), cells[i]
            running = same * running + amount
            so_far = at_most(at_least(running - deductible, 0.0), annual)
            paid, before = so_far - same * before, so_far
            top, largest = at_least(same * top, amount), at_least(same * largest, paid)
            at = u32(found)
            struck[at], totals[at], tops[at], borne[at] = last, running, top, largest
            if len(by_event) and (years == 1 or last % years < term):
                by_event[side, u32(events[i])] += weight * share * paid
        struck[found + 1] = 1 << 30
        value = loss = within = leg = due = 0.0
        exhausted, reinstates = False, costs[layer, -1] > 0
        for k in range(found + 1):
            path, year = (np.int64(struck[k]), 0) if years == 1 else divmod(np.int64(struck[k]), years)
            if year < term:
                used = at_least(totals[k] - deductible, 0.0) * (totals[k] > deductible * (1 + RESIDUE))
                used = annual if totals[k] >= (deductible + annual) * (1 - RESIDUE) else used
                exhausted |= (
                    (used >= annual * _USED_UP) if annual < np.inf else ((tops[k] >= limit * _USED_UP) & (used > 0))
                )
                value, loss = value + share * used * discounts[year], loss + share * used
                within += share * used * (year < horizon)
                if reinstates:
                    turns = at_most(at_most(used, at_least(annual - limit, 0.0)) / limit, costs.shape[1] - 1.0)
                    whole = min(int(turns), costs.shape[1] - 2)
                    cost = (costs[layer, whole + 1] - costs[layer, whole]) * (turns - whole) + costs[layer, whole]
                    leg, due = leg + cost * (discounts[year] / term), due + cost * (year < horizon)
                if len(by_cell):
                    by_cell[layer, 0, struck[k]], by_cell[layer, 1, struck[k]] = (
                        share * borne[k] * (used > 0),
                        share * used,
                    )
            if years > 1 and struck[k + 1] // years == path:
                continue
            at, square = u32(path), value * value
            if len(sums):
                group = at // u32(GROUP)
                rows[group, 1] += value
                rows[group, 2] += square
                rows[group, 3] += square * value
                rows[group, 4] += square * square
                rows[group, 5] += loss
                rows[group, 6] += loss > 0
                rows[group, 7] += exhausted
                rows[group, HORIZON_LOSS] += weight * within
                if reinstates:
                    rows[group, 8] += leg
                    rows[group, 9] += leg * leg
                    rows[group, 10] += value * leg
                    rows[group, 11] += square * leg
                if quoted:
                    rows[group, _LOSING] += value > quoted * (1 + leg)
            if len(by_path):
                by_path[side, at] += weight * within
                by_path[2, at] += value * (by_value + by_square * value) + by_leg * leg
                if reinstates:
                    by_path[3, at] += premium * due
            value = loss = within = leg = due = 0.0
            exhausted = False
        if len(sums) and found >= 0:
            folded = fold_rows(rows)
            for column in range(SUMS):
                sums[layer, column] = folded[column]
            rows.fill(0.0)
