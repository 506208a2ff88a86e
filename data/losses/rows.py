"""One file of losses: which column has which role, and its rows as books."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from catcube.data.study.schema import LossTable
from catcube.data.tables.header import choose_columns, find_column, plain
from catcube.data.tables.streams import open_stream
from catcube.data.tables.table import Table
from catcube.engine.arrays import LARGEST_STORED, Floats, Integers
from catcube.engine.errors import InputError, Problems, located, suggestion
from catcube.engine.hazards.books import LOSS, whole_id

MAX_BOOKS = 100_000
MAX_EVENT_NAMES = 5_000_000
_LINE_BITS = 40

_ORD_TIME = {"month": "Month", "day": "Day", "hour": "Hour", "minute": "Minute"}
_ORD_PERIOD = {"weight": "PeriodWeight", "summary": "SummaryId", "event": "EventId", **_ORD_TIME}
_MELT = {"rate": "EventRate", "sample_type": "SampleType", "mean": "MeanLoss", "sd_independent": "SDLoss"}
_SPREAD = {"sd_independent": "SDIndependent", "sd_correlated": "SDCorrelated", "exposure": "Exposure"}
USUAL_COLUMNS: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "ord_splt": ({"year": "Period", "sample": "SampleId", "loss": "Loss"}, _ORD_PERIOD),
    "ord_mplt": ({"year": "Period", "sample_type": "SampleType", "loss": "MeanLoss"}, _ORD_PERIOD),
    "ord_melt": (_MELT | {"exposure": "MaxLoss"}, {"summary": "SummaryId", "event": "EventId"}),
    "yelt": (
        {"year": "Year", "loss": "Loss"},
        {"month": "Month", "day": "Day", "weight": "Weight", "event": "EventId"},
    ),
    "elt": ({"rate": "Rate", "mean": "Mean"}, _SPREAD | {"event": "EventId"}),
}
"""For each format, the roles that need a column and those that may have one, with the usual names."""
_OTHER_NAMES = {
    "event": ("EventId", "Event", "EventNo", "EventNumber", "EventNum", "EventKey", "EvtId"),
    "weight": ("PeriodWeight", "Weight", "YearWeight"),
}
_LIKELY = {"mean": "mean|loss|value", "loss": "loss|amount", "year": "year|period", "rate": "rate|freq"}
_IN_ORD = {"sdloss", "sdlossind", "sdlosscor", "sampletype", "sampleid", "chanceofloss"}
_BY_BOOK = ("loss", "mean", *_SPREAD)


@dataclass
class Registry:
    """What the files of one hazard share: their books, and the event ids that are text."""

    books: dict[str, int] = field(default_factory=dict)
    owners: dict[str, tuple[int, int]] = field(default_factory=dict)
    event_names: dict[str, int] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)

    def book(self, name: str, file: int, column: int) -> int:
        if (owner := self.owners.setdefault(name, (file, column))) != (file, column):
            raise InputError(
                f'{self.files[owner[0]]} and {self.files[file]} both give a book called "{name}". '
                "Give each table a name of its own under loss_tables."
            )
        if len(self.books) >= MAX_BOOKS and name not in self.books:
            raise InputError(f"{self.files[file]}: a hazard can have {MAX_BOOKS:,} books. Check what by names.")
        return self.books.setdefault(name, len(self.books))

    def ordered(self) -> tuple[list[str], Integers]:
        """The books by file and then by name, numbers as numbers; and each book's place in that order."""

        def rank(name: str) -> tuple[object, ...]:
            return self.owners[name], [
                int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]{1,18})", name))
            ]

        names = sorted(self.books, key=rank)
        return names, np.argsort([self.books[name] for name in names]).astype(np.int32)

    def ids(self, table: Table, column: str) -> Integers:
        """A whole number stands for itself, and text for a negative one."""
        cells = table.cells.columns[column]
        if pa.types.is_integer(cells.type) and not cells.null_count:
            numbers = cells.to_numpy().astype(np.int64, copy=False)
            if numbers.min() >= 0 and numbers.max() < 10**18:
                return numbers
        texts, index = table.coded(column)
        table.require(
            np.array([bool(text) for text in texts])[index],
            column,
            "the event has no id. Fill it in, or remove the row if it is no event.",
        )
        names = self.event_names
        codes = [
            number if (number := whole_id(text)) is not None else names.setdefault(text, -1 - len(names))
            for text in texts
        ]
        if len(names) > MAX_EVENT_NAMES:
            raise InputError(f"{table.name} has more than {MAX_EVENT_NAMES:,} event ids that are text. Number them.")
        return np.array(codes, np.int64)[index]

    def place(self, line: int) -> str:
        """Of a value of `LossFile.lines`."""
        return f"{self.files[line >> _LINE_BITS]}, line {line & ((1 << _LINE_BITS) - 1)}"


