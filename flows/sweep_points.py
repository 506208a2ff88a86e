"""Working out a sweep's points on the job's cluster: the contracts in batches, and the portfolio point by point."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from catcube.cluster.batches import Batch, price_batch, price_whole_batch
from catcube.cluster.book_points import BookPoint, measure_point, measure_whole_point
from catcube.data.checkpoints import Checkpoints
from catcube.data.cubes.layout import Layout
from catcube.data.study.model import Model
from catcube.data.study.schema import Document
from catcube.data.study.sweeps import Row
from catcube.engine.arrays import Integers
from catcube.engine.errors import InputError
from catcube.engine.hazards.block import Source
from catcube.engine.measures.pricing.point_figures import FIGURES, INVALID, STATE, Columns
from catcube.flows.cubes import JobPaths, values_drawn
from catcube.flows.fitting import FitCache
from catcube.flows.job import Job
from catcube.flows.sweep_plans import SweepPlan

BATCH_PRICES = 16_384
_LONGEST_TASK = 3e10
"""Values read times contracts: about half a minute."""
_GRID_SAVING, _GRID_BATCHES = 100, 4

Work = TypeVar("Work")
Prepared = tuple[Document, Model, dict[str, Source]]


class SweepPoints:
    def __init__(self, job: Job, paths: JobPaths, plan: SweepPlan, checkpoints: Checkpoints) -> None:
        self.job, self.paths, self.plan, self.checkpoints = job, paths, plan, checkpoints
        self.of_contracts: Columns = {}
        """By point and contract."""
        self.of_book: Columns = {}
        """By point."""
        self.book_problem = ""
        """Of the first point that has one."""
        self._resumed = np.zeros(plan.grid.size, bool)
        self._number = -1
        self._fits = FitCache(job.store, writes=False)
        self._latest: tuple[str, Prepared] | None = None

    @property
    def resumed(self) -> int:
        return int(self._resumed.sum())

    def _sources(self, model: Model) -> dict[str, Source]:
        """A hazard that the point leaves alone keeps its cube."""
        sources: dict[str, Source] = dict(model.samplers)
        for name, sampler in model.samplers.items():
            hazard, base = model.market.hazards[name], self.plan.base
            same = Layout.of(hazard, sampler) == Layout.of(base.market.hazards[name], base.samplers[name])
            if same and model.paths <= self.paths.count:
                sources[name] = self.paths.sources[name]
            elif self.plan.sweep.store_cubes:
                sources[name] = self.paths.cubes.ensure(hazard, sampler, model.paths, recorded=False)
        return sources

    def _model_key(self, row: Row) -> str:
        return repr([row[axis] for axis in self.plan.costly])

    def prepared(self, row: Row) -> Prepared:
        """Models are built one at a time, as their turn comes."""
        if self._latest is None or self._latest[0] != self._model_key(row):
            document, model = self.plan.model_at(row, self._fits)
            # A target error may have extended the study's own run.
            model = replace(model, paths=self.paths.count) if model.paths == self.plan.base.paths else model
            self._latest = self._model_key(row), (document, model, self._sources(model))
        return self._latest[1]

    def _place(self, columns: Columns, points: Integers, found: Columns) -> None:
        for name, values in found.items():
            if name not in columns:
                columns[name] = np.full((self.plan.grid.size, *values.shape[1:]), np.nan)
            columns[name][points] = values

    def _to_do(self, columns: Columns, pieces: Iterator[Integers]) -> Iterator[tuple[int, Integers]]:
        for points in pieces:
            self._number += 1
            if (kept := self.checkpoints.load(self._number)) is None:
                yield self._number, points
            else:
                self._place(columns, points, kept)
                self._resumed[points] = True

    def _done(
        self,
        tasks: Iterator[tuple[int, Integers, Work]],
        count: int,
        work: float,
        spread: Callable[[Work, str], Any],
        whole: Callable[[None, Work], Any],
    ) -> Iterator[tuple[int, Integers, Any]]:
        """Many short tasks go to one worker each. Otherwise all the workers share the paths of each in turn."""
        job, name = self.job, self.plan.name
        if count < 2 * job.pool.workers or work > _LONGEST_TASK or job.options.block_paths:
            for done, (number, points, task) in enumerate(tasks, start=1):
                yield number, points, spread(task, f"{name} {done}/{count}")
            return
        waiting: deque[tuple[int, Integers]] = deque()

        def sent() -> Iterator[Work]:
            for number, points, task in tasks:
                waiting.append((number, points))
                yield task

        for found in job.pool.map(whole, None, sent(), name, count):
            yield *waiting.popleft(), found

    @property
    def _values(self) -> float:
        return values_drawn(self.plan.base.samplers.values(), self.paths.count)

    def _price_contracts(self) -> None:
        job, plan, contracts = self.job, self.plan, len(self.plan.grid.contracts)
        size = max(BATCH_PRICES * (_GRID_BATCHES if plan.is_grid else 1) // contracts, 1)
        points = plan.grid.size / plan.models
        work = self._values * min(points * contracts + 10, BATCH_PRICES) / (_GRID_SAVING if plan.is_grid else 1)
        groups = plan.grid.groups(plan.costly)
        pieces = (group[start : start + size] for group in groups for start in range(0, len(group), size))

        def tasks() -> Iterator[tuple[int, Integers, Batch]]:
            for number, own in self._to_do(self.of_contracts, pieces):
                rows = plan.grid.rows(own)
                yield number, own, plan.batch(*self.prepared(rows[0]), rows)

        def spread(batch: Batch, label: str) -> Columns:
            return price_batch(batch, job.pool, job.options.block_paths, label)

        count = plan.models * int(np.ceil(points / size))
        for number, own, found in self._done(tasks(), count, work, spread, price_whole_batch):
            self._place(self.of_contracts, own, found)
            self.checkpoints.save(number, found)
        self.of_contracts = {name: self.of_contracts[name] for name in (*FIGURES, STATE) if name in self.of_contracts}

    def _note(self, points: Integers, problem: str) -> None:
        row = self.plan.grid.rows(points[:1])[0]
        self.book_problem = self.book_problem or f"at {self.plan.grid.describe(row)}: {problem}"

    def _book_at(self, points: Integers) -> BookPoint | None:
        row = self.plan.grid.rows(points[:1])[0]
        document, model, sources = self.prepared(row)
        try:
            book, accounts = self.plan.book_at(document, model, row)
        except InputError as error:
            self._note(points, str(error))
            return None
        return BookPoint(book, accounts, self.plan.shown, sources, model.paths, model.simulation.seed)

    def _measure_books(self) -> None:
        """Once for all the points that have the same book."""
        job, plan = self.job, self.plan
        groups = sorted(plan.grid.groups(plan.book_axes), key=lambda own: self._model_key(plan.grid.rows(own[:1])[0]))
        tasks = ((number, own, self._book_at(own)) for number, own in self._to_do(self.of_book, iter(groups)))
        # Most positions read one indicator, of what may be hundreds of books.
        indicators = sum(len(one.indicators) for one in plan.base.samplers.values())
        work = self._values * (len(plan.base.positions) / indicators + 10)

        def spread(point: BookPoint | None, label: str) -> dict[str, float] | str:
            if len(groups) > 1:
                job.say(f"  {label}")
            return measure_point(point, job.pool, job.options.block_paths)

        for number, own, found in self._done(tasks, len(groups), work, spread, measure_whole_point):
            if isinstance(found, str):
                self._note(own, found)
                found = {STATE: INVALID}
            columns = {name: np.array([value], float) for name, value in found.items()}
            self._place(self.of_book, own, columns)
            if found[STATE] != INVALID:  # Such a point is tried again, which finds its problem again.
                self.checkpoints.save(number, columns)

    def _work_out(self) -> None:
        self._number = -1
        if self.plan.grid.contracts:
            self._price_contracts()
        if self.plan.book:
            self._measure_books()

    def work_out(self) -> None:
        self.paths.cubes.mending(self._work_out)
