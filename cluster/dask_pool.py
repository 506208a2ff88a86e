"""Plain Dask futures, a few at a time, so that neither the graph nor the client grows with the job."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError

from catcube.cluster.pool import Item, Pool, Result, Shared, keep_freed_memory
from catcube.cluster.version import build
from catcube.engine.errors import CatcubeError, InputError, TransientError

_AHEAD = 4
_GATHERED = 16
_POLL = 2
_MANY_TASKS = 512
_SAME_CATCUBE = "Install the same catcube on the workers as here."


@dataclass(frozen=True)
class _Refusal:
    """An expected error travels as a result, so that workers do not log it as a crash."""

    error: CatcubeError


def _run(expected: str, task: Callable[[Any, Any], Any], shared: Any, item: Any) -> Any:
    # Checked with each task too, since workers can join later.
    if build() != expected:
        return _Refusal(InputError(f"a worker runs catcube build {build()}, and this is {expected}. {_SAME_CATCUBE}"))
    if isinstance(item, _Refusal):
        return item
    keep_freed_memory()
    try:
        return task(shared.value, item)
    except CatcubeError as error:
        return _Refusal(error)


def tasks_for(workers: int) -> int:
    """Several for each worker let them end together, but each costs the scheduler milliseconds."""
    return min(2 + 8 * (workers - 1), max(workers, _MANY_TASKS))


class _Parcel:
    """Opaque to Dask, which would otherwise search every container in it for futures."""

    def __init__(self, value: Any) -> None:
        self.value = value


class DaskPool(Pool):
    def __init__(self, client: Client, workers: int, patience: float = 60) -> None:
        self.client, self.workers, self._patience = client, max(workers, 1), patience
        self.tasks_wanted = tasks_for(self.workers)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, depending on the moment."""
        try:
            yield
        except KilledWorker:
            raise TransientError(
                "a block lost its worker several times over. Give workers more memory, or queue jobs more time, and "
                "run again; finished blocks are kept."
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError) or self.client.status != "running"
            if isinstance(error, CatcubeError) or not lost:
                raise
            raise TransientError(
                "the connection to the Dask scheduler was lost. Run again when it is back; finished blocks are kept."
            ) from None

    def _results(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        running: deque[Any] = deque()
        try:
            with self._explained():
                # A task's result, unlike scattered data, is made again if its worker dies.
                parcel = self.client.submit(pickle.loads, pickle.dumps(_Parcel(shared)), pure=False)
                left = iter(items)
                # Tasks that are submitted together cost the scheduler a fraction of what they do one by one.
                while group := list(islice(left, self.workers)):
                    fixed = ([one] * len(group) for one in (build(), task, parcel))
                    running.extend(self.client.map(_run, *fixed, group, pure=False, priority=-time.monotonic_ns()))
                    while len(running) >= _AHEAD * self.workers:
                        yield from self._next_results(running)
                while running:
                    yield from self._next_results(running)
        finally:
            with suppress(Exception):
                if running and self.client.status == "running":
                    self.client.cancel(list(running))

    def hold(self, task: Callable[[Shared, Item], Any], shared: Shared, items: Iterable[Item]) -> list[Any]:
        parcel = _Parcel(shared)
        with self._explained():
            return [self.client.submit(_run, build(), task, parcel, item, pure=False) for item in items]

    def _next_results(self, running: deque[Any]) -> Iterator[Any]:
        """The first, and any behind it that have finished. A request costs the scheduler as much as a task."""
        finished = list(takewhile(lambda future: future.status == "finished", islice(running, _GATHERED)))
        for result in self.client.gather(finished) if len(finished) > 1 else [self._wait(running[0])]:
            running.popleft()
            if isinstance(result, _Refusal):
                raise result.error
            yield result

    def _wait(self, future: Any) -> Any:
        alone_since = None
        while True:
            try:
                return future.result(timeout=_POLL if not future.done() else None)
            except TimeoutError:
                if self.client.status != "running":
                    raise CancelledError from None
            alone_since = None if self.client.nthreads() else alone_since or time.monotonic()
            if alone_since and time.monotonic() - alone_since > self._patience:
                raise TransientError(
                    f"the cluster has had no worker for {self._patience:g} s. Start some and run again; "
                    "finished blocks are kept."
                )

    def check_workers(self, store_url: str | None, token: str | None) -> list[str]:
        """Refuses workers with another catcube or without the store, and returns warnings."""

        def probe(url: str | None, name: str | None) -> tuple[str | None, str | None, str, int]:
            # Sent by value, so that it runs where catcube is not installed.
            import importlib
            import socket

            cores = importlib.import_module("dask.system").CPU_COUNT
            try:
                found = importlib.import_module("catcube.cluster.version").build()
                storage = importlib.import_module("catcube.data.storage")
            except (ImportError, AttributeError):
                return None, None, socket.gethostname(), cores
            try:
                unseen = url and name and name not in storage.Folder(url).names()
                return found, "it does not see the same files there" if unseen else None, socket.gethostname(), cores
            except Exception as error:
                return found, storage.redacted(str(error)), socket.gethostname(), cores

        with self._explained():
            threads, answers = self.client.nthreads(), self.client.run(probe, store_url, token)
        load: dict[str, list[int]] = {}
        for address, (found, trouble, host, cores) in answers.items():
            if found != build():
                what = f"runs catcube build {found}, and this is {build()}" if found else "has no catcube"
                raise InputError(f"the worker at {address} {what}. {_SAME_CATCUBE}")
            if trouble:
                raise InputError(
                    f"the worker at {address} cannot reach the store {store_url}: {trouble}. "
                    "Choose a --store that all workers reach, and give them its credentials."
                )
            load.setdefault(host, [0, cores])[0] += threads.get(address, 1)
        return [
            f"workers on {host} run {used} threads on {cores} cores, which slows them. Start one thread a core."
            for host, (used, cores) in load.items()
            if used > cores
        ]
