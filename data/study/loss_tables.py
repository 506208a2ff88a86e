"""Reading other models' losses: Open Results Data tables, and year-event and event loss tables."""

import re

import numpy as np
import pandas as pd

from catcube.data.study.files import Files
from catcube.data.study.schema import LossTable
from catcube.data.tables.dates import year_fraction
from catcube.data.tables.header import plain
from catcube.data.tables.table import Table
from catcube.engine.arrays import LARGEST_STORED, Floats, Integers
from catcube.engine.errors import InputError, counted, located, suggestion
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.loss_tables import EventTable, YearTable

_ORD_TIME = {"month": "Month", "day": "Day", "hour": "Hour", "minute": "Minute"}
_ORD_PERIOD = {"weight": "PeriodWeight", "summary": "SummaryId", **_ORD_TIME}
_COLUMNS: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "ord_splt": ({"year": "Period", "sample": "SampleId", "loss": "Loss"}, _ORD_PERIOD),
    "ord_mplt": ({"year": "Period", "sample_type": "SampleType", "loss": "MeanLoss"}, _ORD_PERIOD),
    "ord_melt": (
        {
            "rate": "EventRate",
            "sample_type": "SampleType",
            "mean": "MeanLoss",
            "sd_independent": "SDLoss",
            "exposure": "MaxLoss",
        },
        {"summary": "SummaryId", "event": "EventId"},
    ),
    "yelt": (
        {"year": "Year", "loss": "Loss"},
        {"month": "Month", "day": "Day", "weight": "Weight", "event": "EventId"},
    ),
    "elt": (
        {"rate": "Rate", "mean": "Mean"},
        {
            "sd_independent": "SDIndependent",
            "sd_correlated": "SDCorrelated",
            "exposure": "Exposure",
            "event": "EventId",
        },
    ),
}
"""For each format, the roles that need a column and those that may have one, with the usual names."""


