"""Reading catalogues of past events and histories of interest rates."""

import datetime

import numpy as np

from catcube.data.study.drafts import HazardParts, MarginOptions
from catcube.data.study.files import Files, date_columns
from catcube.data.study.schema import CatalogueSource, RateHistory
from catcube.data.study.validation import validated
from catcube.data.tables.table import Dates, Table
from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError, counted
from catcube.engine.fit.catalogue import Catalogue
from catcube.engine.fit.hazard import MARGIN_FIT_KEYS
from catcube.engine.fit.rates import History
from catcube.engine.hazards.seasons import MONTH_EDGES

_SAME_FLOOR = 1.5
_LARGEST_FRACTION = 0.3
"""A series that passes this is in percent."""


def _dated_rows(
    table: Table, source: CatalogueSource, columns: list[str], files: Files
) -> tuple[Table, Dates, tuple[int, int], int]:
    """The rows within the period, their dates, the period, and the number of rows after it."""
    date = date_columns(source.date)
    dates = table.dates(date, source.period)
    if not dates.known.all():
        undated = table.rows(~dates.known)
        for column in columns:
            blank = np.array([not text for text in undated.texts(column)])
            undated.require(blank, date[0], "the date is blank, so the event fits no year. Give at least its year.")
        files.warnings.append(
            f"{table.name}: {len(undated)} rows with no date and no value are not events and are left out, "
            f"the first on line {undated.cells.lines[0]}."
        )
    if not dates.known.any():
        raise InputError(f'{table.name} has no date in column "{date[0]}".')
    first, last = int(dates.years[dates.known].min()), int(dates.years[dates.known].max())
    start, end = source.period or (first, last)
    if source.period is None:
        files.warnings.append(
            f"{table.key} states no period, so it is taken as {first} to {last}, from the first event to the last. "
            "If observation ran longer, the rate is too high: add period = [first, last]."
        )
    keep = dates.known & (dates.years >= start) & (dates.years <= end)
    if not keep.any():
        raise InputError(
            f"{table.key}.period: no event lies in {start} to {end}; {table.name} runs from {first} to {last}."
        )
    if (future := dates.known & ~keep & (dates.years > datetime.date.today().year)).any():
        files.warnings.append(
            f"{table.name}, line {table.cells.lines[np.argmax(future)]}: the date is in the future, "
            "so the event is left out. Correct it if it is a slip."
        )
    kept = dates.rows(keep)
    rate = keep.sum() / (end - start + 1)
    # A gap that a Poisson process would leave less than once in a hundred times.
    latest = (kept.years + (kept.fractions if kept.has_months else 1)).max()
    if (
        last <= end and rate * (end + 1 - latest) > 4.6 and end + 1 - latest > 0.1
    ) or end >= datetime.date.today().year:
        files.warnings.append(
            f"{table.name}: the last year looks partial. The period runs to the end of {end}, but the last event is "
            f"{end + 1 - latest:.1f} years before that, so the rate may be too low. "
            "End the period at the last full year."
        )
    if rate * (first - start) > 4.6:
        files.warnings.append(
            f"{table.name}: the period begins in {start} but the first event is in {first}, so the rate may be too low."
        )
    return table.rows(keep), kept, (start, end), int((dates.known & (dates.years > end)).sum())


def _times_of_year(dates: Dates) -> Floats:
    """On the simulation's scale, which has no leap day."""
    starts, lengths = MONTH_EDGES[dates.months - 1], np.diff(MONTH_EDGES)[dates.months - 1]
    return np.where(
        dates.days > 0, starts + np.minimum((dates.days - 0.5) / 365, lengths - 0.25 / 365), dates.fractions
    )


def _drifting_floor(amounts: Floats, factors: Floats, place: str) -> list[str]:
    """Restating turns a floor on what was recorded into one that differs by year, which no fit allows for."""
    amounts, factors = amounts[amounts > 0], factors[amounts > 0]
    if not len(amounts):
        return []
    most_raised, restated = factors >= np.quantile(factors, 2 / 3), amounts * factors
    smaller = np.count_nonzero(restated < restated[most_raised].min())
    # Were the years alike, each smaller event would have had a fair chance to fall in the most raised ones.
    unlikely = (1 - most_raised.mean()) ** smaller < 1e-4
    if not unlikely or amounts[most_raised].min() > _SAME_FLOOR * amounts[~most_raised].min(initial=np.inf):
        return []
    floor = amounts.min() * factors.max()
    return [
        f"{place}: amounts seem to be recorded from about {amounts.min():.3g} in each year's own money, "
        f"which is up to {floor:.3g} once restated. So some years lack their smaller events, which biases the margin "
        f"and the rate and looks like a trend. Remove the events that restate to less than {floor:.3g}, "
        "and make that the cutoff."
    ]


