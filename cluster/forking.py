"""Local workers as copies of one process that has imported catcube, so that the imports are paid for once.

Only the command does this. A longer program's environment can change after that process has begun, and it may use
Python's fork server itself. The command calls this before its own imports, so it imports nothing slow.
"""

import os
import sys
from contextlib import suppress

ONE_THREAD = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")

_method = "spawn"


def start_method() -> str:
    """Of local workers, as `multiprocessing` names it."""
    return _method


def start_template() -> None:
    """Elsewhere than on Linux, or if its socket cannot be made, each worker starts afresh."""
    global _method
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    # A safe path keeps a user's numpy.py in the working folder from being imported.
    own = dict.fromkeys((*ONE_THREAD, "PYTHONSAFEPATH"), "1")
    before = {name: os.environ[name] for name in own if name in os.environ}
    os.environ.update(own)
    try:
        with suppress(OSError):
            forkserver.set_forkserver_preload(["catcube.cluster.template"])
            forkserver.ensure_running()
            _method = "forkserver"
    finally:
        for name in own:
            del os.environ[name]
        os.environ.update(before)
