"""Reading a TOML file as people save and type it."""

import hashlib
import os
import re
import shlex
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from catcube.data.study.toml_slips import cure_for
from catcube.data.tables.decoding import LEGACY, marked_encoding
from catcube.engine.errors import InputError, located

TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet"}
_LARGEST_FILE = 200_000_000
_DEEPEST, _MOST_DIGITS = 40, 40
_TOO_LONG = f"a whole number has more than {_MOST_DIGITS} digits, which is the limit. Check for a slip."
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}""")


def _legacy_text(raw: bytes, name: str, notes: list[str]) -> str:
    """Western text has an accent here and there. Whole words of such bytes are another alphabet."""
    if re.search(rb"[\x80-\xff]{3}", stated := re.sub(rb"(?m)^\s*#.*$|\s#[^\"'\n]*$", b"", raw)):
        raise InputError(
            f"{name} is not UTF-8. Its encoding looks like Windows-1251 (cp1251), or that of another alphabet, "
            "and its names would be garbled. Save it as UTF-8."
        )
    if not stated.isascii():
        notes.append(f"{name} is not UTF-8 and was read as Windows-1252. If its accents look wrong, save it as UTF-8.")
    return raw.decode(LEGACY, "replace")


def check_size(stated: Any, depth: int = 0) -> None:
    """Refuses nesting and numbers that no study needs, and that Python cannot walk through or print."""
    if depth > _DEEPEST:
        raise InputError(f"tables or lists are nested more than {_DEEPEST} deep, which is the limit. Flatten them.")
    if isinstance(stated, Mapping | list | tuple):
        for value in stated.values() if isinstance(stated, Mapping) else stated:
            if type(value) not in (float, str):
                check_size(value, depth + 1)
    elif isinstance(stated, int) and abs(stated) > 10**_MOST_DIGITS:
        raise InputError(_TOO_LONG)


def parsed(text: str) -> dict[str, Any]:
    """Raises TOMLDecodeError for what is not TOML."""
    if found := _LONG_KEY.search(text):  # The parser's memory grows with the square of a key's length.
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} has a dotted name of more than {_DEEPEST} parts, which is the limit. Shorten it."
        )
    try:
        check_size(document := tomllib.loads(text))
    except RecursionError:
        check_size(None, _DEEPEST + 1)
    except (tomllib.TOMLDecodeError, InputError):
        raise
    except ValueError:
        raise InputError(_TOO_LONG) from None
    return document


def _not_a_study(path: Path) -> InputError:
    shown = os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
    return InputError(
        f"{path.name} is a {'folder' if path.is_dir() else 'table'}, not a study. "
        f"To write a study for it, run: catcube init {shlex.quote(shown)}"
    )


def read_toml(path: Path, notes: list[str] | None = None) -> tuple[dict[str, Any], str]:
    """The file's content and its hash. It may be saved as Windows saves text."""
    if path.suffix.lower() in TABLE_ENDINGS - {".txt"} or path.is_dir():
        raise _not_a_study(path)
    try:
        if path.stat().st_size > _LARGEST_FILE or path.is_char_device():
            raise InputError(f"{path} is larger than the limit of {_LARGEST_FILE:,} bytes.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeError:
        text = _legacy_text(raw, path.name, [] if notes is None else notes)
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    try:
        with located(path.name):
            return parsed(text), hashlib.sha256(raw).hexdigest()
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        if found and (cure := cure_for(line, str(error))):
            raise InputError(
                f"{path.name}, line {found[1]}: this is not valid TOML.\n    {line.strip()[:200]}\n{cure}"
            ) from None
        if re.search(r"(?m)\A[^=\[#]*[,;\t][^=]*$", text[:2000]) and "=" not in text[:2000]:
            raise _not_a_study(path) from None
        raise InputError(f"{path.name} is not valid TOML: {error}.\n    {line.strip()[:200]}") from None
