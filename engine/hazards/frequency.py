"""How many events a year brings. Years are independent, and events are uniform within a year."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from catcube.engine.arrays import Floats, Integers
from catcube.engine.spec import Fraction, NonNegative, Positive, Spec

Window = list[tuple[int, float]]
"""Years, counted from 0, each with the share of it that counts."""


def window(start: float, end: float) -> Window:
    """The years and shares that make up the time from `start` to `end`."""
    return [(year, min(end, year + 1) - max(start, year)) for year in range(int(start), int(np.ceil(end - 1e-9)))]


class Frequency(Spec):
    """`rate` is the mean count: one number, or a list with one for each year."""

    rate: NonNegative | Annotated[list[NonNegative], Field(min_length=1)]

    def mean(self, year: int) -> float:
        return self.rate[year] if isinstance(self.rate, list) else self.rate

    @abstractmethod
    def _log_pgf(self, z: Any, mean: float) -> Any: ...

    @abstractmethod
    def _factorial_cumulant(self, order: int, mean: float) -> float: ...

    @abstractmethod
    def _cdf(self, counts: Integers, mean: Any) -> Floats: ...

    def pgf(self, z: Any, span: Window) -> Any:
        """E[z^N] for the number of events in `span`."""
        return np.exp(sum((self._log_pgf(z, self.mean(year) * share) for year, share in span), start=0 * z))

    def factorial_cumulant(self, order: int, span: Window) -> float:
        return sum(self._factorial_cumulant(order, self.mean(year) * share) for year, share in span)

    def variance(self, year: int) -> float:
        return self.mean(year) + self._factorial_cumulant(2, self.mean(year))

    def counts_at(self, levels: Floats, parameters: Mapping[str, Floats]) -> Integers:
        """The quantiles, each under parameters of its own: a guess by the normal law, and then single steps."""
        rate = parameters["rate"]
        spread = np.sqrt(rate + rate**2 / parameters.get("size", np.inf))
        counts = np.maximum(np.rint(rate + spread * special.ndtri(levels)), 0).astype(np.int64)

        def cdf(rows: Integers, shift: int) -> Floats:
            own = self.model_copy(update={name: one[rows] for name, one in parameters.items()})
            return own._cdf(counts[rows] + shift, rate[rows])

        rows = np.flatnonzero(counts)
        while len(rows := rows[cdf(rows, -1) >= levels[rows]]):
            counts[rows] -= 1
            rows = rows[counts[rows] > 0]
        rows = np.arange(len(counts))
        while len(rows := rows[cdf(rows, 0) < levels[rows]]):
            counts[rows] += 1
        return counts

    def steps(self, year: int) -> tuple[int, Integers]:
        """The smallest count that can be drawn, and from there the CDF in units of 2^-32."""
        mean = self.mean(year)
        reach = int(mean + 10 * np.sqrt(self.variance(year))) + 20
        while mean > 0 and self._cdf(np.array(reach), mean) < 1 - 2.0**-34:
            reach *= 2
        cdf = self._cdf(np.arange(reach + 1), mean) if mean > 0 else np.ones(1)
        steps = np.rint(cdf * 2.0**32).astype(np.int64)
        lowest = int(np.searchsorted(steps, 0, side="right"))
        return lowest, steps[lowest : np.searchsorted(steps, 2**32) + 1]


class Poisson(Frequency):
    model: Literal["poisson"] = "poisson"

    def _log_pgf(self, z: Any, mean: float) -> Any:
        return mean * (z - 1)

    def _factorial_cumulant(self, order: int, mean: float) -> float:
        return mean if order == 1 else 0.0

    def _cdf(self, counts: Integers, mean: Any) -> Floats:
        return special.pdtr(counts, mean)


class NegativeBinomial(Frequency):
    """Poisson with a gamma rate: the variance is rate + rate² / size."""

    model: Literal["negative_binomial"] = "negative_binomial"
    size: Annotated[Positive, Field(ge=0.01)]

    def _log_pgf(self, z: Any, mean: float) -> Any:
        return -self.size * special.log1p(mean * (1 - z) / self.size)

    def _factorial_cumulant(self, order: int, mean: float) -> float:
        return special.gamma(order) * mean**order / self.size ** (order - 1)

    def _cdf(self, counts: Integers, mean: Any) -> Floats:
        return special.betaincc(counts + 1, self.size, mean / (self.size + mean))


class AtMostOnce(Frequency):
    """One event a year with the probability `rate`, else none: annual maxima, or a table of yearly outcomes."""

    model: Literal["annual"] = "annual"
    rate: Fraction | Annotated[list[Fraction], Field(min_length=1)] = 1

    def _log_pgf(self, z: Any, mean: float) -> Any:
        return special.log1p(min(mean, 1 - 1e-15) * (z - 1))

    def _factorial_cumulant(self, order: int, mean: float) -> float:
        return -special.gamma(order) * (-mean) ** order

    def _cdf(self, counts: Integers, mean: Any) -> Floats:
        return np.where(counts > 0, 1, 1 - mean)


AnyFrequency = Annotated[Poisson | NegativeBinomial | AtMostOnce, Field(discriminator="model")]
