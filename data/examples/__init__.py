"""The bundled examples. A study's first line says what it shows."""

import datetime
import re
from importlib import resources
from pathlib import Path

from catcube.data.storage import Folder, Location
from catcube.engine.errors import InputError, suggestion


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def summaries() -> dict[str, str]:
    files = sorted(file.name for file in resources.files(__package__).iterdir() if file.name.endswith(".toml"))
    return {name.removesuffix(".toml"): _text(name).partition("\n")[0].removeprefix("# ") for name in files}


def copy_to(name: str, location: Location) -> Path:
    """Puts an example's study and data in a folder, and returns the study."""
    if name not in summaries():
        raise InputError(f'there is no example "{name}". {suggestion(name, summaries())}')
    folder = Folder.at(location, "--out")
    if not folder.is_local:
        raise InputError("a demo leaves its study beside its results, so --out must be a local folder.")
    for file in [f"{name}.toml", *re.findall(r'file = "([^"]+)"', _text(f"{name}.toml"))]:
        content, present = _text(file).encode(), folder.read(file)
        if present is None:
            folder.write(file, [content])
        elif present.tobytes() != content:
            raise InputError(
                f"{folder.url}/{file} differs from the example, and would be lost. Use catcube run on it, "
                "or choose another --out."
            )
    return Path(folder.url, f"{name}.toml")


EARLIER_DAYS = {"fund": datetime.date(2027, 8, 1)}
"""Examples that are valued on an earlier day first, so that there is a change to explain."""
