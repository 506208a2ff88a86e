"""A user's table: its columns as numbers, dates or text, with errors that name the cell."""

import datetime
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catcube.data.tables import dates
from catcube.data.tables.accounts import Account
from catcube.data.tables.dates import Date
from catcube.data.tables.filters import Filter
from catcube.data.tables.formats import TYPED, Cells
from catcube.data.tables.header import normal, plain
from catcube.data.tables.numbers import Reading, read_number
from catcube.data.tables.reading import read_cells
from catcube.data.tables.source import TableSource
from catcube.data.tables.totals import total_rows
from catcube.engine.arrays import Flags, Floats, Integers
from catcube.engine.errors import MOST_NAMED, InputError, counted, located

_PLAIN_NUMBER = r"^(-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?)?$"


_MOST_GUESSED, _MOST_SUMMED = 50_000, 8
_NO_UNKNOWNS = "This table cannot have unknown values: write the number, or remove the row."


def require_file(path: Path, key: str) -> None:
    if not os.path.isfile(path):
        raise InputError(f"{key}.file: there is no file {os.path.abspath(path)}. File names are relative to the study.")


@dataclass(frozen=True)
class Dates:
    known: Flags
    years: Integers
    fractions: Floats
    """How far through its year each date lies."""
    months: Integers
    days: Integers
    """Both are 0 where they are not given."""

    @property
    def has_months(self) -> bool:
        return bool(self.months[self.known].any())

    def rows(self, keep: Flags) -> "Dates":
        return Dates(*(column[keep] for column in vars(self).values()))


