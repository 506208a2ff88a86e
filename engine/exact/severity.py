"""The law of what one event puts into a contract."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.hazards.margins.base import Margin


class Severity(ABC):
    @property
    @abstractmethod
    def hit_probability(self) -> float:
        """P(amount > 0)."""

    @property
    def units(self) -> list[float]:
        """Lattice steps that hit the amounts with a probability of their own, the most thorough first."""
        return []

    @abstractmethod
    def moment(self, order: int) -> float: ...

    def limited_mean(self, limit: float) -> float:
        """E[min(amount, limit)]."""
        return self.moment(1) - (self.excess_moment(limit, 1) if limit < np.inf else 0)

    def reaching(self, level: float) -> float:
        """P(amount ≥ level), for the most that an event can pay."""
        raise NotImplementedError

    @abstractmethod
    def rare_amount(self, probability: float) -> float:
        """An amount that is exceeded with at most about this probability."""

    @abstractmethod
    def excess_moment(self, level: float, order: int, limit: float = np.inf) -> float:
        """E[min((amount - level)+, limit)^order], for a level far in the tail."""

    @abstractmethod
    def lattice(self, step: float, points: int) -> Floats:
        """Probabilities at multiples of `step` that keep the mean. Mass past the last point is left out."""


@dataclass(frozen=True)
class Layer(Severity):
    """`factor · min(X - retention, limit)` when X exceeds both the retention and the franchise."""

    margin: Margin
    retention: float = 0.0
    limit: float = np.inf
    franchise: float = 0.0
    factor: float = 1.0

    @property
    def _trigger(self) -> float:
        return max(self.retention, self.franchise)

    @property
    def hit_probability(self) -> float:
        return float(self.margin.sf(self._trigger))

    @property
    def units(self) -> list[float]:
        top = [self.limit] if np.isfinite(self.limit) else []
        atoms = np.minimum(self.margin.atoms[self.margin.atoms > self._trigger] - self.retention, self.limit)
        return [self.factor * unit for unit in (*common_unit(np.append(atoms, top)), *top)]

    def _limited_moment(self, limit: float, order: int) -> float:
        jump = min(self._trigger - self.retention, limit)
        moment = jump**order * self.hit_probability
        for power in range(1 if jump else order, order + 1):
            above = self.margin.layer_moment(self._trigger, limit - jump, power)
            moment += comb(order, power) * jump ** (order - power) * above
        return self.factor**order * moment

    def moment(self, order: int) -> float:
        return self._limited_moment(self.limit, order)

    def limited_mean(self, limit: float) -> float:
        return self._limited_moment(min(self.limit, limit / self.factor), 1)

    def reaching(self, level: float) -> float:
        top = np.nextafter(self.retention + level / self.factor, -np.inf)
        return float(self.margin.sf(max(top, self._trigger)))

    def rare_amount(self, probability: float) -> float:
        rare = float(self.margin.isf(min(probability, self.hit_probability / 2) or probability))
        return self.factor * float(np.clip(rare - self.retention, 0, self.limit))

    def excess_moment(self, level: float, order: int, limit: float = np.inf) -> float:
        start = level / self.factor
        if start >= self.limit:
            return 0.0
        width = min(self.limit - start, limit / self.factor)
        return self.factor**order * self.margin.layer_moment(self.retention + start, width, order)

    def lattice(self, step: float, points: int) -> Floats:
        width = step / self.factor
        cells = int(min(points, np.ceil(self.limit / width - 1e-9)))
        starts = np.arange(cells, dtype=float) * width
        widths = np.minimum(width, self.limit - starts)
        survival = np.zeros(points)
        survival[:cells] = self.margin.mean_survival(self.retention, starts, widths, self._trigger)
        survival[:cells] *= widths / width
        # The cells' means may miss a density that is steep near zero, and atoms; the first cell makes up the mean.
        survival[0] += self._limited_moment(min(self.limit, cells * width), 1) / step - survival.sum()
        return -np.diff(survival, prepend=1)


@dataclass(frozen=True)
class Listed(Severity):
    """A few amounts with their probabilities, and otherwise nothing."""

    amounts: Floats
    probabilities: Floats

    @property
    def hit_probability(self) -> float:
        return float(self.probabilities[self.amounts > 0].sum())

    @property
    def units(self) -> list[float]:
        return common_unit(self.amounts)

    def moment(self, order: int) -> float:
        return self.excess_moment(0, order)

    def rare_amount(self, probability: float) -> float:
        return float(self.amounts.max())

    def excess_moment(self, level: float, order: int, limit: float = np.inf) -> float:
        return float(np.clip(self.amounts - level, 0, limit) ** order @ self.probabilities)

    def lattice(self, step: float, points: int) -> Floats:
        masses = share_out(self.amounts / step, self.probabilities, points)
        masses[0] += 1 - self.probabilities.sum()
        return masses


@dataclass(frozen=True)
class IndependentSum(Severity):
    parts: tuple[Severity, ...]

    @property
    def hit_probability(self) -> float:
        return 1 - float(np.prod([1 - part.hit_probability for part in self.parts]))

    def moment(self, order: int) -> float:
        moments = [1.0] + [0.0] * order
        for part in self.parts:
            own = [1.0, *(part.moment(k) for k in range(1, order + 1))]
            moments = [sum(comb(k, j) * moments[j] * own[k - j] for j in range(k + 1)) for k in range(order + 1)]
        return moments[order]

    def limited_mean(self, limit: float) -> float:
        if limit < np.inf:
            raise InputError('a capped sum of several covers has no exact mean. Use method = "monte_carlo".')
        return self.moment(1)

    def rare_amount(self, probability: float) -> float:
        return sum(part.rare_amount(probability) for part in self.parts)

    def excess_moment(self, level: float, order: int, limit: float = np.inf) -> float:
        return sum(part.excess_moment(level, order, limit) for part in self.parts)

    def lattice(self, step: float, points: int) -> Floats:
        masses = self.parts[0].lattice(step, points)
        for part in self.parts[1:]:
            masses = convolve(masses, part.lattice(step, points))[:points]
        return masses


@dataclass(frozen=True)
class OnceHit(Severity):
    """An event from one of several sources, given that it has an amount."""

    parts: tuple[tuple[Severity, float], ...]
    """Each source's severity, and its number of events for each event of any source that has an amount."""

    def _mixed(self, of_one: Callable[[Severity], Any]) -> Any:
        return sum(weight * of_one(part) for part, weight in self.parts)

    @property
    def hit_probability(self) -> float:
        return 1.0

    @property
    def units(self) -> list[float]:
        return shared_units([part for part, _ in self.parts])

    def moment(self, order: int) -> float:
        return self._mixed(lambda part: part.moment(order))

    def reaching(self, level: float) -> float:
        return self._mixed(lambda part: part.reaching(level))

    def rare_amount(self, probability: float) -> float:
        return max(part.rare_amount(probability / max(weight, 1)) for part, weight in self.parts)

    def excess_moment(self, level: float, order: int, limit: float = np.inf) -> float:
        return self._mixed(lambda part: part.excess_moment(level, order, limit))

    def lattice(self, step: float, points: int) -> Floats:
        masses = self._mixed(lambda part: part.lattice(step, points))
        masses[0] += 1 - sum(weight for _, weight in self.parts)
        return masses


