"""Sums over paths whose every digit is independent of how the paths were cut into blocks.

Paths are added in order within groups of `GROUP`, and groups as a binary tree. A block whose size
is a power of two is a whole subtree, so `engine.measures.reduction` can finish the same tree across blocks.
"""

from enum import IntEnum

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers
from catcube.engine.kernels.compiling import kernel

GROUP = 64


class Sum(IntEnum):
    """X is a path's present value, A its premium or coupon leg and C its control variate."""

    PATHS = 0
    X = 1
    X2 = 2
    X3 = 3
    X4 = 4
    LOSS = 5
    ATTACHED = 6
    EXHAUSTED = 7
    A = 8
    A2 = 9
    XA = 10
    X2A = 11
    C = 12
    C2 = 13
    XC = 14
    X2C = 15
    AC = 16
    CLUSTER_X2 = 17
    CLUSTER_XN = 18
    CLUSTER_N2 = 19
    CLUSTER_ATTACHED = 20
    LOSING = 21
    """Paths on which a treaty pays more than its quoted premium brings in."""


SUMS = len(Sum)


def group_starts(paths: int, rows: Integers | None = None) -> Integers:
    """Where each group of paths begins, among all of them or among the ascending `rows`."""
    starts = np.minimum(np.arange(0, paths + GROUP, GROUP), paths)
    return starts if rows is None else np.searchsorted(rows, starts)


@kernel
def fold_rows(rows: Floats) -> Floats:
    """Adds rows as a binary tree, in place."""
    step = 1
    while step < len(rows):
        for left in range(0, len(rows) - step, 2 * step):
            for column in range(rows.shape[1]):
                rows[left, column] += rows[left + step, column]
        step *= 2
    return rows[0].copy()


@kernel
def path_sums(value: Floats, loss: Floats, exhausted: Flags, leg: Floats, control: Floats, starts: Integers) -> Floats:
    """The sums of `Sum` up to AC. `exhausted`, `leg` and `control` may be empty. `starts` is from `group_starts`."""
    rows = np.zeros((len(starts) - 1, SUMS))
    for group in range(len(rows)):
        first, stop, row = starts[group], starts[group + 1], rows[group]
        if first == stop:
            continue
        x, lost = value[first:stop], loss[first:stop]
        x1 = x2 = x3 = x4 = losses = 0.0
        hits = 0
        for i in range(len(x)):
            square = x[i] * x[i]
            x1, x2, x3, x4 = x1 + x[i], x2 + square, x3 + square * x[i], x4 + square * square
            losses += lost[i]
            hits += lost[i] > 0
        row[0], row[1], row[2], row[3], row[4], row[5], row[6] = len(x), x1, x2, x3, x4, losses, hits
        flags, used_up = exhausted[first:stop], 0
        for i in range(len(flags)):
            used_up += flags[i]
        row[7] = used_up
        a, c = leg[first:stop], control[first:stop]
        for at, other in ((8, a), (12, c)):
            y1 = y2 = xy = x2y = 0.0
            for i in range(len(other)):
                y1, y2 = y1 + other[i], y2 + other[i] * other[i]
                xy, x2y = xy + x[i] * other[i], x2y + x[i] * x[i] * other[i]
            row[at], row[at + 1], row[at + 2], row[at + 3] = y1, y2, xy, x2y
        ac = 0.0
        for i in range(min(len(a), len(c))):
            ac += a[i] * c[i]
        row[16] = ac
    return fold_rows(rows)


def tree_sum(values: Floats, starts: Integers | None = None) -> float:
    return _tree_sum(values, group_starts(len(values)) if starts is None else starts)


@kernel
def _tree_sum(values: Floats, starts: Integers) -> float:
    rows = np.zeros((len(starts) - 1, 1))
    for group in range(len(rows)):
        total = 0.0
        for value in values[starts[group] : starts[group + 1]]:
            total += value
        rows[group, 0] = total
    return fold_rows(rows)[0]


@kernel
def weighted_rows(amounts: Floats, weights: Floats) -> Floats:
    """`amounts @ weights` over the leading columns, in a fixed order, which BLAS does not promise."""
    out = np.empty(amounts.shape[0])
    flat, width = amounts.reshape(amounts.size), amounts.shape[1]
    if width == 1:
        for path in range(len(out)):
            out[path] = flat[path] * weights[0]
        return out
    for path in range(len(out)):
        total = 0.0
        for column in range(len(weights)):
            total += amounts[path, column] * weights[column]
        out[path] = total
    return out
