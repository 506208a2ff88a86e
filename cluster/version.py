"""Telling whether two processes run the same catcube."""

import hashlib
import importlib
from functools import cache
from pathlib import Path


@cache
def build() -> str:
    """A hash of the code that workers run. Two checkouts can share a version number."""
    digest = hashlib.sha256()
    for package in ("engine", "data", "cluster"):
        for path in sorted(Path(next(iter(importlib.import_module(f"catcube.{package}").__path__))).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
