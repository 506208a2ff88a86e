"""The record of a portfolio's revaluations, kept in the store."""

import datetime
from typing import Any

from catcube.data.storage import Folder, safe_name
from catcube.engine.errors import InputError

FORMAT_VERSION = 1


def _folder(store: Folder, study: str) -> Folder:
    return store / "revaluations" / safe_name(study)


def save(store: Folder, study: str, record: dict[str, Any]) -> None:
    now = datetime.datetime.now(datetime.UTC)
    content = {"format_version": FORMAT_VERSION, "recorded": now.isoformat(), **record}
    _folder(store, study).write_json(f"{record['as_of']}_{now:%Y%m%dT%H%M%S%f}.json", content)


def latest(store: Folder, study: str, as_of: datetime.date) -> dict[str, Any] | None:
    """The last one for the latest earlier date, so that a rerun shows the same change; failing that, for `as_of`."""
    folder = _folder(store, study)
    names = [name for name in folder.names() if name.endswith(".json") and name[:10] <= as_of.isoformat()]
    names = [name for name in names if name[:10] < as_of.isoformat()] or names
    if not names:
        return None
    record = folder.read_json(names[-1])
    if not isinstance(record, dict) or record.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{folder.url}/{names[-1]} is damaged or from a newer catcube. Move it away, or upgrade.")
    return record
