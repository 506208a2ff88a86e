"""From files of losses by period to the pages of a `PeriodTable`."""

import hashlib
import math
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from catcube.data.losses.pages import StoredPages
from catcube.data.losses.rows import LossFile, Registry, amounts_of, check_joinable, entries
from catcube.data.losses.sorting import Sorter
from catcube.data.tables.dates import year_fraction
from catcube.data.tables.table import Table
from catcube.engine.arrays import Flags, Floats, Integers, digest, scrambled
from catcube.engine.errors import InputError, counted
from catcube.engine.hazards.books import Columns
from catcube.engine.kernels.joins import grouped, join

_MOST_YEARS = 100_000_000
_PRINTED = 5.1e-7
"""Oasis prints a weight to six decimals."""
_MONTH_STARTS = np.array([year_fraction((2000, month, 1)) for month in range(1, 13)]) - 0.5 / 366


def _places(file: LossFile, table: Table, role: str, first: int, count: int, cure: str) -> Integers:
    values = table.known_numbers(file.column(role)) - first
    inside = (values >= 0) & (values < count) & (values == np.floor(values))
    table.require(inside, file.column(role), f"this is no whole number from {first} to {first + count - 1}. {cure}")
    return values.astype(np.int64)


def _times(file: LossFile, table: Table) -> Floats:
    """As fractions of a year of 366 days."""
    if not file.has("day"):
        return np.zeros(len(table))
    hours, minutes = (amounts_of(table, file.column(role)) if file.has(role) else 0 for role in ("hour", "minute"))
    within = (hours + minutes / 60) / 24 if file.has("hour") else 0.5
    if not file.has("month"):
        return (_places(file, table, "day", 1, 366, "It is the day of the year.") + within) / 366
    return (
        _MONTH_STARTS[_places(file, table, "month", 1, 12, "")]
        + (_places(file, table, "day", 1, 31, "") + within) / 366
    )


def _size(files: list[LossFile]) -> tuple[int, int]:
    """The periods and the samples. A table with fewer samples than the others repeats its own."""
    for file in files:
        source, sampled = file.source, file.source.format == "ord_splt"
        if source.periods is None or (sampled and source.samples is None):
            raise InputError(
                f"{file.key} needs periods{' and samples' * sampled}: rows with no loss are absent, "
                "so the table cannot tell."
            )
        if not sampled and (source.samples or 1) > 1:
            raise InputError(f'{file.key}.samples: only format = "ord_splt" has samples.')
        if source.periods != files[0].source.periods:
            raise InputError(
                f"{file.key} has {source.periods:,} periods but {files[0].key} has {files[0].source.periods:,}. "
                "Books of one hazard share their periods; make tables from different runs separate hazards."
            )
    periods, samples = files[0].source.periods or 0, math.lcm(*(file.source.samples or 1 for file in files))
    if periods * samples > _MOST_YEARS:
        raise InputError(f"{files[0].key}: periods × samples is {periods * samples:,}; the limit is {_MOST_YEARS:,}.")
    return periods, samples


