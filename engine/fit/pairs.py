"""Copulas of two indicators, on which all dependence is fitted.

Every copula of the engine has one of these as the law of each pair. Fitting by pairs lets a row
count for whichever indicators it has, and gives the full likelihood when there are two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats, Integers

_TIE_POINTS = 21
_TIE_STRIDE = 13
"""With the number of points, neighbours in the Fibonacci series: an even lattice on a square."""


def rank_bounds(values: Floats) -> tuple[Floats, Floats]:
    """Each value's mid-rank, and the width of its tie, both over n + 1."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[index] / (len(values) + 1), (counts[index] - 1) / (len(values) + 1)


def _frank_denominator(u: Floats, v: Floats, theta: float) -> tuple[Floats, Floats]:
    """The logarithms of the two positive terms of (1 - e^-θ) - (1 - e^-θu)(1 - e^-θv)."""
    return -theta * u + np.log(-np.expm1(-theta * v)), -theta * v + np.log(-np.expm1(-theta * (1 - v)))


def _gumbel(u: Floats, v: Floats, theta: float) -> tuple[Floats, Floats]:
    x, y = -np.log(u), -np.log(v)
    log_sum = np.logaddexp(theta * np.log(x), theta * np.log(y)) / theta
    total = np.exp(log_sum)
    given = x - total + (theta - 1) * (np.log(x) - log_sum)
    return given + y + (theta - 1) * (np.log(y) - log_sum) + np.log1p((theta - 1) / total), np.exp(given)


def _clayton(u: Floats, v: Floats, theta: float) -> tuple[Floats, Floats]:
    x, y = -theta * np.log(u), -theta * np.log(v)
    log_sum = np.logaddexp(x, y + np.log(-np.expm1(-y)))
    given = (1 + 1 / theta) * (x - log_sum)
    return np.log1p(theta) + given + (1 + 1 / theta) * y - log_sum, np.exp(given)


def _frank(u: Floats, v: Floats, theta: float) -> tuple[Floats, Floats]:
    if theta < 0:
        return _frank(1 - u, v, -theta)
    theta = max(theta, 1e-9)
    first, second = _frank_denominator(u, v, theta)
    log_sum = np.logaddexp(first, second)
    return np.log(-theta * np.expm1(-theta)) - theta * (u + v) - 2 * log_sum, np.exp(first - log_sum)


ARCHIMEDEAN: dict[str, Callable[[Floats, Floats, float], tuple[Floats, Floats]]] = {
    "gumbel": _gumbel,
    "clayton": _clayton,
    "frank": _frank,
}
"""Each gives the log density, and the CDF of v given u."""


@dataclass(frozen=True)
class Pair:
    """The rows where two indicators are both known, as points (row × point) in the unit square."""

    first: int
    second: int
    rows: Integers
    u: Floats
    v: Floats

    @classmethod
    def of(cls, table: Floats, first: int, second: int, ranked: bool, spread_ties: bool) -> Self:
        """With `spread_ties`, a tied value is several points across its tie rather than one in the middle."""
        rows = np.flatnonzero(~np.isnan(table[:, [first, second]]).any(axis=1))
        points = []
        for column, stride in ((first, 1), (second, _TIE_STRIDE)):
            middle, width = rank_bounds(table[rows, column])
            middle = middle if ranked else table[rows, column]
            offsets = (np.arange(_TIE_POINTS) * stride % _TIE_POINTS + 0.5) / _TIE_POINTS - 0.5
            points.append(np.clip(middle[:, None] + width[:, None] * (offsets if spread_ties else 0), 1e-10, 1 - 1e-10))
        return cls(first, second, rows, *points)

    def _per_row(self, log_density: Floats) -> Floats:
        return log_density[:, 0] if self.u.shape[1] == 1 else special.logsumexp(log_density, axis=1, b=1 / _TIE_POINTS)

    def log_densities(self, family: str, freedom: float) -> Callable[[float], Floats]:
        """Each row's log density as a function of θ or of the correlation."""
        if family in ARCHIMEDEAN:
            return lambda theta: self._per_row(ARCHIMEDEAN[family](self.u, self.v, theta)[0])
        x, y = self._scores(family, freedom)
        squares, product = x * x + y * y, x * y
        if family == "gaussian":
            return lambda r: self._per_row((2 * r * product - r * r * squares) / (2 - 2 * r * r) - np.log1p(-r * r) / 2)
        constant = (
            special.gammaln(freedom / 2 + 1) + special.gammaln(freedom / 2) - 2 * special.gammaln((freedom + 1) / 2)
        )
        margins = constant + (freedom + 1) / 2 * (np.log1p(x * x / freedom) + np.log1p(y * y / freedom))
        return lambda r: self._per_row(
            margins
            - np.log1p(-r * r) / 2
            - (freedom / 2 + 1) * np.log1p((squares - 2 * r * product) / (freedom * (1 - r * r)))
        )

    def _scores(self, family: str, freedom: float) -> tuple[Floats, Floats]:
        if family == "gaussian":
            return special.ndtri(self.u), special.ndtri(self.v)
        return special.stdtrit(freedom, self.u), special.stdtrit(freedom, self.v)

    def conditional(self, family: str, parameter: float, freedom: float) -> Floats:
        """The CDF of v given u, which is uniform and independent of u if the copula is right."""
        if family == "independent":
            return self.v
        if family in ARCHIMEDEAN:
            return ARCHIMEDEAN[family](self.u, self.v, parameter)[1]
        x, y = self._scores(family, freedom)
        residual = (y - parameter * x) / np.sqrt(1 - parameter**2)
        if family == "gaussian":
            return special.ndtr(residual)
        return special.stdtr(freedom + 1, residual * np.sqrt((freedom + 1) / (freedom + x * x)))
