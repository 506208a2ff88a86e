"""A user's table: its columns as numbers, dates or text, with errors that name the cell."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catcube.data.tables import dates
from catcube.data.tables.dates import Date
from catcube.data.tables.filters import Filter
from catcube.data.tables.formats import TYPED, Cells, read_cells
from catcube.data.tables.numbers import Reading, read_number
from catcube.data.tables.source import TableSource
from catcube.engine.arrays import Flags, Floats, Integers
from catcube.engine.errors import InputError, counted, located

_PLAIN_NUMBER = r"^(-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?)?$"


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
            table = cls(
                path.name, key, source, read_cells(path, source, [*dict.fromkeys([*wanted, *source.where])], optional)
            )
        if may_be_empty and not len(table):
            return table
        filters = Filter.all_of(source)
        table = table.kept_by(filters)
        table.cells.notes += [note for one in filters for note in one.verdict(key, path.name)]
        if not len(table):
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
        return replace(
            self, cells=replace(cells, columns=columns, lines=cells.lines[keep], fingerprints=cells.fingerprints[keep])
        )

    def error(self, row: Any, column: str, problem: str) -> InputError:
        return InputError(f'{self.name}, line {self.cells.lines[row]}, column "{column}": {problem}')

    def require(self, good: Flags, column: str, problem: str) -> None:
        if not good.all():
            raise self.error(np.argmin(good), column, problem)

    def require_distinct(self, values: Any, column: str, problem: str) -> None:
        """Names the first row whose value came before."""
        self.require(np.isin(np.arange(len(values)), np.unique(values, return_index=True)[1]), column, problem)

    def _distinct(self, column: str) -> tuple[list[str], Integers]:
        """The distinct cells in order of appearance, with blanks and missing markers as "", and each row's index."""
        encoded = self.cells.columns[column].combine_chunks().dictionary_encode(null_encoding="encode")
        markers = {str(marker).strip().casefold() for marker in self.source.missing}
        texts = []
        for cell in encoded.dictionary.to_pylist():
            text = cell if isinstance(cell, str) else "" if cell is None or cell != cell else f"{TYPED}{cell:.17g}"
            text = text.strip(" \t\r\n\xa0")
            texts.append("" if text.lstrip(TYPED).casefold() in markers else text)
        return texts, encoded.indices.to_numpy()

    def texts(self, column: str) -> list[str]:
        texts, index = self._distinct(column)
        return [texts[i].lstrip(TYPED) for i in index]

    def kept_by(self, filters: Sequence[Filter]) -> Self:
        table = self
        for one in filters:
            texts, index = table._distinct(one.column)
            table = table.rows(one.keeps(texts)[index])
        return table

    def coded(self, column: str) -> tuple[list[str], Integers]:
        """The column's distinct texts, and each row's place among them."""
        texts, index = self._distinct(column)
        return [text.lstrip(TYPED) for text in texts], index

    def numbers(self, column: str, percent: bool = False) -> Floats:
        """NaN where a cell is blank or a missing marker. With `percent`, 5% reads as 0.05."""
        cells = self.cells.columns[column]
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy()
            self.require(~np.isinf(values), column, "the value is infinite.")
        elif self._point_is_safe() and pc.all(pc.match_substring_regex(cells, _PLAIN_NUMBER)).as_py():
            values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy()
        else:
            values = self._written_numbers(column, percent)
        if not self.source.missing:
            return np.array(values)
        markers = [reading.by_decimal["."] for marker in self.source.missing if (reading := read_number(str(marker)))]
        return np.where(np.isin(values, np.array(markers, dtype=float)), np.nan, values)

    def known_numbers(self, column: str) -> Floats:
        values = self.numbers(column)
        self.require(~np.isnan(values), column, "the cell is blank, and this table cannot have unknown values.")
        return values

    def _point_is_safe(self) -> bool:
        """Whether 1.234 can only be a little over one."""
        if self.source.decimal:
            return self.source.decimal == "."
        return self.cells.delimiter == "," or (self.cells.delimiter != ";" and self.decimal_shown() != ",")

    def decimal_shown(self) -> str | None:
        """The decimal sign that any column of the table gives away."""
        for decimal, sign in ((",", ","), (".", r"\.")):
            for cells in self.cells.columns.values():
                pattern = rf"^-?(\d+{sign}(\d{{1,2}}|\d{{4,}})|(0|\d{{4,}}){sign}\d+)$"
                if pa.types.is_string(cells.type) and pc.any(pc.match_substring_regex(cells, pattern)).as_py():
                    return decimal
        return None

    def _written_numbers(self, column: str, percent: bool) -> Floats:
        texts, index = self._distinct(column)
        readings: dict[int, Reading] = {}

        def fail(at: int, problem: str) -> InputError:
            return self.error(np.argmax(index == at), column, f'"{texts[at].lstrip(TYPED)}" {problem}')

        currency = ""
        for at, text in enumerate(texts):
            if text:
                reading = read_number(text)
                if reading is None or (reading.percent and not percent):
                    marker = text.lstrip(TYPED).replace("\\", "\\\\").replace('"', '\\"')
                    raise fail(
                        at, f'is not a number.\nTo treat it as unknown, add missing = ["{marker}"] to {self.key}.'
                    )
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
            decimal = "." if points_only and self._point_is_safe() else self.decimal_shown()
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
        serials, stated = dates.has_excel_serials(texts), self.source.date_order
        attempts: list[dict[int, Any]] = [
            {at: dates.read_date(text, order, serials) for at, text in enumerate(texts) if text}
            for order in ([dates.ORDERS[stated]] if stated else dates.ORDERS.values())
        ]
        failures = [[at for at, date in attempt.items() if date is None] for attempt in attempts]
        sound = [attempt for attempt, failed in zip(attempts, failures, strict=True) if not failed]
        if not sound:
            at = min(failures, key=len)[0]
            problem = "is not a date, or not in the order of the other rows. Write it as 2001-12-31."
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
        if not len(repeats) or self.cells.width == 1:
            return []
        return [
            f"{self.name}: {counted(len(repeats), 'duplicate row')}, equal to an earlier one in every column, "
            "first on line "
            f"{repeats[0]}. They are kept as separate records; remove them if they are not."
        ]
