"""The cubes of a store: listing, finding and pruning them."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from catcube.data.cubes.layout import Layout, stem_of
from catcube.data.cubes.leases import in_use, last_used
from catcube.data.cubes.parts import MARKS
from catcube.data.cubes.stored import ROOT, StoredCube
from catcube.data.losses.pages import FACTS, TABLES, remove_table
from catcube.data.storage import Folder
from catcube.engine.errors import CubeError, InputError, suggestion
from catcube.engine.hazards.event_tables import EarlierCube

COLUMNS = ["cube", "hazard", "state", "paths", "years", "indicators", "seed", "megabytes", "last_used", "url"]

_ARRAYS = "count|total|maximum|repeats|following|year|indicator|events/(time|value|id|quantile)"
_CUBE_FILES = (
    rf"((ledger|events|{_ARRAYS})/)?zarr\.json|({_ARRAYS})/c(\.\d+)+"
    r"|ledger/(used|event-names|curves|leases/[0-9a-f]{32})"
)


def _hazard_of(folder: Folder) -> str:
    """Its folder's name may be shared by other hazards, such as "a b" and "a_b"."""
    with suppress(CubeError, InputError):
        return StoredCube.found(folder).layout.hazard
    return folder.name.rsplit("-", 1)[0]


def cube_folders(store: Folder, names: Sequence[str] = (), exact: bool = False) -> list[Folder]:
    """All cubes, or those named: in full, by hazard, by the start of the name, or by URL.

    If `exact`, the start of a name must hold its whole hazard.
    """
    # Only what catcube named is a cube, so that a store can share a folder with other data.
    known = [name for name in store.names() if re.fullmatch(r".*-[0-9a-f]{16}\.zarr", name)]
    chosen: list[Folder] = []
    for name in names:
        alike = [one for one in known if one.rsplit("-", 1)[0] == stem_of(name)]
        matches = [one for one in alike if _hazard_of(store / one) == name] or [
            one for one in known if name and one.startswith(name) and ("-" in name or not exact)
        ]
        if ("/" in name or os.sep in name) and not matches:
            chosen.append(StoredCube.found(Folder.at(name, "the cube").within_its_parent()).folder)
        elif not matches:
            raise InputError(f'{store.url} has no cube "{name}". {suggestion(name, known)}')
        chosen += [store / match for match in matches]
    return list(dict.fromkeys(chosen)) if names else [store / name for name in known]


def _size_and_use(folder: Folder) -> dict[str, Any]:
    used = last_used(folder)
    when = pd.NaT if used is None else pd.Timestamp(int(used), unit="s", tz="UTC")
    return {"megabytes": round(sum(folder.files().values()) / 1e6, 1), "last_used": when}


def describe(folder: Folder) -> dict[str, Any]:
    row = {"cube": folder.name, "url": folder.url, "state": "incomplete"} | _size_and_use(folder)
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


def _own_marks(folder: Folder) -> list[str]:
    """A file with a number for a name is a mark if its part is there, or if it reads as one."""
    parts = {name.split(".")[1] for name in folder.names("count") if name.startswith("c.")}

    def reads_as_one(name: str) -> bool:
        return isinstance(mark := folder.read_json(name), dict) and "checksums" in mark

    numbered = (name for name in folder.files(MARKS) if re.fullmatch(rf"{MARKS}/\d+", name))
    return [name for name in numbered if name.removeprefix(f"{MARKS}/") in parts or reads_as_one(name)]


def _remove(folder: Folder) -> bool:
    """Hides the cube first. A run that took a lease meanwhile gets it back."""
    root = folder.read(ROOT)
    folder.remove(ROOT)
    if in_use(folder):
        if root is not None:
            folder.write(ROOT, [root])
        return False
    folder.remove(*_own_marks(folder))
    folder.remove_own(_CUBE_FILES)
    return True


def _prune_tables(store: Folder, older_than: float | None, incomplete: bool, confirm: bool) -> Iterator[dict[str, Any]]:
    """The loss tables that were sorted into the store. Their files give them again."""
    for name in store.names(TABLES):
        folder = store / TABLES / name
        if not re.fullmatch("[0-9a-f]{32}", name) or FACTS not in folder.names() or _is_recent(folder, older_than):
            continue
        state = "complete" if folder.read_json(FACTS) else "incomplete"
        if state == "incomplete" or not incomplete:
            row = _size_and_use(folder) | {"cube": f"{TABLES}/{name}", "state": state}
            action = "kept: in use" if in_use(folder) else "removed" if confirm else "would remove"
            if (action := "kept: a link" if folder.link_before(FACTS) else action) == "removed":
                remove_table(folder)
            yield row | {"action": action}


def _is_recent(folder: Folder, days: float | None) -> bool:
    return days is not None and time.time() - (last_used(folder) or 0) < days * 86400


def prune(
    store: Folder, names: Sequence[str], older_than: float | None, incomplete: bool, confirm: bool
) -> pd.DataFrame:
    rows = []
    for folder in cube_folders(store, names, exact=True):
        row = describe(folder)
        if _is_recent(folder, older_than) or (incomplete and row["state"] != "incomplete"):
            continue
        if row["state"] == "newer format":
            action = "kept: newer format"
        elif folder.link_before(ROOT):
            action = "kept: a link"
        elif pd.isna(row.get("hazard")) and not {"marks", "leases", "used"} & set(folder.names("ledger")):
            action = "kept: not a cube"
        elif in_use(folder) or (confirm and not _remove(folder)):
            action = "kept: in use"
        else:
            action = "removed" if confirm else "would remove"
        rows.append(row | {"action": action})
    rows += [] if names else _prune_tables(store, older_than, incomplete, confirm)
    return pd.DataFrame(rows, columns=["cube", "action", "state", "megabytes", "last_used"])


def earlier_books(store: Folder, layout: Layout) -> EarlierCube | None:
    """Of the cubes with the same occurrences as `layout`, the one that has most of its books unchanged."""

    def occurrences(one: Layout) -> list[Any]:
        return [one.hazard, one.seed, one.years, one.sampler_version, one.model | {"books": None}]

    found = []
    for folder in cube_folders(store):
        if folder.name != layout.name and folder.name.rsplit("-", 1)[0] == layout.name.rsplit("-", 1)[0]:
            with suppress(CubeError, InputError):
                cube = StoredCube.found(folder)
                if occurrences(cube.layout) == occurrences(layout):
                    books = frozenset(
                        name for name, _ in cube.layout.model["books"].items() & layout.model["books"].items()
                    )
                    found.append(EarlierCube(cube, cube.layout.parts(cube.published_paths()) * cube.part_paths, books))
    return max(
        (one for one in found if one.paths and one.books), key=lambda one: (len(one.books), one.paths), default=None
    )
