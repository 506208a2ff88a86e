"""Pydantic's errors, as the place in the study and what is wrong there."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from catcube.data.study.toml_slips import cure_for_text
from catcube.engine.errors import InputError, suggestion

_MOST_SHOWN = 10
_TAGS = ("type", "model", "copula", "principle")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _place(error: Mapping[str, Any], stated: Any) -> list[str | int]:
    """The keys that the user wrote, without the names of the alternatives that pydantic tried."""
    keys, tagged = [], False
    for step in error["loc"]:
        if isinstance(stated, dict) and not tagged and any(stated.get(tag) == step for tag in _TAGS):
            tagged = True
        elif (isinstance(stated, dict) and step in stated) or (
            isinstance(stated, list) and isinstance(step, int) and step < len(stated)
        ):
            keys.append(step)
            stated, tagged = stated[step], False
    if error["type"] == "missing":
        keys.append(error["loc"][-1])
    elif error["type"] == "key":
        keys.append(error["ctx"]["key"])
    elif error["type"].startswith("union_tag"):
        keys.append(error["ctx"]["discriminator"].strip("'"))
    return keys


def _problem(error: Mapping[str, Any]) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind in ("missing", "union_tag_not_found"):
        return "this key is missing."
    if kind == "union_tag_invalid":
        known = [tag.strip(" '") for tag in context["expected_tags"].split(",")]
        return f'"{context["tag"]}" is not known. {suggestion(context["tag"], known)}'
    if kind in ("key", "value_error"):
        return error["msg"].removeprefix("Value error, ").rstrip(".?") + ("?" if error["msg"].endswith("?") else ".")
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"should be a table such as {{ key = value }}, not {given!r:.60}."
    if kind == "list_type":
        return f"should be a list such as [{given!r:.30}], not {given!r:.60}."
    if kind.startswith("date_"):
        return f"should be a date such as 2025-12-31, not {given!r:.60}."
    if kind.endswith("_parsing") and isinstance(given, str) and (cure := cure_for_text(given)):
        return f"should be a number, with no quotes. {cure}"
    return f"{error['msg'].removeprefix('Input ')}, not {given!r:.60}."


def validated(kind: Any, stated: Any, place: str = "", fitted: frozenset[str] = frozenset()) -> Any:
    """An instance of `kind`, or None if nothing is wrong but that `fitted` keys are left out."""
    try:
        return _adapter(kind).validate_python(stated)
    except ValidationError as failure:
        errors = [e for e in failure.errors() if not (e["type"] == "missing" and e["loc"][-1] in fitted)]
    found: dict[str, str] = {}
    # Of the alternatives in a union, the one that got furthest says most.
    for error in sorted(errors, key=lambda e: e["type"].endswith("_type")):
        keys = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in _place(error, stated))
        name = (place + keys).lstrip(".")
        if not any(other == name or other.startswith((f"{name}.", f"{name}[")) for other in found):
            found[name] = _problem(error)
    if not found:
        return None
    lines = [f"{name}: {problem}" if name else problem for name, problem in found.items()]
    more = [f"... and {len(lines) - _MOST_SHOWN} more."] if len(lines) > _MOST_SHOWN else []
    raise InputError("\n".join(lines[:_MOST_SHOWN] + more))
