"""Noticing that two hazards' tables come from one set of events, and so are not independent."""

import zlib
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from catcube.engine.arrays import scrambled
from catcube.engine.hazards.books import LossTable
from catcube.engine.hazards.event_tables import EventTable
from catcube.engine.hazards.period_tables import PeriodTable

Marks = NDArray[np.uint64]
_MOST_OCCURRENCES = 50_000


def _ids(table: LossTable, ids: NDArray[np.int64]) -> NDArray[np.int64]:
    """Text is numbered anew in each table, so it is compared by its own hash."""
    names = np.array([*(zlib.crc32(name.encode()) << 24 for name in table.event_names()), 0])
    return np.where(ids < 0, names[np.where(ids < 0, -1 - ids, 0)], ids)


def _marks(table: LossTable) -> tuple[Marks, Marks]:
    """Hashes of its events, and the same with each moved by one place, which shows how many match by chance."""
    if isinstance(table, EventTable):
        ids, rates = _ids(table, table.events["ids"]), table.events["rates"].astype(np.float32).astype(float)
        return scrambled(ids, rates), scrambled(ids + 1, rates)
    assert isinstance(table, PeriodTable)
    page = table.pages.load("0")
    periods = np.repeat(np.arange(len(page["cells"]) - 1) // table.samples, np.diff(page["cells"]))[:_MOST_OCCURRENCES]
    ids = _ids(table, page["ids"][: len(periods)])
    what = ids if table.has_ids else page["times"][: len(periods)].astype(float)
    return np.unique(scrambled(periods, what)), np.unique(scrambled(periods + 1, what))


def _share_events(first: tuple[Marks, Marks], second: tuple[Marks, Marks], listed: bool) -> bool:
    same, by_chance = (len(np.intersect1d(first[0], other)) for other in second)
    fewer = min(len(first[0]), len(second[0]))
    return same >= 2 and (
        (listed and same >= 0.9 * fewer) or (same >= 0.02 * fewer and same > by_chance + 4 * np.sqrt(by_chance))
    )


def shared_event_warnings(tables: Mapping[str, LossTable]) -> list[str]:
    comparable = {
        name: one
        for name, one in tables.items()
        if one.has_ids or (isinstance(one, PeriodTable) and one.dates != "none")
    }
    marks = {name: _marks(table) for name, table in comparable.items()} if len(comparable) > 1 else {}
    pairs = [
        (first, second)
        for first, second in combinations(marks, 2)
        if type(tables[first]) is type(tables[second])
        and _share_events(marks[first], marks[second], isinstance(tables[first], EventTable))
    ]
    if not pairs:
        return []
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    return [
        f"the tables of hazards {', '.join(names[:10])}{' and more' * (len(names) > 10)} share events, but separate "
        "hazards are independent, so one event never strikes them together and joint tails are too low. Make them "
        f"books of one hazard, as in loss_tables.{pairs[0][0]} and loss_tables.{pairs[0][1]}, or with by for the "
        "summaries of one file."
    ]
