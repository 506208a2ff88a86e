"""Running many small tasks and taking their results in order."""

import ctypes
import gc
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from tqdm import tqdm

HEARTBEAT_SECONDS = 8.0
OBJECTS_BETWEEN_COLLECTIONS = 100_000
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def keep_freed_memory() -> None:
    """Has glibc keep up to 256 MB that we free: faulting each part's arrays in afresh halves our speed."""
    trim_threshold, top_pad, mmap_threshold = -1, -2, -3
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 256 << 20)
        mallopt(top_pad, 64 << 20)


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Thousands of positions are many objects and no garbage, which Python would look for every few hundred."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*before)


def age_objects() -> None:
    """Moves all objects to the collector's oldest generation, without the look at each that would otherwise take."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


def _meter(results: Iterable[Any] | None, label: str, total: int | None, shown: bool) -> Any:
    """A bar on a terminal, and a line now and then in a log; nothing for quick work."""
    terminal = sys.stderr.isatty()
    bar = "{percentage:3.0f}%" + (" |{bar:30}| " if terminal else " ") + "{n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    layout = "{desc}: " + (bar if total else "step {n_fmt} [{elapsed}]") + "\n" * (not terminal)
    options: dict[str, Any] = (
        {"delay": 1, "leave": False} if terminal else {"delay": 5, "mininterval": 10, "miniters": 1}
    )
    return tqdm(results, f"  {label}", total, disable=not shown, bar_format=layout, **options)


def progress(results: Iterable[Result], label: str, total: int | None, shown: bool) -> Iterator[Result]:
    yield from _meter(results, label, total, shown)


@contextmanager
def counter(label: str, shown: bool) -> Iterator[Callable[[], Any]]:
    """For work of unknown length: call what it gives at each step."""
    with _meter(None, label, None, shown) as meter:
        yield meter.update


@contextmanager
def heartbeat(label: str, shown: bool) -> Iterator[None]:
    """For work that has no steps to count: a line now and then, to show that it goes on."""
    ended, start = threading.Event(), time.monotonic()

    def beat() -> None:
        while not ended.wait(HEARTBEAT_SECONDS):
            print(f"  {label}: still working [{time.monotonic() - start:.0f} s]", file=sys.stderr, flush=True)

    if shown:
        threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


class Pool(ABC):
    workers: int = 1
    shows_progress: bool = False
    tasks_wanted: int = 8
    """Into how many tasks a job should be cut, at the least."""

    @abstractmethod
    def _results(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]: ...

    def hold(self, task: Callable[[Shared, Item], Any], shared: Shared, items: Iterable[Item]) -> list[Any]:
        """Makes results that stay where they are made. `map` takes what is returned as its items."""
        return list(self._results(task, shared, items))

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        label: str = "",
        total: int | None = None,
    ) -> Iterator[Result]:
        """`task(shared, item)` for each item. `shared` travels to each worker once."""
        return progress(self._results(task, shared, items), label, total, self.shows_progress and bool(label))


class InProcess(Pool):
    def _results(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        keep_freed_memory()
        return (task(shared, item) for item in items)
