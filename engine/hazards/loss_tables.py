"""Hazards that come from another model's losses."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from catcube.engine.arrays import Bits, Floats, Integers, Singles
from catcube.engine.errors import InputError
from catcube.engine.hazards.block import Block, ListedBlock
from catcube.engine.hazards.frequency import Poisson
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.sampling import CountingSampler, Sampler

LOSS = "loss"
_MOST_YEARS = 100_000_000


def digest(*arrays: Any) -> str:
    return hashlib.sha256(
        b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)
    ).hexdigest()


@dataclass(frozen=True, eq=False)
class YearTable(Hazard):
    """Losses listed by period and sample, both counted from 0.

    A path is one sample of `years` consecutive periods. The samples of a period are neighbours.
    """

    periods: int
    samples: int
    years: int
    period: Integers
    sample: Integers
    time: Floats
    """As a fraction of the year."""
    loss: Floats

    def __post_init__(self) -> None:
        if self.periods % self.years:
            raise InputError(
                f"{self.periods} periods do not divide into paths of {self.years} years. Change simulation.years."
            )
        if self.periods * self.samples > _MOST_YEARS:
            raise InputError(f"periods × samples is {self.periods * self.samples:,}; the limit is {_MOST_YEARS:,}.")

    @property
    def names(self) -> list[str]:
        return [LOSS]

    @property
    def fixed_paths(self) -> int:
        return self.periods // self.years * self.samples

    @property
    def cluster_paths(self) -> int:
        return self.samples

    @cached_property
    def _ordered(self) -> tuple[Integers, Singles, Singles]:
        cells = (self.period // self.years * self.samples + self.sample) * self.years + self.period % self.years
        order = np.lexsort((self.time, cells))
        times = np.minimum(self.time[order], 1 - 2.0**-24)
        return cells[order].astype(np.int64), times.astype(np.float32), self.loss[order].astype(np.float32)

    def document(self) -> dict[str, Any]:
        return {"year_table": {"periods": self.periods, "samples": self.samples, "digest": digest(*self._ordered)}}

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        return _Lister(name, years, self.fixed_paths, *self._ordered)


class _Lister(Sampler):
    def __init__(self, name: str, years: int, paths: int, cells: Integers, times: Singles, losses: Singles) -> None:
        super().__init__(name, years, 0, [LOSS], len(cells) / paths)
        self._cells, self._times, self._losses = cells, times, losses

    def part(self, index: int) -> Block:
        size = self.part_paths * self.years
        rows = slice(*np.searchsorted(self._cells, [index * size, (index + 1) * size]))
        counts = np.bincount(self._cells[rows] - index * size, minlength=size).astype(np.int32)
        return ListedBlock(
            counts.reshape(-1, self.years), self._times[rows], {LOSS: self._losses[rows]}, index * self.part_paths
        )

    def part_events(self) -> int:
        return int(np.bincount(self._cells // (self.part_paths * self.years)).max(initial=1))


@dataclass(frozen=True, eq=False)
class EventTable(Hazard):
    """Events with Poisson rates. Loss / exposure follows the Beta law with the given mean and deviation."""

    rate: Floats
    mean: Floats
    deviation: Floats
    exposure: Floats

    @property
    def names(self) -> list[str]:
        return [LOSS]

    def document(self) -> dict[str, Any]:
        return {
            "event_table": {
                "events": len(self.rate),
                "digest": digest(self.rate, self.mean, self.deviation, self.exposure),
            }
        }

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        return _EventSampler(name, years, seed, self)


class _EventSampler(CountingSampler):
    draws = 3

    def __init__(self, name: str, years: int, seed: int, table: EventTable) -> None:
        super().__init__(name, years, seed, [LOSS], Poisson(rate=float(table.rate.sum())))
        self._table, self._cdf = table, np.cumsum(table.rate) / table.rate.sum()

    def transform(self, bits: list[Bits], out: list[Singles]) -> None:
        # Two draws pick the event, since a large table has events rarer than one in 2^32.
        place = (bits[0] + bits[1] * 2.0**-32) * 2.0**-32
        events = np.minimum(np.searchsorted(self._cdf, place, side="right"), len(self._cdf) - 1)
        losses, uncertain = self._table.mean[events], np.flatnonzero(self._table.deviation[events])
        exposure = self._table.exposure[events[uncertain]]
        mean, deviation = losses[uncertain] / exposure, self._table.deviation[events[uncertain]] / exposure
        size = mean * (1 - mean) / deviation**2 - 1
        losses[uncertain] = exposure * special.betaincinv(
            mean * size, (1 - mean) * size, (bits[2][uncertain] + 0.5) * 2.0**-32
        )
        out[0][:] = losses