class _Reader:
    def __init__(self, source: LossTable, key: str, files: Files) -> None:
        needed, optional = _COLUMNS[source.format]
        for role in source.columns.keys() - needed.keys() - optional.keys():
            raise InputError(f"{key}.columns.{role}: unknown key. {suggestion(role, [*needed, *optional])}")
        self.source, self.key, self.files = source, key, files
        self.names = needed | optional | source.columns
        wanted = [self.names[role] for role in [*needed, *source.columns]]
        # Oasis writes an unknown rate as nan.
        marked = source.model_copy(update={"missing": [*source.missing, "nan"]})
        try:
            # A table of one's own may spell a deviation or a weight otherwise, so its other columns are looked at.
            self.table: Table = files.table(
                marked, key, wanted, list(self.names.values()) if "ord" in source.format else None
            )
        except InputError as error:
            cure = (
                f'\nName a column by its role, as in columns = {{ {next(iter(needed))} = "..." }}.'
                if "no column" in str(error)
                else ""
            )
            raise InputError(f"{error}{cure}") from None
        self._match_optional_columns(optional)
        self._keep_one("summary", "summary_id", source.summary_id)
        self._keep_one("sample_type", "sample_type", source.sample_type)

    def _match_optional_columns(self, optional: dict[str, str]) -> None:
        present = {plain(column): column for column in self.table.cells.columns}
        self.names = {
            role: name if name in self.table else present.get(plain(name), name) for role, name in self.names.items()
        }
        for folded, column in present.items():
            if column not in self.names.values() and re.search(
                "weight|prob|^sd|sd$|std|sigma|deviation|sample|^cv$", folded
            ):
                raise InputError(
                    f'{self.table.name} has a column "{column}" that would be ignored. Give it a role among '
                    f"{', '.join(optional)} in {self.key}.columns, or remove it."
                )

    def has(self, role: str) -> bool:
        return self.names.get(role, "") in self.table

    def _keep_one(self, role: str, option: str, chosen: int | None) -> None:
        if not self.has(role):
            return
        values = self.table.known_numbers(self.names[role])
        found = [f"{value:g}" for value in np.unique(values)]
        if (chosen is None and len(found) > 1) or (chosen is not None and str(chosen) not in found):
            kinds = " (1 is the analytical mean, 2 the mean of the samples)" if role == "sample_type" else ""
            raise InputError(
                f"{self.key}: {self.table.name} has {self.names[role]} {', '.join(found[:20])}{kinds}. "
                f"Choose one with {option}."
            )
        if chosen is not None:
            self.table = self.table.rows(values == chosen)

    def amounts(self, role: str) -> Floats:
        if not self.has(role):
            return np.zeros(len(self.table))
        values = self.table.known_numbers(self.names[role])
        self.table.require(
            (values >= 0) & (values < LARGEST_STORED), self.names[role], "this must be neither negative nor above 1e37."
        )
        return values

    def places(self, role: str, first: int, count: int, cure: str) -> Integers:
        values = self.table.known_numbers(self.names[role]) - first
        inside = (values >= 0) & (values < count) & (values == np.floor(values))
        self.table.require(
            inside, self.names[role], f"this is no whole number from {first} to {first + count - 1}. {cure}"
        )
        return values.astype(np.int64)

    def _times(self, years: Integers) -> Floats:
        if not self.has("day"):
            self.files.warnings.append(
                f"{self.table.name} has no Day column, "
                "so events are spread evenly over their year in the order of the file. "
                "That matters only to coupons within a year and to the order in which an annual limit is used."
            )
            order = np.argsort(years, kind="stable")
            _, starts, sizes = np.unique(years[order], return_index=True, return_counts=True)
            return ((np.arange(len(years)) - np.repeat(starts, sizes) + 0.5) / np.repeat(sizes, sizes))[
                np.argsort(order)
            ]
        within = (self.amounts("hour") + self.amounts("minute") / 60) / 24 if self.has("hour") else 0.5
        if not self.has("month"):
            return (self.places("day", 1, 366, "It is the day of the year.") + within) / 366
        starts = np.array([year_fraction((2000, month, 1)) for month in range(1, 13)]) - 0.5 / 366
        return starts[self.places("month", 1, 12, "")] + (self.places("day", 1, 31, "") + within) / 366

    def _warn_of_split_events(self, period: Integers, times: Floats) -> None:
        """One event can strike twice in a year, so this cannot be refused."""
        if not self.has("event"):
            return
        rows = {"period": period, "event": self.table.texts(self.names["event"])}
        repeats = pd.DataFrame(rows | ({"time": times} if self.has("day") else {})).duplicated().to_numpy()
        if repeats.any():
            self.files.warnings.append(
                f"{self.table.name}: an event comes again in its year on {counted(int(repeats.sum()), 'row')}, first "
                f"on line {self.table.cells.lines[repeats.argmax()]}. Each row is priced as an occurrence of its own. "
                "If they are parts of one loss, such as its regions, sum them into one row."
            )

    def year_table(self, years: int) -> YearTable:
        source, sampled = self.source, self.source.format == "ord_splt"
        if source.periods is None or (sampled and source.samples is None):
            raise InputError(
                f"{self.key} needs periods{' and samples' * sampled}: rows with no loss are absent, "
                "so the table cannot tell."
            )
        if not sampled and (source.samples or 1) > 1:
            raise InputError(f'{self.key}.samples: only format = "ord_splt" has samples.')
        if self.has("weight"):
            weights, name = self.amounts("weight"), self.names["weight"]
            self.table.require(
                weights == weights[0],
                name,
                "periods have unequal weights, but a cube's paths are equally likely. "
                "Resample the periods to equal weights.",
            )
            # Oasis prints a weight to six decimals.
            if weights[0] != 1 and abs(weights[0] - 1 / source.periods) > 5.1e-7:
                raise self.table.error(
                    0, name, f"a weight of {weights[0]:g} does not match periods = {source.periods}. Correct periods."
                )
        sample: Integers = np.zeros(len(self.table), np.int64)
        if sampled:
            self.table = self.table.rows(
                self.table.known_numbers(self.names["sample"]) >= 0
            )  # The rest are statistics.
            if not len(self.table):
                raise InputError(
                    f'{self.table.name} holds statistics but no samples. Use the mean table, with format = "ord_mplt".'
                )
            sample = self.places("sample", 1, source.samples or 1, "Correct samples.")
            if sample.max() + 1 < (source.samples or 1):
                self.files.warnings.append(
                    f"{self.table.name} has no sample above {sample.max() + 1}, but samples is {source.samples}. "
                    "If that is wrong, every price is too low."
                )
        period = self.places("year", source.first_year, source.periods, "Correct periods or first_year.")
        if (1 - (period.max() + 1) / source.periods) * len(np.unique(period)) > 10:
            self.files.warnings.append(
                f"{self.table.name} has no loss after period {period.max() + 1}, but periods is {source.periods}. "
                "If that is wrong, every price is too low."
            )
        times, losses = self._times(period * (source.samples or 1) + sample), self.amounts("loss")
        self._warn_of_split_events(period, times)
        with located(self.key):
            return YearTable(source.periods, source.samples or 1, years, period, sample, times, losses)

    def event_table(self) -> EventTable:
        table, rate = self.table, self.names["rate"]
        table.require(
            ~np.isnan(table.numbers(rate)), rate, "the event has no rate. Fill it in, or use a period loss table."
        )
        rates, mean = self.amounts("rate"), self.amounts("mean")
        deviation, exposure = self.amounts("sd_independent") + self.amounts("sd_correlated"), self.amounts("exposure")
        if deviation.any() and not self.has("exposure"):
            raise InputError(
                f'{table.name} has deviations but no "{self.names["exposure"]}" column. Name it in {self.key}.columns.'
            )
        if self.has("event"):
            table.require_distinct(
                table.texts(self.names["event"]),
                self.names["event"],
                "this event comes twice, and would strike twice. Sum its rows into one, "
                "or choose among them with where.",
            )
        if self.has("exposure") and not (self.has("sd_independent") or self.has("sd_correlated")):
            self.files.warnings.append(
                f"{table.name} has exposures but no deviations, so each event always has its mean loss. "
                f"Name any in {self.key}.columns."
            )
        table.require(
            (deviation == 0) | (deviation**2 < mean * (exposure - mean)),
            self.names["mean"],
            "no Beta law has this mean and deviation: the deviation squared must be below mean × (exposure - mean).",
        )
        if not rates.any():
            raise InputError(f"{table.name}: every rate is zero.")
        return EventTable(rates, mean, deviation, exposure)


def read_loss_table(source: LossTable, key: str, years: int, files: Files) -> Hazard:
    reader = _Reader(source, key, files)
    files.warnings += reader.table.duplicate_note()
    return reader.event_table() if source.format in ("elt", "ord_melt") else reader.year_table(years)
