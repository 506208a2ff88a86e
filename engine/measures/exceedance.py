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
_OPEN_ENDED = 10 << (23 - ranks.FINE)
"""Ten powers of two."""


@dataclass(frozen=True)
class Histogram:
    rows: Integers
    low: int = ranks.FINE
    """The bits that a bin leaves out."""

    @classmethod
    def of(cls, values: Amounts, weights: Floats = _NO_WEIGHTS, size: int = 0, low: int = ranks.FINE) -> Self:
        """Zeros make up the `size`, if there are fewer values."""
        rows, zeros = ranks.count_bins(values.ravel(), weights, low), size - values.size
        return cls(ranks.merged(rows, np.array([[0, zeros, 0, 0]])) if zeros > 0 else rows, low)

    def __add__(self, other: Self) -> Self:
        return type(self)(ranks.merged(self.rows, other.rows), self.low)

    def law(self) -> tuple[Floats, Floats, Floats]:
        """Each bin's mean value, probability and mean weight."""
        rows = self.rows
        return (
            ranks.bin_means(rows, self.low),
            rows[:, 1] / rows[:, 1].sum(),
            rows[:, 3] * ranks.WEIGHT_UNIT / rows[:, 1],
        )


@dataclass(frozen=True)
class Collected:
    """The distinct values in the wanted bins, and how often each occurs."""

    rows: Integers

    @classmethod
    def of(cls, values: Amounts, wanted: Integers, low: int = ranks.FINE) -> Self:
        return cls(ranks.tallied(np.sort(ranks.values_in_bins(values.ravel(), wanted, low))))

    def __add__(self, other: Self) -> Self:
        return type(self)(ranks.merged(self.rows, other.rows))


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
        rows = histogram.rows[::-1]
        self._bins, self._counts, self.low = rows[:, 0].copy(), rows[:, 1].copy(), histogram.low
        self._means = ranks.bin_means(rows, self.low)
        self._reached, self._sums = np.cumsum(self._counts), self._means * self._counts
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

    def brackets(self, return_periods: list[float]) -> Integers:
        """The bins in which a larger sample's values at these periods will lie, but for a chance of about 1e-5."""
        spans = [np.empty(0, int)]
        for rank in (self.size / period for period in return_periods):
            reach = 4.5 * np.sqrt(rank * (1 - rank / self.size)) + 5
            top, bottom = self._bins[
                np.searchsorted(self._reached, np.clip([rank - reach, rank + reach], 1, self.size))
            ]
            # Beyond the largest value, and between zero and the smallest, no bin is known to be empty.
            top += (rank <= reach + 1) * _OPEN_ENDED
            spans.append(np.arange(max(bottom, top - 2 * _OPEN_ENDED), top + 1))
        return np.setdiff1d(np.concatenate(spans), [0])

    def _top(self, rank: int, collected: Collected | None) -> tuple[float, float]:
        """The value of this rank, and the sum of the values down to it."""
        row = int(self._reached.searchsorted(rank))
        above = float(self._sums[:row].sum())
        if collected is None or self._bins[row] == 0:
            return 0.0, above
        still = rank - (self._reached[row] - self._counts[row])
        value, within = ranks.top_of_bin(collected.rows, self._bins[row], self.low, still)
        return value, above + within

    def exact(self, return_period: float, collected: Collected | None) -> tuple[float, float, int]:
        """The loss, the TVaR, and how many values that is the mean of."""
        rank = self._rank(return_period)
        whole = int(rank)
        loss, total = self._top(whole, collected)
        if rank != whole:
            longer, shorter = self.size / whole, self.size / (whole + 1)
            below, _ = self._top(whole + 1, collected)
            loss = below + (loss - below) * (return_period - shorter) / (longer - shorter)
            total, whole = total + loss, whole + 1
        return loss, total / whole, whole

    def point(self, return_period: float, collected: Collected | None) -> Point:
        return self._with_errors(return_period, *self.exact(return_period, collected))

    def rough(self, return_period: float) -> Point:
        """From the first pass alone, which knows each value to 0.1%."""
        rank = self._rank(return_period)
        loss = float(self._means[np.searchsorted(self._reached, rank)])
        tvar = loss + float(np.maximum(self._means - loss, 0) @ self._counts) / rank
        return self._with_errors(return_period, loss, tvar, int(np.ceil(rank)))

    def _with_errors(self, return_period: float, loss: float, tvar: float, whole: int) -> Point:
        rank = self._rank(return_period)
        # The rank of a quantile is binomial; the TVaR's influence function is (x - VaR)+ / p.
        spread = np.sqrt(rank * (1 - rank / self.size))
        high, low = self._near(rank - spread), self._near(rank + spread)
        excess = np.maximum(self._means - loss, 0)
        variance = (excess**2 * self._counts).sum() - (excess * self._counts).sum() ** 2 / self.size
        return Point(return_period, loss, tvar, abs(high - low) / 2, np.sqrt(max(variance, 0)) / rank, whole)

    def _near(self, rank: float) -> float:
        """The value of a rank as the first pass knows it: each bin's values spread evenly about their mean."""
        row = min(int(np.searchsorted(self._reached, rank)), len(self._bins) - 1)
        mean = float(self._means[row])
        width = 2.0 ** np.floor(np.log2(abs(mean))) * 2.0 ** (self.low - 23) if mean else 0.0
        return mean + width * (np.clip((self._reached[row] - rank) / self._counts[row], 0, 1) - 0.5)
