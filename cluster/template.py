"""Importing this makes a fork server the template of the command's workers. Nothing else may import it."""

import ctypes
import gc
import importlib
import signal

_SET_SIGNAL_AT_PARENTS_DEATH = 1
_MODULES = (
    "distributed",
    "numba.np.arraymath",
    "catcube.cluster.worker",
    "catcube.cluster.dask_pool",
    "catcube.cluster.batches",
    "catcube.cluster.book_points",
    "catcube.cluster.refits",
)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A command that ends early must not leave this holding its output open.
    ctypes.CDLL(None).prctl(_SET_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
    gc.disable()  # Imports make many objects and no garbage.
    try:
        for name in _MODULES:
            importlib.import_module(name)
        # Every task checks this, and it reads all of catcube's code.
        importlib.import_module("catcube.cluster.version").build()
    finally:
        gc.freeze()
        gc.enable()


_prepare()
