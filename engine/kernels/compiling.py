"""How kernels are compiled and cached.

No kernel uses fast-math: IEEE arithmetic in a fixed order gives the same bits on every processor.
"""

import hashlib
import importlib
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numba.extending
from llvmlite.binding import set_option
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.nrt import rtsys

Compiled = Callable[..., Any]


@cache
def cache_folder() -> str | None:
    """The first writable place, so that a read-only install runs too.

    Numba notices a change to a kernel's own file but not to the files that it inlines from,
    so the folder is named after all of them.
    """
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    name = "kernels-" + hashlib.sha256(sources).hexdigest()[:12]
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "catcube"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for parent in [*([Path(chosen)] if chosen else []), here / "__pycache__", user]:
        try:
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
        except OSError:
            continue
        return str(parent / name)
    return None


class _CheckedCache(IndexDataCacheFile):
    """Numba trusts its files. Here one that is damaged counts as absent, and is written anew."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # Unpickling can raise anything.
            return {}

    def load(self, key: Any) -> Any:
        try:
            own, raw, checksum = super().load(key)
            # Two processes that compile at once can give two signatures the same file.
            return pickle.loads(raw) if (own, checksum) == (key, zlib.crc32(raw)) else None
        except Exception:
            return None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only loses the saving.
            super().save(key, (key, raw := self._dump(data), zlib.crc32(raw)))


class _LightCache(FunctionCache):
    """Numba imports its whole compiler before it loads any code, which takes half a second in every process."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # These two are all that give the machine code symbols.
        rtsys.initialize(target_context)
        importlib.import_module("numba.cpython.hashing")
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Compiled) -> Compiled:
    """Compiles a function that Python calls, and keeps the machine code on disk."""
    settings: Any = numba.config
    folder, before = cache_folder(), settings.CACHE_DIR
    settings.CACHE_DIR = folder or before
    try:
        dispatcher: Any = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function)
        if folder is not None:
            dispatcher._cache.__class__ = _LightCache
            dispatcher._cache._cache_file.__class__ = _CheckedCache
        return dispatcher
    finally:
        settings.CACHE_DIR = before


def interleaved_kernel(function: Compiled) -> Compiled:
    """A kernel whose loops are long chains of arithmetic, which run a third faster on four vectors at a time.

    LLVM does that only when told, and can be told only for the whole process; numba's lock keeps it to this kernel.
    """
    dispatcher: Any = kernel(function)
    plain = dispatcher.compile

    def compile_interleaved(signature: Any) -> Any:
        with global_compiler_lock:
            set_option("", "-force-vector-interleave=4")
            try:
                return plain(signature)
            finally:
                set_option("", "-force-vector-interleave=0")

    dispatcher.compile = compile_interleaved
    return dispatcher


def inlined(function: Compiled) -> Compiled:
    """Compiles a function that only kernels call. Inlining lets their loops become vector code."""
    compiler: Any = numba.njit
    return compiler(forceinline=True, error_model="numpy", no_cpython_wrapper=True)(function)


def intrinsic(definition: Compiled) -> Compiled:
    """Defines a function for kernels by the LLVM instructions that it stands for."""
    return numba.extending.intrinsic(definition)
