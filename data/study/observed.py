"""Reading the real events that have struck since a book's contracts began."""

import datetime
from collections.abc import Mapping

import numpy as np

from catcube.data.study.files import Files, date_columns
from catcube.data.study.schema import ObservedSource
from catcube.engine.contracts.calendars import Observed
from catcube.engine.errors import InputError, located, the_only

_CURE = "An observed event needs its latest estimate here; write 0 for no loss."


def read_observed(
    source: ObservedSource, key: str, usual: Mapping[str, str], as_of: datetime.date, files: Files
) -> Observed:
    """`usual` has each indicator's column, unless the source names another. Events from `as_of` on are left out."""
    with located(f"{key}.columns"):
        columns = dict(usual) | {the_only("indicator", name, list(usual)): one for name, one in source.columns.items()}
    date = date_columns(source.date)
    table = files.table(source, key, [*date, *source.columns.values()], list(columns.values()), may_be_empty=True)
    if not len(table):
        return Observed()
    days = table.days(date)
    table.require(
        np.array([day is not None for day in days]), date[0], "the date is blank. An observed event needs its day."
    )
    files.warnings += table.duplicate_note()
    past = sorted((day, row) for row, day in enumerate(days) if day and day < as_of)
    table.account.outside_period += len(table) - len(past)
    rows, values, problems = [row for _, row in past], {}, {}
    for name, column in columns.items():
        try:
            if column not in table:
                raise InputError(f'{table.name} has no column "{column}". Add it, or name it in {key}.columns.{name}.')
            amounts = table.numbers(column, cure=_CURE)[rows]
            if np.isnan(amounts).any():
                problem = f"the cell is blank. {_CURE}"
                raise table.error(rows[int(np.isnan(amounts).argmax())], column, problem)
            values[name] = amounts
        except InputError as error:
            problems[name] = str(error)
    return Observed([day for day, _ in past], values, problems)
