"""Marking a cube as in use, so that `prune` leaves it alone."""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from catcube.data.storage import Folder
from catcube.engine.errors import CatcubeError

_LEASES, _USED = "ledger/leases", "ledger/used"
_RENEWAL, _EXPIRY = 30, 300


@contextmanager
def leased(cube: Folder, counts_as_use: bool = True) -> Iterator[None]:
    """A lease is renewed while its run lives, and lapses if the run is killed. A read-only store takes none."""
    name, ended = f"{_LEASES}/{uuid.uuid4().hex}", threading.Event()

    def renew() -> None:
        with suppress(CatcubeError):
            cube.write_json(name, {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()})

    def keep_renewing() -> None:
        while not ended.wait(_RENEWAL):
            renew()

    renew()
    keeper = threading.Thread(target=keep_renewing, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        ended.set()
        keeper.join()
        with suppress(CatcubeError):
            cube.remove(name)
            if counts_as_use:
                cube.write_json(_USED, time.time())


def in_use(cube: Folder) -> bool:
    for name in cube.names(_LEASES):
        lease = cube.read_json(f"{_LEASES}/{name}")
        with suppress(KeyError, TypeError, OverflowError):  # It is no lease.
            if time.time() - lease["time"] < _EXPIRY and (
                lease["host"] != socket.gethostname() or psutil.pid_exists(lease["pid"])
            ):
                return True
    return False


def last_used(cube: Folder) -> float | None:
    return used if isinstance(used := cube.read_json(_USED), float) and 0 <= used < 9e9 else None
