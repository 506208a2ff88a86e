"""The record of a portfolio's revaluations, kept in the store."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from pydantic import TypeAdapter

from catcube.data.cubes.layout import Layout
from catcube.data.storage import TEMPORARY, Folder, content_hash, safe_name
from catcube.data.study.model import rates_of
from catcube.engine.errors import CatcubeError, CubeError, InputError

FORMAT_VERSION = 1


def _folder(store: Folder, study: str) -> Folder:
    return Folder(f"{store.url}/revaluations") / safe_name(study)  # It may be a link to a safer disk.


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


@dataclass(frozen=True)
class Pending:
    """A record that has its room in the store, but does not count yet."""

    folder: Folder
    name: str

    @classmethod
    def of(cls, store: Folder, study: str, record: Record) -> Self:
        now = datetime.datetime.now(datetime.UTC)
        content = {"format_version": FORMAT_VERSION, "recorded": now.isoformat(), **vars(record)}
        own = cls(_folder(store, study), f"{record.as_of}_{now:%Y%m%dT%H%M%S%f}.json")
        own.folder.write_json(f".{own.name}{TEMPORARY}", content | {"checksum": content_hash(content)})
        return own

    def commit(self) -> None:
        self.folder.rename(f".{self.name}{TEMPORARY}", self.name)

    def drop(self) -> None:
        with suppress(CatcubeError):
            self.folder.remove(f".{self.name}{TEMPORARY}")


def _sound(content: Any, name: str) -> Record:
    """The first records had no checksum, so their parts are also held against each other."""
    checksum = content.pop("checksum", None)
    record = TypeAdapter(Record).validate_python(
        {one.name: content[one.name] for one in fields(Record) if one.name in content}
    )
    values = [float(one["value"]) for one in record.positions.values()]
    adds_up = abs(sum(values) - record.value) <= 1e-9 * sum(map(abs, values))
    intact = checksum == content_hash(content) if checksum or record.history else True
    if not (content["format_version"] == FORMAT_VERSION and intact and adds_up and name.startswith(record.as_of)):
        raise ValueError
    datetime.date.fromisoformat(record.as_of)
    rates_of(record.rates)
    for attributes in record.hazards.values():
        Layout.from_attributes(attributes, name)
    return record


def _read(folder: Folder, name: str) -> Record:
    content = folder.read_json(name)
    try:
        return _sound(content, name)
    except (ValueError, KeyError, TypeError, AttributeError, CubeError):
        raise InputError(
            f"{folder.url}/{name} is damaged, altered or from a newer catcube. Restore it or move it away; or upgrade."
        ) from None


def latest(store: Folder, study: str, as_of: datetime.date) -> Record | None:
    """The last one for the latest earlier date, so that a rerun shows the same change; failing that, for `as_of`."""
    folder = _folder(store, study)
    by_date = {
        name[:10]: name
        for name in folder.names()
        if name.endswith(".json") and name[:4].isdecimal() and name[:10] <= as_of.isoformat()
    }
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
