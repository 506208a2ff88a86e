"""The law of the number of events in a span of time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.hazards.frequency import Frequency, Poisson, Window

_NEGLIGIBLE = 1e-15
_MOST_COUNTS = 1024


class Counts(ABC):
    @abstractmethod
    def pgf(self, z: Any) -> Any:
        """E[z^N]."""

    @abstractmethod
    def factorial_cumulant(self, order: int) -> float: ...

    @property
    def is_poisson(self) -> bool:
        return False


@dataclass(frozen=True)
class Arrivals(Counts):
    frequency: Frequency
    span: Window

    def pgf(self, z: Any) -> Any:
        return self.frequency.pgf(z, self.span)

    def factorial_cumulant(self, order: int) -> float:
        return self.frequency.factorial_cumulant(order, self.span)

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.frequency, Poisson)


@dataclass(frozen=True)
class ListedCounts(Counts):
    probabilities: Floats
    """Of 0, 1, 2 and so on."""

    @classmethod
    def after(cls, skipped: int, pgf: Callable[[Any], Any], mean: float) -> Self:
        """(N - skipped)+, where the law of N comes from its generating function on the unit circle."""
        size = 2 * _MOST_COUNTS
        law = np.fft.fft(pgf(np.exp(2j * np.pi * np.arange(size) / size))).real / size
        if mean > _MOST_COUNTS or law[_MOST_COUNTS:].max() > 100 * _NEGLIGIBLE:
            raise InputError('too many events count for an exact law with from_event. Use method = "monte_carlo".')
        law = law[: np.flatnonzero(law[:_MOST_COUNTS] > _NEGLIGIBLE)[-1] + 1].clip(0)
        return cls(np.append(1 - law[skipped + 1 :].sum(), law[skipped + 1 :]))

    def pgf(self, z: Any) -> Any:
        return np.polynomial.polynomial.polyval(z, self.probabilities)

    def factorial_cumulant(self, order: int) -> float:
        counts = np.arange(len(self.probabilities))
        moments = [float(special.perm(counts, k) @ self.probabilities) for k in range(order + 1)]
        cumulants = [0.0]
        for k in range(1, order + 1):
            cumulants.append(
                moments[k] - sum(special.comb(k - 1, j - 1) * cumulants[j] * moments[k - j] for j in range(1, k))
            )
        return cumulants[order]