@dataclass(frozen=True)
class Table:
    name: str
    key: str
    """Where in the study its keys are stated."""
    source: TableSource
    cells: Cells
    account: Account

    @classmethod
    def read(
        cls,
        source: TableSource,
        path: Path,
        key: str,
        wanted: Sequence[str],
        optional: Sequence[str] | None = (),
        may_be_empty: bool = False,
    ) -> Self:
        """Reads the `wanted` and `optional` columns, or all with `optional` None, of the rows that `where` keeps."""
        require_file(path, key)
        with located(path.name):
            cells = read_cells(path, source, [*dict.fromkeys([*wanted, *source.where])], optional)
        table = cls(path.name, key, source, cells, Account(path.name, key))
        table.account.uses(cells.header, cells.columns)
        if may_be_empty and not len(table):
            return table
        filters = Filter.all_of(source)
        table = table.records(filters)
        table.cells.notes += [note for one in filters for note in one.verdict(key, path.name, may_be_empty)]
        if not (len(table) or may_be_empty):
            raise InputError(f"{path.name} has a header but no rows.")
        return table

    def __len__(self) -> int:
        return len(self.cells.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    @property
    def notes(self) -> list[str]:
        return [f"{self.name}: {note}" for note in self.cells.notes]

    def rows(self, keep: Flags) -> Self:
        if keep.all():
            return self
        cells = self.cells
        columns = {name: column.filter(keep) for name, column in cells.columns.items()}
        by_row = {name: getattr(cells, name)[keep] for name in ("lines", "fingerprints", "blanks", "labels")}
        return replace(self, cells=replace(cells, columns=columns, **by_row))

    def error(self, row: Any, column: str, problem: str) -> InputError:
        return InputError(f'{self.name}, line {self.cells.lines[row]}, column "{column}": {problem}')

    def _also(self, bad: Flags) -> str:
        """Names the lines after the first."""
        lines = self.cells.lines[bad][1:]
        more = f" and {len(lines) - MOST_NAMED:,} more" * (len(lines) > MOST_NAMED)
        listed = ", ".join(map(str, lines[:MOST_NAMED]))
        return f" The same holds for line{'s' * (len(lines) > 1)} {listed}{more}." * bool(len(lines))

    def require(self, good: Flags, column: str, problem: str) -> None:
        if not good.all():
            raise self.error(np.argmin(good), column, problem + self._also(~good))

    def require_distinct(self, values: Any, column: str, problem: str) -> None:
        """Names the first row whose value came before."""
        self.require(np.isin(np.arange(len(values)), np.unique(values, return_index=True)[1]), column, problem)

    def _distinct(self, column: str, as_written: bool = False) -> tuple[list[str], Integers]:
        """The distinct cells in order of appearance, with blanks and missing markers as "", and each row's index."""
        encoded = self.cells.columns[column].combine_chunks().dictionary_encode(null_encoding="encode")
        markers = set() if as_written else {normal(str(one)).strip().casefold() for one in self.source.missing}
        texts = []
        for cell in encoded.dictionary.to_pylist():
            text = cell if isinstance(cell, str) else "" if cell is None or cell != cell else f"{TYPED}{cell:.17g}"
            text = normal(text).strip(" \t\r\n\xa0")
            texts.append("" if text.lstrip(TYPED).casefold() in markers else text)
        return texts, encoded.indices.to_numpy()

    def texts(self, column: str, as_written: bool = False) -> list[str]:
        texts, index = self._distinct(column, as_written)
        return [texts[i].lstrip(TYPED) for i in index]

    def _amounts(self, column: str) -> Floats:
        """As far as the column has numbers."""
        with suppress(InputError):
            return self.numbers(column, percent=True)
        texts, index = self._distinct(column)
        readings = [read_number(text) for text in texts[:_MOST_GUESSED]] + [None] * (len(texts) - _MOST_GUESSED)
        values = [one and next(v for v in one.by_decimal.values() if v is not None) for one in readings]
        return np.array(values, float)[index]

    def _totals(self, amounts: Sequence[str] | None) -> Flags:
        if self.source.totals == "keep" or len(self) < 2:
            return np.zeros(len(self), bool)
        names = [name for name in self.cells.columns if name not in self.source.where] if amounts is None else amounts
        columns = [self._amounts(name) for name in names[:_MOST_SUMMED]]
        counting = [np.array_equal(one[:3], [1, 2, 3]) for one in columns]
        columns = [one for one, counts in zip(columns, counting, strict=True) if not counts]
        return total_rows(columns, self.cells.blanks, self.cells.labels)

    def records(self, filters: Sequence[Filter], amounts: Sequence[str] | None = None) -> Self:
        """The rows that `where` keeps, without totals. Those are looked for in the `amounts`, by default all
        columns."""
        table, totals = self, self._totals(amounts)
        for one in filters:
            keep = one.keeps(*table._distinct(one.column, as_written="" not in one.values))
            table, totals = table.rows(keep), totals[keep]
        self.account.read += len(self) + self.cells.empty
        self.account.empty += self.cells.empty
        self.account.filtered += len(self) - len(table)
        return table.without_totals(totals)

    def without_totals(self, totals: Flags) -> Self:
        if totals.any() and self.source.totals == "refuse":
            raise InputError(
                f"{self.name}: line {self.cells.lines[totals][0]} is a total, not a record.{self._also(totals)}\n"
                f'To leave totals out, add totals = "drop" to {self.key}; if these are records, totals = "keep".'
            )
        self.account.totals += int(totals.sum())
        return self.rows(~totals)

    def coded(self, column: str) -> tuple[list[str], Integers]:
        """The column's distinct texts, and each row's place among them."""
        texts, index = self._distinct(column)
        return [text.lstrip(TYPED) for text in texts], index

    def numbers(self, column: str, percent: bool = False, cure: str = "") -> Floats:
        """NaN where a cell is blank or a missing marker. With `percent`, 5% reads as 0.05.

        `cure` is for text that is no number, where calling it unknown would not help.
        """
        cells = self.cells.columns[column]
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy()
            self.require(~np.isinf(values), column, "the value is infinite.")
        elif self._point_is_safe() and pc.all(pc.match_substring_regex(cells, _PLAIN_NUMBER)).as_py():
            values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy()
            if self._may_group_thousands(cells):
                values = self._written_numbers(column, percent, cure)
        else:
            values = self._written_numbers(column, percent, cure)
        if not self.source.missing:
            return np.array(values)
        markers = [reading.by_decimal["."] for marker in self.source.missing if (reading := read_number(str(marker)))]
        return np.where(np.isin(values, np.array(markers, dtype=float)), np.nan, values)

    def known_numbers(self, column: str) -> Floats:
        values = self.numbers(column, cure=_NO_UNKNOWNS)
        self.require(~np.isnan(values), column, f"the cell is blank or marked as missing. {_NO_UNKNOWNS}")
        return values

    def _point_is_safe(self) -> bool:
        """Whether 1.234 can only be a little over one."""
        if self.source.decimal:
            return self.source.decimal == "."
        return self.cells.delimiter == "," or (self.cells.delimiter != ";" and self.decimal_shown() != ",")

    def _may_group_thousands(self, cells: Any) -> bool:
        """Whether its points all stand as in 2.250, and beside whole numbers as in 600."""
        if self.source.decimal or not pa.types.is_string(cells.type):
            return False
        pointed = cells.filter(pc.match_substring(cells, "."))
        if not len(pointed) or not pc.all(pc.match_substring_regex(pointed, r"^\D*[1-9]\d{0,2}\.\d{3}\D*$")).as_py():
            return False
        # Decimals are either all padded with zeros or none is, and would be of the whole numbers' size.
        padded = pc.any(pc.match_substring_regex(pointed, r"\.\d\d0")).as_py()
        whole = pc.any(pc.match_substring_regex(cells, r"^\D*[1-9]\d{0,2}\D*$" if padded else r"^\D*[1-9]\d\d\D*$"))
        small = not pc.any(pc.match_substring_regex(pointed, r"\d{3}\.")).as_py()
        return bool(whole.as_py() and (padded or (small and len(pointed) > 2)) and self.decimal_shown() != ".")

    def decimal_shown(self) -> str | None:
        """The decimal sign that any column of the table gives away."""
        for decimal, sign in ((",", ","), (".", r"\.")):
            for cells in self.cells.columns.values():
                pattern = rf"^-?(\d+{sign}(\d{{1,2}}|\d{{4,}})|(0|\d{{4,}}){sign}\d+)$"
                if pa.types.is_string(cells.type) and pc.any(pc.match_substring_regex(cells, pattern)).as_py():
                    return decimal
        return None

    def _unread(self, texts: list[str], rows: Flags, cure: str) -> str:
        quoted = [json.dumps(text, ensure_ascii=False) for text in texts[:MOST_NAMED]]
        more = f" and {len(texts) - MOST_NAMED:,} more" * (len(texts) > MOST_NAMED)
        others = f" Nor {'are' if len(texts) > 2 else 'is'} {', '.join(quoted[1:])}{more}." * (len(texts) > 1)
        if not cure and len(texts) > MOST_NAMED:
            cure = "Check that this is the right column, and write its amounts as numbers."
        elif not cure:
            stated = [json.dumps(one, ensure_ascii=False) for one in self.source.missing]
            them = "them" if len(texts) > 1 else "it"
            cure = f"To treat {them} as unknown, add missing = [{', '.join(stated + quoted)}] to {self.key}."
        return f"is not a number.{others}{self._also(rows)}\n{cure}"

    def year_hint(self, column: str) -> str:
        """The cure for dates that are unknown."""
        years = [
            name.strip() for name in self.cells.header if plain(name) in ("year", "yr") and plain(name) != plain(column)
        ]
        return (
            "Write at least the year in that cell" + "".join(f', or state date = "{name}"' for name in years[:1]) + "."
        )

    def _written_numbers(self, column: str, percent: bool, cure: str) -> Floats:
        texts, index = self._distinct(column)
        readings: dict[int, Reading] = {}

        def fail(at: int, problem: str) -> InputError:
            return self.error(np.argmax(index == at), column, f'"{texts[at].lstrip(TYPED)}" {problem}')

        currency, found = "", {at: read_number(text) for at, text in enumerate(texts) if text}
        # H means hundreds only beside K or M.
        scaled = any(one and one.suffix in ("k", "m", "b") for one in found.values())
        refused = ["%"] * (not percent) + ["h"] * (not scaled)
        if unread := [at for at, one in found.items() if one is None or one.suffix in refused]:
            raise fail(
                unread[0], self._unread([texts[at].lstrip(TYPED) for at in unread], np.isin(index, unread), cure)
            )
        for at, reading in found.items():
            assert reading is not None
            if reading.currency and currency not in ("", reading.currency):
                raise fail(at, f"is not in {currency}, as earlier rows are. Convert the column to one currency.")
            readings[at], currency = reading, currency or reading.currency
        misfits = {sign: [at for at, read in readings.items() if read.by_decimal[sign] is None] for sign in ".,"}
        doubtful = [at for at, read in readings.items() if read.by_decimal["."] != read.by_decimal[","]]
        decimal: str | None = self.source.decimal
        if decimal is None and (misfits["."] or misfits[","] or not doubtful):
            decimal = min(".,", key=lambda sign: len(misfits[sign]))
        elif decimal is None:
            points_only = not any("," in texts[at] for at in doubtful)
            safe = points_only and self._point_is_safe() and not self._may_group_thousands(self.cells.columns[column])
            decimal = "." if safe else self.decimal_shown()
        if decimal is None:
            one, other = (f"{readings[doubtful[0]].by_decimal[sign]:.15g}" for sign in ".,")
            raise fail(doubtful[0], f'could be {one} or {other}.\nAdd decimal = "." or decimal = "," to {self.key}.')
        if misfits[decimal]:
            raise fail(
                misfits[decimal][0], f'is no number with decimal = "{decimal}", as other rows need. Write it like them.'
            )
        return np.array(
            [readings[at].by_decimal[decimal] if at in readings else np.nan for at in range(len(texts))], float
        )[index]

    def dates(self, columns: str | Sequence[str], period: Sequence[int] | None = None) -> Dates:
        """From one column, or from columns of year, month and day."""
        first, *rest = [columns] if isinstance(columns, str) else columns
        texts, index = self._distinct(first)
        found = self._read_dates(first, texts, index)
        short = [at for at, (_, two_digits) in found.items() if two_digits]
        parts = np.array([found[at][0] if at in found else (0, 0, 0) for at in range(len(texts))]).reshape(-1, 3)
        # Beside years of four digits, the year 79 is the year 79.
        if short and (len(short) == len(found) or parts[short, 1].any()):
            start = self.source.two_digit_years_from
            if start is None and period and period[1] - period[0] < 100:
                inside = ((parts[short, 0] - period[0]) % 100 <= period[1] - period[0]).all()
                start = period[0] if inside else None
            if start is None:
                cure = f"Add two_digit_years_from = 1950, or whichever is the earliest possible year, to {self.key}."
                raise self.error(
                    np.argmax(index == short[0]),
                    first,
                    f'"{texts[short[0]].lstrip(TYPED)}" has a two-digit year.\n{cure}',
                )
            parts[short, 0] = start + (parts[short, 0] - start) % 100
        parts, known = parts[index], np.array([bool(text) for text in texts], bool)[index]
        for place, column in enumerate(rest, start=1):
            parts[:, place] = self._date_part(column)
        distinct, inverse = np.unique(parts, axis=0, return_inverse=True)
        valid = np.array([dates.is_valid(tuple(date)) for date in distinct], bool)
        self.require(valid[inverse.ravel()] | ~known, [first, *rest][-1], "there is no such date.")
        fractions = np.array(
            [dates.year_fraction(tuple(date)) if ok else 0.5 for date, ok in zip(distinct, valid, strict=True)]
        )
        return Dates(known, parts[:, 0], fractions[inverse.ravel()], parts[:, 1], parts[:, 2])

    def days(self, columns: str | Sequence[str]) -> list[datetime.date | None]:
        """Whole dates; None for a blank."""
        found, first = self.dates(columns), columns if isinstance(columns, str) else columns[0]
        whole = (found.days > 0) & (found.years >= 1)
        self.require(whole | ~found.known, first, "the date has no day. Write it as 2027-08-25.")
        return [
            datetime.date(*day) if known else None
            for known, *day in zip(found.known, found.years, found.months, found.days, strict=True)
        ]

    def _date_part(self, column: str) -> Integers:
        texts, index = self._distinct(column)
        numbers = []
        for text in texts:
            digits = text.lstrip(TYPED).removesuffix(".0")
            numbers.append(int(digits[:9] or 0) if digits.isdecimal() or not digits else dates.month_number(text) or -1)
        self.require(np.array(numbers)[index] >= 0, column, "this is no month or day.")
        return np.array(numbers)[index]

    def _read_dates(self, column: str, texts: list[str], index: Integers) -> dict[int, tuple[Date, bool]]:
        serials, stated = dates.excel_serials(texts), self.source.date_order
        attempts: list[dict[int, Any]] = [
            {at: dates.read_date(text, order, serials) for at, text in enumerate(texts) if text}
            for order in ([dates.ORDERS[stated]] if stated else dates.ORDERS.values())
        ]
        failures = [[at for at, date in attempt.items() if date is None] for attempt in attempts]
        sound = [attempt for attempt, failed in zip(attempts, failures, strict=True) if not failed]
        if not sound:
            at, *_ = failed = min(failures, key=len)
            problem = "is not a date, or not in the order of the other rows. Write it as 2001-12-31."
            if not any(map(str.isdigit, texts[at])):
                problem = f"is not a date, and an event with no date fits no year. {self.year_hint(column)}"
            problem += self._also(np.isin(index, failed))
        elif differing := [at for at in sound[0] if any(other[at] != sound[0][at] for other in sound)]:
            at = differing[0]
            problem = (
                "could have its day or its month first.\n"
                f'Add date_order = "day_first", "month_first" or "year_first" to {self.key}.'
            )
        else:
            return sound[0]
        raise self.error(np.argmax(index == at), column, f'"{texts[at].lstrip(TYPED)}" {problem}')

    def duplicate_note(self) -> list[str]:
        _, first = np.unique(self.cells.fingerprints, return_index=True)
        repeats = np.delete(self.cells.lines, first)
        if not len(repeats) or len(self.cells.header) == 1:
            return []
        return [
            f"{self.name}: {counted(len(repeats), 'duplicate row')}, equal to an earlier one in every column, "
            "first on line "
            f"{repeats[0]}. They are kept as separate records; remove them if they are not."
        ]