@dataclass
class _Weights:
    """Each period's, as far as the rows have shown them."""

    periods: int
    stated: Floats = field(default_factory=lambda: np.empty(0))
    first: str = ""
    """The place of the first."""

    def add(self, file: LossFile, table: Table, periods: Integers) -> None:
        column = file.column("weight")
        weights = amounts_of(table, column)
        if not len(self.stated):
            self.stated, self.first = np.full(self.periods, np.nan), str(table.error(0, column, ""))
        new = np.flatnonzero(np.isnan(self.stated[periods]))[::-1]
        self.stated[periods[new]] = weights[new]
        table.require(
            weights == self.stated[periods], column, "an earlier row gives this period another weight. Make them agree."
        )

    def probabilities(self, warnings: list[str]) -> Floats | None:
        """None if they are equal. Periods with no row share what the others leave."""
        known = self.stated[~np.isnan(self.stated)]
        absent, total = self.periods - len(known), known.sum()
        if not len(known) or (not np.ptp(known) and (known[0] == 1 or abs(known[0] - 1 / self.periods) <= _PRINTED)):
            return None
        if not np.ptp(known):
            raise InputError(
                f"{self.first}a weight of {known[0]:g} does not match periods = {self.periods}. Correct periods."
            )
        printed = np.allclose(known * 1e6, np.round(known * 1e6), rtol=0, atol=1e-6)
        slack = max(_PRINTED * len(known) * printed, 1e-6)
        if absent and total > 1 + slack:
            raise InputError(
                f"{self.first}the weights add up to {total:g}, so they are no probabilities, and those of the "
                f"{absent:,} periods with no row are unknown. Give each of those a row with its weight and no loss."
            )
        if not absent and min(abs(total - 1), abs(total / self.periods - 1)) > max(slack, 1e-3) and total < 1:
            warnings.append(f"{self.first}the weights add up to {total:g}, and are scaled to 1. Check periods.")
        if printed and len(known) > 1000 and (coarse := known[known > 0].min()) < 100 * _PRINTED:
            warnings.append(
                f"{self.first}weights as small as {coarse:g} are printed to six decimals, so they may be "
                f"{_PRINTED / coarse:.0%} off. Write them with more digits."
            )
        weights = np.nan_to_num(self.stated, nan=max(1 - total, 0) / max(absent, 1))
        return weights / weights.sum()


def _read(file: LossFile, registry: Registry, sorter: Sorter, samples: int, weights: _Weights) -> list[str]:
    source, own, seen, last_sample = file.source, file.source.samples or 1, np.zeros(weights.periods, bool), -1
    for table in file.batches():
        sample: Any = 0
        if file.has("sample"):
            statistics = table.known_numbers(file.column("sample")) < 0
            table.account.filtered += int(statistics.sum())
            table = table.rows(~statistics)
            if not len(table):
                continue
            sample = _places(file, table, "sample", 1, own, "Correct samples.")
        period = _places(file, table, "year", source.first_year, weights.periods, "Correct periods or first_year.")
        seen[period], last_sample = True, max(last_sample, int(np.max(sample)))
        if file.has("weight"):
            weights.add(file, table, period)
        losses, times = file.amounts(table, "loss"), _times(file, table)
        (rows, places), cells = entries(losses), period * samples + sample
        batch = {"times": np.minimum(times, 1 - 2.0**-24).astype(np.float32)[rows], "lines": file.lines(table)[rows]}
        batch |= {"books": file.books(table).ravel()[places], "losses": losses.astype(np.float32).ravel()[places]}
        if file.has("event"):
            batch["ids"] = registry.ids(table, file.column("event"))[rows]
        else:
            batch["prints"] = scrambled(cells, times, file.books(table)[:, 0], *losses.T)[rows]
        for shift in range(0, samples, own):
            sorter.add(batch | {"key": (cells + shift).astype(np.int32)[rows]})
    if last_sample < 0:
        raise InputError(f'{file.name} holds statistics but no samples. Use the mean table, with format = "ord_mplt".')
    doubts, last = [], int(np.flatnonzero(seen)[-1]) + 1
    # A small book may well miss the last samples or periods.
    if last_sample + 1 < own and (1 - (last_sample + 1) / own) * seen.sum() > 10 * (len(registry.files) > 1):
        doubts.append(f"has no sample above {last_sample + 1}, but samples is {own}")
    if (1 - last / weights.periods) * seen.sum() > 10 + np.log(len(registry.files)):
        doubts.append(f"has no loss after period {last}, but periods is {weights.periods}")
    return file.notes + [f"{file.name} {doubt}. If that is wrong, every price is too low." for doubt in doubts]


@dataclass
class _Repeats:
    """Rows that repeat something, counted over the pages."""

    count: int = 0
    first: int = 1 << 62

    def add(self, lines: Integers) -> None:
        if len(lines := np.unique(lines)):
            self.count, self.first = self.count + len(lines), min(self.first, int(lines[0]))


