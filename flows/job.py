"""What the stages of one run share: options, cluster, store, warnings and timings."""

import datetime
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from catcube.cluster.pool import InProcess, Pool, age_objects, heartbeat, seldom_collecting
from catcube.cluster.spec import ClusterSpec
from catcube.data.cubes.leases import leased
from catcube.data.publishing import check_out, publish
from catcube.data.results import Results, expected_files, write_files
from catcube.data.staging import staging
from catcube.data.storage import Folder, StoreError, content_hash
from catcube.data.study.goals import Goal
from catcube.data.study.inputs import Inputs
from catcube.data.study.schema import Paths
from catcube.data.study.study import Study, StudyInput
from catcube.data.tables.decoding import readable
from catcube.engine.joined_warnings import joined
from catcube.engine.spec import Count, Spec

T = TypeVar("T")
StageRunner = Callable[[str, Callable[[], Any]], Any]

_WITHOUT_BARS = ("read", "fit", "posterior", "diagnose", "write")
SMALL_WORK = 5e7
"""Fewer values than this are drawn sooner than a cluster starts."""


class Options(Spec):
    out: str | None = None
    store: str | None = None
    workers: Count | None = None
    cluster: str | None = None
    paths: Paths | None = None
    seed: int | None = None
    block_paths: Count | None = None
    no_store: bool = False
    as_of: datetime.date | None = None
    what_if: bool = False
    excel: bool = False
    direct: bool = False
    progress: bool = False
    goal: Goal | None = None


def store_at(location: str | os.PathLike[str] | None) -> Folder:
    return Folder.at(location or os.environ.get("CATCUBE_STORE") or "catcube-store")


def _call(_name: str, work: Callable[[], T]) -> T:
    return work()


@dataclass
class Job:
    command: str
    source: StudyInput
    options: Options
    resources: ExitStack
    run_stage: StageRunner = _call
    work: float = float("inf")
    """Roughly how many values the job draws or reads, once that is known."""
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    cubes: dict[str, dict[str, Any]] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.started = datetime.datetime.now(datetime.UTC)
        self.out = None if self.options.out is None else Folder.at(self.options.out, "--out")
        self.store = None if self.options.no_store else store_at(self.options.store)
        self.cluster = ClusterSpec.of(self.options.cluster, self.options.workers)
        self._pool: Pool | None = None
        self._cluster_resources = self.resources.enter_context(ExitStack())

    def say(self, message: str) -> None:
        if self.options.progress:
            print(message, file=sys.stderr, flush=True)

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self.say(f"{name} ...")
        start = time.perf_counter()
        with heartbeat(name, self.options.progress and name in _WITHOUT_BARS):
            result = self.run_stage(name, work)
        self.timings[name] = round(self.timings.get(name, 0) + time.perf_counter() - start, 3)
        return result

    @cached_property
    def study(self) -> Study:
        """An `--out` that cannot take its results is refused here, before any work."""
        study = Study.load(self.source, paths=self.options.paths, seed=self.options.seed)
        self.staged  # noqa: B018
        if self.out is not None:
            expected = expected_files(self.command, study) + ["results.xlsx"] * self.options.excel
            check_out(self.out, expected, [Path(study.origin), *study.files()])
        return study

    def read(self) -> Inputs:
        age_objects()  # So far, nearly all are modules' own.
        inputs = Inputs.read(self.study, self.store, as_of=self.options.as_of)
        for pages in inputs.pages:
            if pages.folder and not pages.is_private:
                self.resources.enter_context(leased(pages.folder))
        if self.cluster.kind != "local" and any(pages.is_private for pages in inputs.pages):
            self._pool = InProcess()
            self.warnings.append(
                "a large loss table reaches a cluster only through a writable store, so all ran in this process."
            )
        return inputs

    @cached_property
    def staged(self) -> Path:
        return self.resources.enter_context(staging(self.out))

    @property
    def pool(self) -> Pool:
        """Started when first needed. A small `--direct` job with no cluster asked for stays in this process."""
        if self._pool is None:
            asked = self.options.workers or self.options.cluster
            pool = InProcess() if self.options.direct and not asked and self.work < SMALL_WORK else self._open_cluster()
            pool.shows_progress, self._pool = self.options.progress, pool
            self.facts["cluster"] = {
                "kind": "in-process" if isinstance(pool, InProcess) else self.cluster.kind,
                "workers": pool.workers,
            }
        return self._pool

    def _open_cluster(self) -> Pool:
        from catcube.cluster.backends import open_cluster

        start = time.perf_counter()
        pool = self._cluster_resources.enter_context(open_cluster(self.cluster))
        with self._token() as token:
            self.warnings += pool.check_workers(self.store.url if self.store else None, token)
        self.timings["cluster start"] = round(time.perf_counter() - start, 3)
        return pool

    @contextmanager
    def _token(self) -> Iterator[str | None]:
        """A file in the store that only a worker with the same store can see."""
        if self.store is None:
            yield None
            return
        name = f".probe-{uuid.uuid4().hex}"
        try:
            self.store.write(name, [b""])
        except StoreError:
            # A read-only store still serves the cubes that it has.
            yield next(iter(self.store.names()), None)
            return
        try:
            yield name
        finally:
            with suppress(StoreError):
                self.store.remove(name)

    def drop_cluster(self) -> None:
        """So that another attempt connects afresh."""
        self._pool = None
        self._cluster_resources.close()

    def finish(self, inputs: Inputs, results: Results, commit: Callable[[], None] = lambda: None) -> Results:
        """Fills in `results.run`, and writes everything to any `--out`. `commit` comes just before run.json."""
        settings = inputs.study.settings
        results.warnings = joined([*inputs.warnings, *results.warnings, *self.warnings])
        results.run = {
            "version": version("catcube"),
            "command": self.command,
            "name": settings.name,
            "started": self.started.isoformat(timespec="seconds"),
            "seed": settings.simulation.seed,
            "years": settings.simulation.years,
            **self.facts,
            "inputs": inputs.hashes,
            "events_after_period": inputs.later_events,
            "tables_read": inputs.tables_read,
            "cubes": self.cubes,
            "warnings": results.warnings,
            "timings": self.timings,
        }
        if self.out is None:
            commit()
        else:
            from catcube.data.report.page import render
            from catcube.data.report.summary import Earlier

            try:
                (self.staged / "report.html").write_text(readable(render(results, Earlier.in_(self.out))), "utf-8")
                write_files(results, self.staged)
                if self.options.excel:
                    results.to_excel(self.staged / "results.xlsx")
                if results.sweeps:
                    from catcube.data.sweep_files import write_sweeps

                    write_sweeps(results.sweeps, self.staged)
            except OSError as error:
                raise StoreError(
                    f"cannot write results for {self.out.url}: {error.strerror}. Mend that and run again."
                ) from None
            files = [Path(inputs.study.origin), *inputs.study.files()]
            publish(self.staged, self.out, content_hash([inputs.study.document, inputs.hashes]), files, commit)
            results.out = self.out.url
        return results


@contextmanager
def open_job(command: str, source: StudyInput, options: Options) -> Iterator[Job]:
    with ExitStack() as resources:
        # One BLAS thread here as on the workers, so that no digit depends on where it was computed.
        resources.enter_context(threadpool_limits(1))
        resources.enter_context(seldom_collecting())
        yield Job(command, source, options, resources)