def read_catalogue(name: str, files: Files) -> Catalogue | None:
    """None if the hazard has no catalogue, or needs none and the file is gone."""
    key, study = f"hazards.{name}.catalogue", files.study
    parts: HazardParts = validated(HazardParts, study.settings.hazards[name])
    if (source := parts.catalogue) is None:
        return None
    to_fit = study.to_fit[name]
    if not to_fit and parts.season != "fitted" and not study.path_of(source.file).exists():
        files.warnings.append(
            f"{key}: {source.file} is not there. Every parameter is stated, "
            "so only the comparison with the data is missing."
        )
        return None
    options = {
        indicator: MarginOptions(**{k: margin[k] for k in MARGIN_FIT_KEYS if k in margin})
        for indicator, margin in parts.indicators.items()
    }
    columns = {indicator: option.column or indicator for indicator, option in options.items()}
    needed = [
        columns[one]
        for one in columns
        if options[one].column or f"indicators.{one}" in to_fit or "dependence" in to_fit
    ]
    table = files.table(source, key, [*date_columns(source.date), *needed], list(columns.values()))
    columns = {indicator: column for indicator, column in columns.items() if column in table}
    years, order, period, later = None, np.arange(len(table)), None, 0
    times, by_month = None, None
    if source.date:
        table, dates, period, later = _dated_rows(table, source, list(columns.values()), files)
        years, order = dates.years, np.lexsort((dates.fractions, dates.years))
        times, by_month = _times_of_year(dates)[order], np.bincount(dates.months, minlength=13)[1:]
    files.warnings += table.duplicate_note()
    values = {}
    for indicator, column in columns.items():
        amounts = table.numbers(column)
        if (negative := amounts < 0).any():
            files.warnings.append(
                f'{table.name}, column "{column}": it has {counted(int(negative.sum()), "negative value")}, from line '
                f"{table.cells.lines[np.argmax(negative)]}. If they mark unknown values, list them in missing."
            )
        if restate := options[indicator].restate:
            place = f"hazards.{name}.indicators.{indicator}.restate"
            if years is None:
                raise InputError(f"{place} needs each event's year. Add date to the catalogue.")
            known = ~np.isnan(amounts)
            factors = files.restatement_factors(restate, years[known], place)
            files.warnings += _drifting_floor(amounts[known], factors, place)
            amounts[known] *= factors
        values[indicator] = amounts[order]
    observed = period or source.period
    span = source.years or (observed[1] - observed[0] + 1 if observed else None)
    return Catalogue(len(table), values, None if years is None else years[order], period, span, later, times, by_month)


def read_history(source: RateHistory, key: str, files: Files) -> History:
    date = date_columns(source.date)
    table = files.table(source, key, [*date, source.column])
    dates, rates = table.dates(date, source.period), table.numbers(source.column, percent=True)
    table.require(dates.known | np.isnan(rates), date[0], "the date is blank.")
    start, end = source.period or (-np.inf, np.inf)
    keep = ~np.isnan(rates) & (dates.years >= start) & (dates.years <= end)
    signed = np.array(["%" in text for text in table.texts(source.column)])
    table.require(
        signed | np.isnan(rates) | ~signed.any(), source.column, "other rows have a percent sign. Write all alike."
    )
    times = (dates.years + dates.fractions)[keep]
    table.rows(keep).require_distinct(times, date[0], "this date comes twice. Keep one rate for each.")
    unit = "fraction" if signed.any() else source.unit
    if unit is None:
        unit = "percent" if np.nanmax(np.abs(rates), initial=0) > _LARGEST_FRACTION else "fraction"
        if unit == "fraction":
            files.warnings.append(
                f"{table.name}: the rates are read as fractions, so the largest is {np.nanmax(rates, initial=0):.2%}. "
                f'Add unit = "fraction" or "percent" to {key} to settle it.'
            )
    rates = rates / 100 if unit == "percent" else rates
    table.require(
        ~(keep & (np.abs(rates) >= 1)), source.column, f"this is 100% or more. Check unit and missing in {key}."
    )
    order = np.argsort(times)
    return History(times[order], rates[keep][order])