def _duplicates(rows: Columns) -> Flags:
    """The entries of rows that equal an earlier row."""
    prints, keep = rows["prints"], np.diff(rows["lines"], prepend=-1) != 0
    again, marks = np.zeros(len(prints), bool), scrambled(prints, rows["key"])[keep]
    if np.any(np.diff(np.sort(marks)) == 0):
        again[np.delete(np.flatnonzero(keep), np.unique(marks, return_index=True)[1])] = True
    return again


def _page(rows: Columns, first: int, stop: int, ranks: Integers, dated: bool) -> tuple[Columns, Flags]:
    """And which of the rows repeat an event in their book."""
    ids = rows["ids"] if "ids" in rows else np.zeros(len(rows["key"]), np.int64)
    order, starts = grouped(rows["key"] - np.int32(first), stop - first)
    by_line = not dated or len(ranks) == 1
    occurrence, leaders, cells, repeats = join(order, starts, rows["times"], ids, rows["books"], rows["lines"], by_line)
    order, offsets = grouped(occurrence, len(leaders))
    times = rows["times"][leaders]
    if not dated:
        sizes = np.diff(cells)
        times = ((np.arange(len(leaders)) - np.repeat(cells[:-1], sizes) + 0.5) / np.repeat(sizes, sizes)).astype(
            np.float32
        )
    page = {"cells": cells, "times": times, "ids": ids[leaders], "rows": offsets.astype(np.int32)}
    return page | {"books": ranks[rows["books"][order]], "losses": rows["losses"][order]}, repeats


def read_periods(
    files: list[LossFile], registry: Registry, pages: StoredPages, scratch: str | None, warnings: list[str]
) -> dict[str, Any]:
    """Fills the pages, and returns the other fields of the table."""
    check_joinable(files, {"event": "event ids", "day": "days", "month": "months", "hour": "hours"})
    (periods, samples), with_ids, dated = _size(files), files[0].has("event"), files[0].has("day")
    weights, split, twins, content = _Weights(periods), _Repeats(), _Repeats(), hashlib.sha256()
    keys, occurrences, densest = [0], 0, 0.0
    with ExitStack() as resources:
        sorter = Sorter(periods * samples, resources, scratch)
        for file in files:
            warnings += _read(file, registry, sorter, samples, weights)
        (books, ranks), probabilities = registry.ordered(), weights.probabilities(warnings)
        for first, stop, rows in sorter.pages():
            page, repeats = _page(rows, first, stop, ranks, dated)
            split.add(rows["lines"][repeats])
            twins.add(rows["lines"][_duplicates(rows)] if not with_ids else np.empty(0, int))
            pages.save(str(len(keys) - 1), page)
            content.update(digest(*page.values()).encode())
            keys, occurrences = [*keys, stop], occurrences + len(page["times"])
            densest = max(densest, len(page["losses"]) / (stop - first))
    if probabilities is not None:
        pages.save("weights", {"weights": probabilities})
        content.update(digest(probabilities).encode())
    joined = len(files) > 1 or bool(files[0].source.by)
    if joined and split.count and not (with_ids or dated):
        raise InputError(
            f"{registry.place(split.first)}: this book has several losses in one period, and nothing says which of "
            f"them share an event with the other books. Name the column of event ids in {files[0].key}.columns.event."
        )
    if split.count and (with_ids or joined):
        name, _, line = registry.place(split.first).rpartition(", ")
        warnings.append(
            f"{name}: an event comes again in its year on {counted(split.count, 'row')}, first on {line}. "
            "Each row is priced as an occurrence of its own. If they are parts of one loss, such as its regions, "
            "sum them into one row, or make them books with by."
        )
    elif twins.count:
        warnings.append(
            f"{registry.place(twins.first)} is the first of {counted(twins.count, 'duplicate row')}, equal to an "
            "earlier one in every column that is read. They are kept as separate events; remove them if they are not."
        )
    content.update("\0".join(registry.event_names).encode())
    dates = "none" if not dated else "month" if files[0].has("month") else "ordinal"
    facts = {"books": books, "first_keys": keys, "with_ids": with_ids, "periods": periods, "samples": samples}
    facts |= {"occurrences": occurrences, "densest": densest, "digest": content.hexdigest(), "dates": dates}
    return facts | {"weighted": probabilities is not None}
