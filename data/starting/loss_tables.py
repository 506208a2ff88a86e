"""Guessing a hazard from another model's loss tables."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from catcube.data.losses.rows import USUAL_COLUMNS, looks_like_a_weight
from catcube.data.starting.columns import (
    loss_likeness,
    matching,
    may_be_amount,
    sheet_of,
    source_of,
    stated_column,
    units_in,
)
from catcube.data.starting.draft import Draft, Hints, key_of, toml_value
from catcube.data.study.schema import Document
from catcube.data.tables.header import plain
from catcube.data.tables.streams import open_stream
from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError

KINDS = {
    "ord_splt": "Oasis's sampled period losses",
    "yelt": "a year loss table: each row is an event of a simulated year",
    "ord_mplt": "Oasis's mean period losses",
    "elt": "an event loss table: each row is a possible event, with its yearly rate",
    "ord_melt": "Oasis's moment event losses",
}
"""Of several kinds in one folder, the first is used."""
_ROLES = {
    "year": r"(sim(ulat(ed|ion))?)?(year|period)(id|no|num|number)?|(sim|simulation|trial|iteration|iter)(id|no|num)?",
    "rate": r"(event|annual|yearly|occurrence)?(rate|freq|frequency)|lambda",
    "event": r"(event|evt)(id|no|num|number|key)?|id",
    "sd_independent": r"(sd|std|stdev|stddev|standarddeviation|sigma)(i|ind|indep|independent|loss)?",
    "sd_correlated": r"(sd|std|stdev|stddev|sigma)(c|cor|corr|correlated)",
    "exposure": r"(max|total)?exposure(value)?|expvalue|exposedvalue|tiv|maxloss",
    "weight": r"(period|year)?(weight|prob|probability)",
}
_BOOK = r"(summary|book|lob|line|lineofbusiness|portfolio|account|deal|cedant|region|peril)(id|name)?"


def _distinct(paths: Sequence[Path], columns: list[str], first_only: bool = False) -> dict[str, Floats]:
    found = {name: np.empty(0) for name in columns}
    for path in paths:
        stream = open_stream(source_of(path, totals="drop"), path, "the loss table", columns)
        for table in stream.batches(dict.fromkeys(columns, "number")):
            found = {name: np.union1d(one, table.numbers(name)) for name, one in found.items()}
            if first_only:
                break
    return {name: one[~np.isnan(one)] for name, one in found.items()}


def _texts(path: Path, column: str) -> list[str]:
    batches = open_stream(source_of(path, totals="keep"), path, "the loss table", [column]).batches({column: "text"})
    return sorted({text for table in batches for text in table.coded(column)[0]})


def kind_of(path: Path, header: list[str]) -> str:
    """One of `KINDS`, "catalogue", or "results" for figures that were made from losses."""
    names = set(map(plain, header))
    for kind in ("ord_splt", "ord_mplt", "ord_melt"):
        if names >= set(map(plain, USUAL_COLUMNS[kind][0].values())):
            return kind
    if names & {"returnperiod", "eptype"} or names == {"summaryid", "sampletype", "meanloss", "sdloss"}:
        return "results"
    year = matching(header, _ROLES["year"])
    if matching(header, _ROLES["rate"]) and not year and not matching(header, ".*date.*"):
        return "elt"
    with suppress(InputError):
        years = _distinct([path], [year], first_only=True)[year] if year else np.empty(0)
        # Simulated years count from 0 or 1. Those of a catalogue are mostly recent, or have two digits.
        if len(years) and min(years) >= 0 and not 1000 < np.median(years) <= max(years) <= datetime.date.today().year:
            return "yelt" if max(years) >= 100 or min(years) <= 1 else "catalogue"
        if len(years) and 0 <= min(years) < 100 and np.mean(years < 1000) > 0.4:
            return "yelt"
    return "catalogue"


def _round_count(years: Floats) -> int:
    """The roundest number of periods whose last ones could well have had no loss."""
    last = int(years.max()) + int(years.min() == 0)
    for power in range(len(str(last)), 0, -1):
        if ((size := -(-last // 10**power) * 10**power) - last) * -np.log1p(-len(years) / (last + 1)) < 5:
            return size
    return last


def _roles(kind: str, header: list[str], hints: Hints, name: str) -> dict[str, str | list[str]]:
    needed, optional = USUAL_COLUMNS[kind]
    found = {role: one for role in needed | optional if (one := matching(header, _ROLES.get(role, role)))}
    main = "mean" if kind == "elt" else "loss"
    found.pop(main, None)
    if (role := "rate" if kind == "elt" else "year") not in found:
        raise InputError(f'{name}: no column seems to hold the {role}. Call it "{needed[role]}".')
    if "exposure" not in found:  # A Beta law needs all of them.
        found = {role: one for role, one in found.items() if not role.startswith("sd")}
    others = [one for one in header if one not in found.values() and not matching([one], _BOOK) and may_be_amount(one)]
    best = max(map(loss_likeness, others), default=0)
    losses = (
        [stated_column(header, hints.column, name)]
        if hints.column
        else [one for one in others if loss_likeness(one) == best]
    )
    if not losses:
        raise InputError(f"{name}: no column seems to hold the losses. Name it with --column.")
    # Columns that are each called a loss may be views of the same one, such as gross and net.
    return {**found, main: losses[0] if best or len(losses) == 1 else losses}


def _periods(kind: str, paths: Sequence[Path], columns: Document, hints: Hints, draft: Draft) -> Document:
    roles = [role for role in ("year", "weight", "sample") if role in columns]
    found = dict(zip(roles, _distinct(paths, [columns[role] for role in roles]).values(), strict=True))
    periods, weights = _round_count(found["year"]), found.get("weight", np.empty(0))
    # Oasis prints weights to six decimals.
    if len(weights) == 1 and weights[0] > 0 and abs(1 / periods - weights[0]) > 5e-7:
        periods = max(round(1 / weights[0]), int(found["year"].max()))
    if not hints.years:
        draft.guesses.append(
            f"It covers {periods:,} simulated years, and the last with a loss is {found['year'].max():,.0f}. "
            "If periods is wrong, so is every price."
        )
    keys = {"periods": hints.years or periods} | ({"first_year": 0} if found["year"].min() == 0 else {})
    return keys | ({"samples": max(int(found["sample"].max()), 1)} if kind == "ord_splt" else {})


def guess_source(kind: str, paths: Sequence[Path], header: list[str], hints: Hints, draft: Draft) -> Document:
    """The keys of a loss table, but for its file."""
    needed, optional = USUAL_COLUMNS[kind]
    source: Document = {"format": kind} | sheet_of(paths[0])
    columns: Document = {role: one for role, one in (needed | optional).items() if matching(header, plain(one))}
    if not kind.startswith("ord"):
        columns = _roles(kind, header, hints, paths[0].name)
        if own := {role: one for role, one in columns.items() if plain(one) != plain((needed | optional)[role])}:
            source["columns"] = own
        draft.guesses.append(
            "Its columns are " + ", ".join(f"{role}: {toml_value(one)}" for role, one in columns.items()) + "."
        )
        draft.currency, draft.amounts_in = units_in(str(columns.get("loss") or columns["mean"]))
        used = {plain(one) for own in columns.values() for one in np.atleast_1d(own)}
        if isinstance(loss := columns.get("loss") or columns["mean"], str) and not hints.column:
            draft.doubt_rivals(
                loss,
                [one for one in header if plain(one) not in used and loss_likeness(one) > 4 and may_be_amount(one)],
            )
        if (view := matching(header, "persp(code|ective)?")) and len(found := _texts(paths[0], view)) > 1:
            source["where"] = {view: (chosen := "GR" if "GR" in found else found[0])}
            draft.doubts.append(f'"{view}" has {", ".join(found[:8])}, and only the rows with {chosen} are read.')
        if unused := [one for one in header if plain(one) not in used and looks_like_a_weight(one)]:
            source["ignore"] = unused
            draft.doubts.append(
                f"Ignored, though it may be a weight or a deviation: {', '.join(unused)}. Give it a role in "
                f"columns; a deviation needs an exposure too."
            )
    if "year" in columns:
        source |= _periods(kind, paths, columns, hints, draft)
    elif hints.years:
        source["periods"] = hints.years
    if "sample_type" in columns:
        source["sample_type"] = int(_distinct(paths[:1], ["SampleType"], first_only=True)["SampleType"].max())
    by = matching(header, _BOOK)
    if by and (plain(by) != "summaryid" or len(_distinct(paths, [by])[by]) > 1):
        source["by"] = by
        draft.guesses.append(f'Each value of "{by}" is a book, and the sample layer covers their sum.')
    return source


def draft_loss_tables(kind: str, files: dict[Path, str], header: list[str], hints: Hints) -> Draft:
    """`files` gives each one's name in the study."""
    first, *rest = files
    draft = Draft(key_of(first.parent.name if rest else first.name.partition(".")[0]))
    draft.guesses.append(f"{f'Each of {len(files):,} files' if rest else first.name} is {KINDS[kind]}.")
    source = guess_source(kind, list(files), header, hints, draft)
    if not rest:
        draft.hazard = {"loss_table": {"file": files[first]} | source}
        return draft
    draft.guesses.append(
        "The files are books that one model's events strike together, and the sample layer covers their sum."
    )
    for ending in ("".join(first.suffixes[-2:]), re.sub(r"^.*(?=_)", "", first.name)):
        if {one for one in first.parent.iterdir() if one.name.endswith(ending) and one.name[0] != "."} == files.keys():
            draft.hazard = {"loss_table": {"file": f"{files[first].removesuffix(first.name)}*{ending}"} | source}
            return draft
    draft.hazard = {
        "loss_tables": {
            path.name.removesuffix(".gz").rpartition(".")[0]: {"file": file} | source for path, file in files.items()
        }
    }
    return draft