def shared_units(severities: Sequence[Severity]) -> list[float]:
    """Lattice steps that suit all of them."""
    own = [units for one in severities if (units := one.units)]
    if len(own) == 1:
        return own[0]
    return [unit for place in (0, -1) for unit in common_unit(np.array([units[place] for units in own]))]


def common_unit(amounts: Floats) -> list[float]:
    """The largest step of which all amounts are multiples, if it is at least a millionth of the largest."""
    amounts = np.unique(amounts[amounts > 0])
    unit = amounts[0] if len(amounts) else 0.0
    for amount in amounts[1:]:
        ratio = Fraction(amount / unit).limit_denominator(10_000)
        unit /= ratio.denominator
        if abs(ratio.numerator * unit - amount) > 1e-9 * amount or unit < 1e-6 * amounts[-1]:
            return []
    return [float(unit)] if unit else []


def share_out(places: Floats, probabilities: Floats, points: int) -> Floats:
    """Splits each probability between the whole numbers on either side of its place, keeping the mean."""
    below = np.floor(np.minimum(places, points) + 1e-9)
    upper = np.maximum(np.minimum(places, points) - below, 0) * probabilities
    index = below.astype(int)
    masses = np.bincount(index, probabilities - upper, points + 2) + np.bincount(index + 1, upper, points + 2)
    return masses[:points].astype(float)


def convolve(first: Floats, second: Floats) -> Floats:
    length = len(first) + len(second) - 1
    size = 1 << length.bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:length]