def looks_like_a_weight(column: str) -> bool:
    """Or like a deviation, or a sample's number."""
    return bool(re.search("weight|prob|^sd|sd$|std|sigma|deviation|sample|^cv$", plain(column)))


def amounts_of(table: Table, column: str) -> Floats:
    values = table.known_numbers(column)
    table.require((values >= 0) & (values < LARGEST_STORED), column, "this must be neither negative nor above 1e37.")
    return values


class LossFile:
    """`name` is that of its book, or the start of its books' names."""

    def __init__(
        self, source: LossTable, key: str, path: Path, name: str, registry: Registry, rates: bool = True
    ) -> None:
        self.source, self.key, self._prefix, self._registry = source, key, name, registry
        self.name, self._number = path.name, len(registry.files)
        registry.files.append(path.name)
        needed, optional = USUAL_COLUMNS[source.format]
        stated = {
            ("mean" if role == "loss" and source.lists_events else role): one for role, one in source.columns.items()
        }
        for role, one in stated.items():
            if role not in needed | optional:
                raise InputError(f"{key}.columns.{role}: unknown key. {suggestion(role, [*needed, *optional])}")
            if isinstance(one, list) and role not in _BY_BOOK:
                raise InputError(f"{key}.columns.{role}: only the losses can be in several columns. Name one.")
        self.columns = {
            role: [one] if isinstance(one, str) else one for role, one in (needed | optional | stated).items()
        }
        self._listed = isinstance(stated.get(main := "mean" if source.lists_events else "loss"), list)
        self._books = self.columns[main]
        wanted = [
            one for role in needed | stated if rates or role != "rate" or role in stated for one in self.columns[role]
        ]
        # Oasis writes an unknown rate as nan.
        marked = source.model_copy(update={"missing": [*source.missing, "nan"]})
        self.stream = open_stream(marked, path, key, [*wanted, *filter(None, [source.by])], checked=False)
        self._find_columns(wanted, stated)
        self._check_columns(optional)
        roles = (name for own in self.columns.values() for name in own)
        self._by = source.by and next((name for name in roles if plain(name) == plain(source.by)), source.by)
        self._found: dict[str, set[float]] = {"summary": set(), "sample_type": set()}

    def _check_columns(self, optional: Mapping[str, str]) -> None:
        for role in self.columns.keys() & set(_BY_BOOK):
            if len(self.columns[role]) != len(self._books):
                raise InputError(f"{self.key}.columns.{role} needs a column for each of the {len(self._books)} books.")
        others = [name for name in self._unused() if plain(name) not in _IN_ORD or "ord" not in self.source.format]
        # A deviation or a weight may be spelt otherwise, so the other columns are looked at.
        if doubtful := list(filter(looks_like_a_weight, others)):
            listed = json.dumps([*self.source.ignore, *doubtful], ensure_ascii=False)
            raise InputError(
                f'{self.name} has a column "{doubtful[0]}" that would be ignored. Give it a role among '
                f"{', '.join(optional)} in {self.key}.columns, or if it does not matter add ignore = {listed} "
                f"to {self.key}."
            )

    def _unused(self) -> list[str]:
        source, roles = self.source, (name for own in self.columns.values() for name in own)
        used = set(map(plain, [*roles, source.by, *source.where, *source.ignore]))
        return [name.strip() for name in self.stream.header if name.strip() and plain(name) not in used]

    def _find_columns(self, wanted: list[str], stated: Mapping[str, object]) -> None:
        header, ignored = self.stream.header, set(map(plain, self.source.ignore))
        with located(self.name), Problems() as problems:
            for role, own in self.columns.items():
                for name in (one for one in own if one in wanted and find_column(header, one) is None):
                    others = self._unused()
                    likely = [one for one in others if re.search(_LIKELY.get(role, role), plain(one))]
                    example = json.dumps(
                        next(iter(get_close_matches(name, others) + likely), "..."), ensure_ascii=False
                    )
                    with problems.noted():
                        raise InputError(
                            f'there is no column "{name}". {suggestion(name, others)}\n'
                            f"Name a column by its role, as in columns = {{ {role} = {example} }}."
                        )
            choose_columns(header, [*filter(None, [self.source.by]), *self.source.where], ())
            for role in _OTHER_NAMES.keys() & self.columns.keys() - stated.keys():
                taken = {plain(name) for other, own in self.columns.items() if other != role for name in own}
                names = [one for one in (*self.columns[role], *_OTHER_NAMES[role]) if plain(one) not in taken]
                self.columns[role] = [one for one in names if find_column(header, one) is not None][:1] or names[:1]
            self.columns = {
                role: own
                for role, own in self.columns.items()
                if own
                and find_column(header, own[0]) is not None
                and (own[0] in wanted or plain(own[0]) not in ignored)
            }

    def has(self, role: str) -> bool:
        return role in self.columns

    def column(self, role: str) -> str:
        return self.columns[role][0]

    @property
    def notes(self) -> list[str]:
        return [f"{self.name}: {note}" for note in self.stream.notes]

    def _choices(self) -> Iterator[tuple[str, str, int | None]]:
        for role, option in (("summary", "summary_id"), ("sample_type", "sample_type")):
            chosen = getattr(self.source, option)
            if self.has(role) and (chosen is not None or plain(self.source.by) != plain(self.column(role))):
                yield role, option, chosen

    def _choose(self, role: str, option: str) -> InputError:
        found = ", ".join(f"{value:g}" for value in sorted(self._found[role])[:20])
        kinds = " (1 is the analytical mean, 2 the mean of the samples)" if role == "sample_type" else ""
        books = f', or make each a book with by = "{self.column(role)}"' if role == "summary" else ""
        return InputError(
            f"{self.key}: {self.name} has {self.column(role)} {found}{kinds}. Choose one with {option}{books}."
        )

    def _name_unread_cells(self, table: Table) -> None:
        """In all columns at once. Rows that a summary or a sample will leave out are not looked at."""
        if not any(chosen is not None for _, _, chosen in self._choices()) and not self.has("sample"):
            with Problems() as problems:
                for role in sorted(self.columns.keys() & {"year", *_BY_BOOK}):
                    for column in self.columns[role]:
                        with problems.noted():
                            table.known_numbers(column)

    def batches(self) -> Iterator[Table]:
        """The rows of the chosen summary and kind of mean."""
        kinds: dict[str, Literal["amount", "number", "id", "text"]] = dict.fromkeys(self._books, "amount")
        for role, own in self.columns.items():
            kinds |= {name: "amount" if role == "rate" else "number" for name in own if name not in kinds}
        kinds |= dict.fromkeys([*self.columns.get("event", []), *filter(None, [self._by])], "id")
        for table in self.stream.batches(kinds):
            if table.cells.blanks.any() or any(
                pa.types.is_string(table.cells.columns[one].type) for one in self._books
            ):
                self._name_unread_cells(table)
            for role, option, chosen in self._choices():
                if len(values := table.known_numbers(self.column(role))):
                    self._found[role].update(np.unique(values).tolist() if np.ptp(values) else values[:1].tolist())
                if chosen is not None:
                    table.account.filtered += int(np.sum(values != chosen))
                    table = table.rows(values == chosen)
                elif len(self._found[role]) > 1:
                    raise self._choose(role, option)
            if len(table):
                yield table
        for role, option, chosen in self._choices():
            if chosen is not None and chosen not in self._found[role]:
                raise self._choose(role, option)

    def lines(self, table: Table) -> Integers:
        """Each row's file and line, in one number."""
        return table.cells.lines.astype(np.int64) | self._number << _LINE_BITS

    def amounts(self, table: Table, role: str) -> Floats:
        """Row × column of losses."""
        if not self.has(role):
            return np.zeros((len(table), len(self._books)))
        return np.column_stack([amounts_of(table, column) for column in self.columns[role]])

    def books(self, table: Table) -> Integers:
        """Row × column of losses."""
        index: Integers
        values, index = [""], np.zeros(len(table), np.int32)
        if self._by:
            values, index = table.coded(self._by)
            table.require(np.array([bool(value) for value in values])[index], self._by, "the row names no book.")
            values = [value if (number := whole_id(value)) is None else str(number) for value in values]
        columns = list(enumerate(self._books if self._listed else [""]))
        names = [
            [("_".join(filter(None, (self._prefix, value, column))) or LOSS, at) for at, column in columns]
            for value in values
        ]
        return np.array([[self._registry.book(name, self._number, at) for name, at in row] for row in names], np.int32)[
            index
        ]


def entries(losses: Floats) -> tuple[Integers | slice, Integers | slice]:
    """The rows, and the places in row × column, of the losses to keep: all that are not zero, and each row's first."""
    if losses.shape[1] == 1:
        return slice(None), slice(None)
    kept = losses != 0
    kept[:, 0] = True
    return (places := np.flatnonzero(kept)) // losses.shape[1], places


def check_joinable(files: list[LossFile], roles: Mapping[str, str]) -> None:
    """Tables that are to be joined must all have each of these columns, or none."""
    for role, what in roles.items():
        if 0 < sum(file.has(role) for file in files) < len(files):
            lacking, having = (next(file for file in files if file.has(role) is has) for has in (False, True))
            raise InputError(
                f"{having.name} gives {what} but {lacking.name} does not, so their events cannot be matched. "
                f"Name that column in {lacking.key}.columns.{role}."
            )
