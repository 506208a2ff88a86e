"""Exact exceedance curves from two passes, with no sample ever gathered.

The first pass counts values into bins. That shows which bins hold the ranks asked for, and the
second collects only those. Ranks and interpolation follow Oasis LMF. Values are ranked as float32.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catcube.engine.arrays import Amounts, Floats, Integers
from catcube.engine.kernels import ranks

_NO_WEIGHTS = np.empty(0)


def _merge(keys: Amounts | Integers, columns: Integers) -> tuple[Integers, Integers]:
    """The first row of each distinct key, and the sums of its rows."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf))
    return order[starts], np.add.reduceat(columns[order], starts) if len(keys) else columns


@dataclass(frozen=True)
class Histogram:
    rows: Integers

    @classmethod
    def of(cls, values: Amounts, weights: Floats = _NO_WEIGHTS) -> Self:
        return cls(ranks.count_bins(values.ravel(), weights))

    def __add__(self, other: Self) -> Self:
        rows = np.concatenate([self.rows, other.rows])
        first, sums = _merge(rows[:, 0], rows[:, 1:])
        return type(self)(np.column_stack([rows[first, 0], sums]))

    def ascending(self) -> Integers:
        return self.rows[np.argsort(self.rows[:, 0])]

    def law(self) -> tuple[Floats, Floats, Floats]:
        """Each bin's mean value, probability and mean weight."""
        rows = self.ascending()
        return ranks.bin_means(rows), rows[:, 1] / rows[:, 1].sum(), rows[:, 3] * ranks.WEIGHT_UNIT / rows[:, 1]


@dataclass(frozen=True)
class Collected:
    """The distinct values in the wanted bins, and how often each occurs."""

    values: Amounts
    counts: Integers

    @classmethod
    def of(cls, values: Amounts, wanted: Integers) -> Self:
        return cls(*np.unique(ranks.values_in_bins(values.ravel(), wanted), return_counts=True))

    def __add__(self, other: Self) -> Self:
        values = np.concatenate([self.values, other.values])
        first, counts = _merge(values, np.concatenate([self.counts, other.counts]))
        return type(self)(values[first], counts)


@dataclass(frozen=True)
class Point:
    return_period: float
    loss: float
    tvar: float
    loss_error: float
    tvar_error: float
    tail_count: int
    """How many values the TVaR is the mean of."""


class Curve:
    """One sample's values from the largest down."""

    def __init__(self, histogram: Histogram) -> None:
        rows = histogram.ascending()[::-1]
        self._bins, self._counts, self._means = rows[:, 0], rows[:, 1], ranks.bin_means(rows)
        self._reached = np.cumsum(self._counts)
        self.size = int(self._reached[-1])

    def _rank(self, return_period: float) -> float:
        rank = self.size / return_period
        return round(rank) if abs(rank - round(rank)) < 1e-12 * rank else rank

    def boundary(self, return_period: float) -> int:
        """The bin of the smallest value that the TVaR takes in."""
        return int(self._bins[np.searchsorted(self._reached, np.ceil(self._rank(return_period)))])

    def wanted(self, return_periods: list[float]) -> Integers:
        """The bins that the second pass must collect. Zero has a bin to itself, so it needs none."""
        places = [self._rank(period) for period in return_periods]
        bins = self._bins[np.searchsorted(self._reached, np.concatenate([np.floor(places), np.ceil(places)]))]
        return np.unique(bins[bins != 0])

    def _top(self, rank: int, collected: Collected | None) -> tuple[float, float]:
        """The value of this rank, and the sum of the values down to it."""
        row = int(np.searchsorted(self._reached, rank))
        above = float((self._means[:row] * self._counts[:row]).sum())
        if collected is None or self._bins[row] == 0:
            return 0.0, above
        inside = ranks.bins_of(collected.values) == self._bins[row]
        values, counts = collected.values[inside][::-1].astype(float), collected.counts[inside][::-1]
        still = rank - (self._reached[row] - self._counts[row])
        taken = np.diff(np.minimum(np.cumsum(counts), still), prepend=0)
        return float(values[taken > 0][-1]), above + float((values * taken).sum())

    def point(self, return_period: float, collected: Collected | None) -> Point:
        rank = self._rank(return_period)
        whole = int(rank)
        loss, total = self._top(whole, collected)
        if rank != whole:
            longer, shorter = self.size / whole, self.size / (whole + 1)
            below, _ = self._top(whole + 1, collected)
            loss = below + (loss - below) * (return_period - shorter) / (longer - shorter)
            total, whole = total + loss, whole + 1
        # The rank of a quantile is binomial; the TVaR's influence function is (x - VaR)+ / p.
        spread = np.sqrt(rank * (1 - rank / self.size))
        high, low = self._near(rank - spread), self._near(rank + spread)
        excess = np.maximum(self._means - loss, 0)
        variance = (excess**2 * self._counts).sum() - (excess * self._counts).sum() ** 2 / self.size
        return Point(return_period, loss, total / whole, abs(high - low) / 2, np.sqrt(max(variance, 0)) / rank, whole)

    def _near(self, rank: float) -> float:
        """The value of a rank as the first pass knows it: each bin's values spread evenly about their mean."""
        row = min(int(np.searchsorted(self._reached, rank)), len(self._bins) - 1)
        mean = float(self._means[row])
        width = 2.0 ** np.floor(np.log2(abs(mean))) * ranks.BIN_WIDTH if mean else 0.0
        return mean + width * (np.clip((self._reached[row] - rank) / self._counts[row], 0, 1) - 0.5)
