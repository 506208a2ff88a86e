"""The record of a portfolio's revaluations, kept in the store."""

import datetime
from dataclasses import dataclass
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


def save(store: Folder, study: str, record: Record) -> None:
    now = datetime.datetime.now(datetime.UTC)
    content = {"format_version": FORMAT_VERSION, "recorded": now.isoformat(), **vars(record)}
    _folder(store, study).write_json(f"{record.as_of}_{now:%Y%m%dT%H%M%S%f}.json", content)


def latest(store: Folder, study: str, as_of: datetime.date) -> Record | None:
    """The last one for the latest earlier date, so that a rerun shows the same change; failing that, for `as_of`."""
    folder = _folder(store, study)
    names = [name for name in folder.names() if name.endswith(".json") and name[:10] <= as_of.isoformat()]
    names = [name for name in names if name[:10] < as_of.isoformat()] or names
    if not names:
        return None
    content, keys = folder.read_json(names[-1]), Record.__dataclass_fields__.keys()
    if not isinstance(content, dict) or content.get("format_version") != FORMAT_VERSION or keys - content.keys():
        raise InputError(f"{folder.url}/{names[-1]} is damaged or from a newer catcube. Move it away, or upgrade.")
    return Record(**{key: content[key] for key in keys})
