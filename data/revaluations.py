"""The record of a portfolio's revaluations, kept in the store."""

import datetime
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

from catcube.data.storage import Folder, safe_name
from catcube.engine.errors import InputError

FORMAT_VERSION = 1


def _folder(store: Folder, study: str) -> Folder:
    return store / "revaluations" / safe_name(study)


@dataclass(frozen=True)
class Record:
    as_of: str
    value: float
    paths: int
    rates: dict[str, Any] | None
    study: str
    """The file that stated the portfolio."""
    inputs: dict[str, str]
    hazards: dict[str, dict[str, Any]]
    """Each cube's attributes."""
    positions: dict[str, dict[str, Any]]
    observed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By hazard: the days and the values of the events known then."""
    history: list[dict[str, Any]] = field(default_factory=list)
    """The date, the value and the TVaR of this revaluation and of those that led to it."""


def save(store: Folder, study: str, record: Record) -> None:
    now = datetime.datetime.now(datetime.UTC)
    content = {"format_version": FORMAT_VERSION, "recorded": now.isoformat(), **vars(record)}
    _folder(store, study).write_json(f"{record.as_of}_{now:%Y%m%dT%H%M%S%f}.json", content)


def _read(folder: Folder, name: str) -> Record:
    content = folder.read_json(name)
    needed = {one.name for one in fields(Record) if one.default_factory is MISSING}
    if not isinstance(content, dict) or content.get("format_version") != FORMAT_VERSION or needed - content.keys():
        raise InputError(f"{folder.url}/{name} is damaged or from a newer catcube. Move it away, or upgrade.")
    return Record(**{one.name: content[one.name] for one in fields(Record) if one.name in content})


def latest(store: Folder, study: str, as_of: datetime.date) -> Record | None:
    """The last one for the latest earlier date, so that a rerun shows the same change; failing that, for `as_of`."""
    folder = _folder(store, study)
    by_date = {name[:10]: name for name in folder.names() if name.endswith(".json") and name[:10] <= as_of.isoformat()}
    if not (dates := [day for day in by_date if day < as_of.isoformat()] or list(by_date)):
        return None
    record = _read(folder, by_date[dates[-1]])
    # Records that were made out of order, or that list no history, add their own points.
    known = {point["as_of"]: point for point in record.history}
    for day in dates:
        if day not in known:
            other = _read(folder, by_date[day])
            known[day] = other.history[-1] if other.history else {"as_of": day, "value": other.value, "tvar": None}
    return replace(record, history=[known[day] for day in sorted(known)])
