"""Past events, as the fits see them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from catcube.engine.arrays import Floats, Integers


@dataclass(frozen=True)
class Catalogue:
    """Events in order of time. NaN is an unknown value; the event still counts."""

    events: int
    values: Mapping[str, Floats]
    years: Integers | None = None
    period: tuple[int, int] | None = None
    span: float | None = None
    """Years observed."""

    def __len__(self) -> int:
        return self.events

    def known(self, indicator: str) -> Floats:
        values = self.values[indicator]
        return values[~np.isnan(values)]

    def yearly_counts(self) -> Integers | None:
        """Events in each year of the period, empty years included."""
        if self.years is None or self.period is None:
            return None
        return np.bincount(self.years - self.period[0], minlength=self.period[1] - self.period[0] + 1)

    def resampled(self, generator: np.random.Generator, clustered: bool) -> Self:
        """A bootstrap copy. Each event recurs a Poisson number of times, so the rate is uncertain too.

        With `clustered` counts, whole years are drawn instead, which keeps their overdispersion.
        """
        years: Integers | None
        if clustered and self.years is not None and self.period is not None:
            calendar = np.arange(self.period[0], self.period[1] + 1)
            drawn = [np.flatnonzero(self.years == year) for year in generator.choice(calendar, len(calendar))]
            rows, years = np.concatenate(drawn), np.repeat(calendar, [len(year) for year in drawn])
        else:
            rows = np.repeat(np.arange(len(self)), generator.poisson(1, len(self)))
            years = None if self.years is None else self.years[rows]
        return replace(
            self, events=len(rows), values={name: values[rows] for name, values in self.values.items()}, years=years
        )
