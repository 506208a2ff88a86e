"""Reading a TOML file as people save and type it."""

import hashlib
import re
import tomllib
from pathlib import Path
from typing import Any

from catcube.data.tables.decoding import LEGACY, marked_encoding
from catcube.engine.errors import InputError

_LARGEST_FILE = 200_000_000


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


def read_toml(path: Path, notes: list[str] | None = None) -> tuple[dict[str, Any], str]:
    """The file's content and its hash. It may be saved as Windows saves text."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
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
        return tomllib.loads(text), hashlib.sha256(raw).hexdigest()
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        cure = ""
        if "\\" in line:
            cure = "\nWrite a Windows path with / or in 'single quotes'."
        elif re.search("[“”‘’\xa0]", line):
            cure = '\nThe line has curly quotes or a no-break space; use plain " and spaces.'
        raise InputError(f"{path.name} is not valid TOML: {error}.\n    {line.strip()[:200]}{cure}") from None
