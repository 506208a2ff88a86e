"""Reading a hazard's covariates, in the past and along their future path."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count, takewhile

import numpy as np

from catcube.data.study.drafts import HazardParts
from catcube.data.study.files import Files, date_columns
from catcube.data.study.hazards import covariates_of
from catcube.data.study.schema import Document
from catcube.data.study.validation import validated
from catcube.engine.errors import InputError, suggestion
from catcube.engine.fit.catalogue import Catalogue, Covariates
from catcube.engine.fit.covariates import are_stated, terms_of
from catcube.engine.hazards.effects import YEAR

Series = Mapping[str, Mapping[int, float]]
"""By covariate and year."""


def read_series(name: str, files: Files) -> Series:
    """From the table of covariates, or else from the catalogue's own file."""
    stated = files.study.settings.hazards[name]
    parts: HazardParts = validated(HazardParts, stated)
    columns, source = [one for one in covariates_of(stated) if one != YEAR], parts.covariates or parts.catalogue
    for key in (parts.future.keys() - {"first_year", *columns}) | (parts.origins.keys() - {YEAR, *columns}):
        raise InputError(f'hazards.{name}: nothing depends on "{key}". {suggestion(key, ["first_year", *columns])}')
    if not (columns and source and source.date):
        return {}
    # Where all is stated, the table only serves the comparison with the data.
    optional = not files.study.to_fit[name] and parts.future.keys() >= set(columns)
    if optional and not files.study.path_of(source.file).exists():
        return {}
    key = f"hazards.{name}.{'covariates' if parts.covariates else 'catalogue'}"
    table = files.table(source, key, [*date_columns(source.date), *columns * (not optional)], columns)
    dates, series = table.dates(source.date), {}
    for column in filter(table.__contains__, columns):
        known = ~np.isnan(values := table.numbers(column))
        table.require(dates.known | ~known, date_columns(source.date)[0], "the date is blank.")
        years, places = np.unique(dates.years[known], return_inverse=True)
        series[column] = dict(
            zip(years.tolist(), (np.bincount(places, values[known]) / np.bincount(places)).tolist(), strict=True)
        )
    return series


def with_covariates(name: str, stated: Document, catalogue: Catalogue, series: Series) -> Catalogue:
    if catalogue.period is None or catalogue.years is None or not covariates_of(stated):
        return catalogue
    every, origins, by_year = np.arange(catalogue.period[0], catalogue.period[1] + 1), {}, {}
    counts = stated.get("frequency", {})
    counted = [] if "rate" in counts and are_stated(counts) else terms_of(counts).get("rate", [])
    for one in covariates_of(stated):
        if one != YEAR and one not in series:
            return catalogue
        values = (
            every.astype(float) if one == YEAR else np.array([series[one].get(year, np.nan) for year in every.tolist()])
        )
        if len(lacking := np.intersect1d(every[np.isnan(values)], every if one in counted else catalogue.years)):
            raise InputError(
                f'hazards.{name}.covariates: "{one}" has no value for {", ".join(map(str, lacking[:8]))}'
                f"{' and more' * (len(lacking) > 8)}. Add them to a yearly table, or shorten the period."
            )
        # Zero is a poor origin for, say, a sea temperature: the parameters there would mean nothing.
        far = abs(np.nanmean(values)) > 3 * np.nanstd(values)
        usual = every[0] - 1 if one == YEAR else float(f"{np.nanmean(values):.4g}") if far else 0
        origins[one] = float(stated.get("origins", {}).get(one, usual))
        by_year[one] = values - origins[one]
    by_event = {one: values[catalogue.years - every[0]] for one, values in by_year.items()}
    return replace(catalogue, covariates=Covariates(origins, by_year, by_event))


def with_future(
    name: str, stated: Document, series: Series, catalogue: Catalogue | None, this_year: int | None
) -> Document:
    """With the origins, and a path that begins with the first year to simulate: `this_year`, in a dated study."""
    if not (names := covariates_of(stated)):
        return stated
    future, period = dict(stated.get("future", {})), catalogue and catalogue.period
    first = future.get("first_year") or this_year or (period and period[1] + 1)
    origins = dict(catalogue.covariates.origins) if catalogue else {}
    if not isinstance(first, int) or (this_year or first) < first:
        if YEAR in names or series or first:
            raise InputError(
                f"hazards.{name}.future.first_year: state the year in which the path begins, at the "
                f"latest that of as_of."
            )
        return stated
    future["first_year"] = start = this_year or first
    for one in names:
        if isinstance(future.get(one), list):
            future[one] = future[one][start - first :]
        elif one not in future and start in series.get(one, ()):
            future[one] = [series[one][year] for year in takewhile(series[one].__contains__, count(start))]
    return stated | {"future": future, "origins": origins | stated.get("origins", {})}
