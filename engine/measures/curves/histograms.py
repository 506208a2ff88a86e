"""What the two passes keep of a sample, or of many: counts by bin, and then the values in a few bins.

Values are ranked as float32. Counts and sums are whole numbers, so blocks add up exactly and in any order.
Many samples come as runs of one array: `values[starts[k] : starts[k + 1]]` belong to series `k`. Where a
value stands for several, `copies` says for how many, as int32.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from catcube.engine.arrays import Amounts, Floats, Integers
from catcube.engine.kernels import ranks

_NO_WEIGHTS = np.empty(0)
ONCE_EACH = np.empty(0, np.int32)


def _one_run(values: Amounts) -> Integers:
    return np.array([0, values.size], np.int64)


def _rows_of(rows: Integers, series: int) -> Integers:
    """Those of one series, whose number is taken out of the keys."""
    middle, reach = series * ranks.SERIES, ranks.SERIES // 2
    own = rows[slice(*rows[:, 0].searchsorted([middle - reach, middle + reach]))].copy()
    own[:, 0] -= middle
    return own


@dataclass(frozen=True)
class Histogram:
    rows: Integers
    low: int = ranks.FINE
    """The bits that a bin leaves out."""

    @classmethod
    def of(cls, values: Amounts, weights: Floats = _NO_WEIGHTS, size: int = 0, low: int = ranks.FINE) -> Self:
        """Zeros make up the `size`, if there are fewer values."""
        return cls(Histograms.of(_one_run(values), values.ravel(), weights, size, low).rows, low)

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
class Histograms:
    """Of many series, in one array."""

    rows: Integers
    low: int = ranks.FINE

    @classmethod
    def of(
        cls,
        starts: Integers,
        values: Amounts,
        weights: Floats = _NO_WEIGHTS,
        size: int | Integers = 0,
        low: int = ranks.FINE,
        copies: Integers = ONCE_EACH,
    ) -> Self:
        """Zeros make up the `size` of each series that has fewer values."""
        starts, sizes = starts.astype(np.int64, copy=False), np.full(len(starts) - 1, size, np.int64)
        return cls(ranks.count_bins(starts, values, copies, weights, sizes, low), low)

    def __add__(self, other: Self) -> Self:
        return type(self)(ranks.merged(self.rows, other.rows), self.low)

    def __getitem__(self, series: int) -> Histogram:
        return Histogram(_rows_of(self.rows, series), self.low)


@dataclass(frozen=True)
class Collected:
    """The distinct values in the wanted bins, and how often each occurs."""

    rows: Integers

    @classmethod
    def of(cls, values: Amounts, wanted: Integers, low: int = ranks.FINE) -> Self:
        return cls(Collections.of(_one_run(values), values.ravel(), wanted, low).rows)

    def __add__(self, other: Self) -> Self:
        return type(self)(ranks.merged(self.rows, other.rows))


@dataclass(frozen=True)
class Collections:
    """Of many series, in one array."""

    rows: Integers

    @classmethod
    def of(
        cls, starts: Integers, values: Amounts, wanted: Integers, low: int = ranks.FINE, copies: Integers = ONCE_EACH
    ) -> Self:
        """`wanted` comes from `wanted_keys`."""
        starts, wanted = starts.astype(np.int64, copy=False), wanted.astype(np.int64, copy=False)
        keys, counts = ranks.values_in_bins(starts, values, copies, wanted, low)
        order = np.argsort(keys)
        return cls(ranks.tallied(keys[order], counts[order]))

    def __add__(self, other: Self) -> Self:
        return type(self)(ranks.merged(self.rows, other.rows))

    def __getitem__(self, series: int) -> Collected:
        return Collected(_rows_of(self.rows, series))


def wanted_keys(bins: Sequence[Integers]) -> Integers:
    """Each series' ascending bins, as one array."""
    keys = (own.astype(np.int64) + series * ranks.SERIES for series, own in enumerate(bins))
    return np.concatenate([np.empty(0, np.int64), *keys])
