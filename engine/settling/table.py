"""Resolved terms laid out as the flat arrays that the kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from catcube.engine.arrays import LARGEST_STORED, RESIDUE, Floats
from catcube.engine.kernels.records import Records
from catcube.engine.kernels.settling import TERMS, YEAR
from catcube.engine.settling.terms import Terms, YearTerms
from catcube.engine.settling.timetables import Timetable


def _as_stored(levels: Floats) -> Floats:
    """So that an event equal to a level does not exceed it."""
    fits = np.abs(levels) < LARGEST_STORED
    return np.where(fits, np.where(fits, levels, 0).astype(np.float32), levels)


def _years(stated: Sequence[YearTerms]) -> Records:
    columns = dict(zip(YearTerms._fields, np.reshape(stated, (-1, len(YearTerms._fields))).T, strict=True))
    years = np.empty(len(stated), YEAR)
    for name in columns.keys() - {"all_or_nothing"}:
        years[name] = _as_stored(columns[name]) if name in ("trigger", "deducted") else columns[name]
    # Events are float32, so a sum within their rounding of a level is on it.
    years["bottom"] = years["deductible"] * (1 + RESIDUE)
    top = (years["deductible"] + years["limit"]) * (1 - RESIDUE)
    years["top"] = np.where(columns["all_or_nothing"], years["bottom"], top)
    return years


def _added_up(reinstatements: Sequence[float]) -> list[float]:
    """Nothing if all are free. The kernel repeats the last cost, so those that only repeat it are left out."""
    count = len(reinstatements)
    while count > 1 and reinstatements[count - 1] == reinstatements[count - 2]:
        count -= 1
    return list(accumulate(reinstatements[:count], initial=0.0)) if any(reinstatements) else []


@dataclass(frozen=True)
class TermsTable:
    terms: Records
    years: Records
    dates: Floats
    """Each timetable's edges, and then its ends."""
    costs: Floats

    @classmethod
    def of(cls, listed: Sequence[Terms], from_inception: bool = False) -> Self:
        """For the events to come; or `from_inception`, for the observed ones."""
        years: list[YearTerms] = []
        dates: list[Floats] = []
        costs: list[float] = []
        first_dates: dict[Timetable, int] = {}
        own_costs: dict[tuple[float, ...], tuple[int, int]] = {}
        rows, size = [], 0
        for terms in listed:
            timetable, past = terms.timetable, terms.past
            if timetable not in first_dates:
                first_dates[timetable] = size
                dates += [timetable.edges, timetable.ends]
                size += len(timetable.edges) + len(timetable.ends)
            if terms.reinstatements not in own_costs:
                added_up = _added_up(terms.reinstatements)
                own_costs[terms.reinstatements] = len(costs), len(added_up)
                costs += added_up
            row = {
                "first_year": len(years),
                "year_step": len(terms.years) > 1,
                "first_edge": first_dates[timetable],
                "years": timetable.years,
                "first_end": first_dates[timetable] + timetable.years + 1,
                "ends": 0 if timetable.pays_yearly else len(timetable.ends),
                "first_cost": own_costs[terms.reinstatements][0],
                "costs": own_costs[terms.reinstatements][1],
                "carried": terms.carried,
                "open_year": 0 if from_inception else timetable.open_year,
                "start": timetable.edges[0] if from_inception else timetable.start,
                "stop": timetable.stop,
                "lowest": min([year.trigger for year in terms.years], default=0),
                "term_limit": terms.term_limit,
                "open_sum": past.total if past else 0,
                "open_seen": past.seen if past else 0,
                "open_paid": terms.settled_past[1],
                "paid": terms.settled_past[0],
            }
            rows.append(tuple(row.values()))
            years += terms.years
        assert not rows or tuple(row) == TERMS.names
        table = np.array(rows, TERMS)
        table["lowest"] = _as_stored(table["lowest"])
        return cls(table, _years(years), np.concatenate([np.empty(0), *dates]), np.array(costs))
