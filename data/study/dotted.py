"""Addressing a value in a study by its dotted name."""

from collections.abc import Sequence
from typing import Any

from catcube.engine.errors import InputError

_MOST_PARTS = 40


def split_name(name: str, document: Any) -> list[str]:
    """The keys of a dotted name. A key of the document may itself hold dots."""
    parts, keys = name.split("."), []
    if len(parts) > _MOST_PARTS:
        raise InputError(f'"{name[:60]}…" has more than {_MOST_PARTS} parts. Name one key of the study.')
    while parts:
        joined = (".".join(parts[:size]) for size in range(len(parts), 0, -1))
        key = next((key for key in joined if isinstance(document, dict) and key in document), parts[0])
        keys.append(key)
        parts, document = parts[key.count(".") + 1 :], value_at(document, [key])
    return keys


def _index(key: str, items: list[Any]) -> int | None:
    return int(key) - 1 if key.isdecimal() and len(key) < 12 and 1 <= int(key) <= len(items) else None


def value_at(document: Any, keys: Sequence[str]) -> Any:
    """None where nothing is stated. Items of a list are numbered from 1."""
    for key in keys:
        if isinstance(document, list) and (index := _index(key, document)) is not None:
            document = document[index]
        else:
            document = document.get(key) if isinstance(document, dict) else None
    return document


def assigned(document: Any, keys: Sequence[str], value: Any) -> Any:
    """A copy with the value put in. Only the tables on the way are copied."""
    if not keys:
        return value
    if isinstance(document, list):
        if (index := _index(keys[0], document)) is None:
            raise InputError(f'"{keys[0]}" is no item of a list of {len(document)}; number them from 1.')
        return [*document[:index], assigned(document[index], keys[1:], value), *document[index + 1 :]]
    table = document if isinstance(document, dict) else {}
    return table | {keys[0]: assigned(table.get(keys[0]), keys[1:], value)}
