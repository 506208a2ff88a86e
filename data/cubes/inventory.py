"""The cubes of a store: listing, finding and pruning them."""

import re
import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from catcube.data.cubes.leases import in_use, last_used
from catcube.data.cubes.parts import MARKS
from catcube.data.cubes.stored import ROOT, StoredCube
from catcube.data.storage import Folder
from catcube.engine.errors import CubeError, InputError, suggestion

COLUMNS = ["cube", "hazard", "state", "paths", "years", "indicators", "seed", "megabytes", "last_used", "url"]


def cube_folders(store: Folder, names: Sequence[str] = ()) -> list[Folder]:
    """All cubes, or those named: in full, by hazard, by the start of the name, or by URL."""
    # Only what catcube named is a cube, so that a store can share a folder with other data.
    known = [name for name in store.names() if re.fullmatch(r".*-[0-9a-f]{16}\.zarr", name)]
    chosen: list[Folder] = []
    for name in names:
        matches = [one for one in known if name in (one, one.rsplit("-", 1)[0])] or [
            one for one in known if name and one.startswith(name)
        ]
        if "/" in name:
            chosen.append(StoredCube.found(Folder.at(name, "the cube")).folder)
        elif not matches:
            raise InputError(f'{store.url} has no cube "{name}". {suggestion(name, known)}')
        chosen += [store / match for match in matches]
    return list(dict.fromkeys(chosen)) if names else [store / name for name in known]


def describe(folder: Folder) -> dict[str, Any]:
    used = last_used(folder)
    row = {"cube": folder.name, "megabytes": round(folder.size() / 1e6, 1), "url": folder.url, "state": "incomplete"}
    row["last_used"] = pd.NaT if used is None else pd.Timestamp(int(used), unit="s", tz="UTC")
    try:
        cube = StoredCube.found(folder)
        layout = cube.layout
        row |= {
            "hazard": layout.hazard,
            "years": layout.years,
            "indicators": ", ".join(layout.indicators),
            "seed": layout.seed,
            "paths": 0,
        }
        return row | {"paths": cube.complete_paths(), "state": "complete"}
    except CubeError:
        return row
    except InputError:
        return row | {"state": "newer format"}


def list_cubes(store: Folder) -> pd.DataFrame:
    return pd.DataFrame([describe(folder) for folder in cube_folders(store)], columns=COLUMNS)


def _remove(folder: Folder) -> bool:
    """Hides the cube first. A run that took a lease meanwhile gets it back."""
    root = folder.read(ROOT)
    folder.remove(ROOT)
    if in_use(folder):
        if root is not None:
            folder.write(ROOT, [root])
        return False
    folder.remove(MARKS)
    folder.remove()
    return True


def prune(
    store: Folder, names: Sequence[str], older_than: float | None, incomplete: bool, confirm: bool
) -> pd.DataFrame:
    rows = []
    for folder in cube_folders(store, names):
        row = describe(folder)
        recent = older_than is not None and time.time() - (last_used(folder) or 0) < older_than * 86400
        if recent or (incomplete and row["state"] != "incomplete"):
            continue
        if row["state"] == "newer format":
            action = "kept: newer format"
        elif in_use(folder) or (confirm and not _remove(folder)):
            action = "kept: in use"
        else:
            action = "removed" if confirm else "would remove"
        rows.append(row | {"action": action})
    return pd.DataFrame(rows, columns=["cube", "action", "state", "megabytes", "last_used"])
