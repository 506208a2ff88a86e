"""`catcube sweep`: the study's own prices, and then those at each point of its sweeps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from catcube.cluster.batches import DOUBTFUL, INVALID, Batch, price_batch, price_whole_batch
from catcube.cluster.version import build
from catcube.data.cubes.layout import Layout
from catcube.data.results import Results
from catcube.data.storage import content_hash
from catcube.data.study.model import Model
from catcube.engine.arrays import Floats, Integers
from catcube.engine.errors import InputError, located
from catcube.engine.hazards.block import Source
from catcube.flows.cubes import JobPaths, values_drawn
from catcube.flows.fitting import FitCache
from catcube.flows.job import Job
from catcube.flows.pricing import Plan, price_stages
from catcube.flows.sweep_plans import SweepPlan, is_programme_sweep, plan_sweeps

BATCH_PRICES = 16_384
_LONGEST_TASK = 3e10
"""Values read times contracts: about half a minute."""
_GRID_SAVING, _GRID_BATCHES = 100, 4


class SweepRun:
    def __init__(self, job: Job, paths: JobPaths, plan: SweepPlan, results: Results) -> None:
        from catcube.data.sweep_files import Checkpoints

        self.job, self.paths, self.plan, self.results = job, paths, plan, results
        identity = content_hash([build(), plan.name, plan.inputs.study.document, plan.inputs.hashes, paths.count])[:32]
        home = (job.store and job.store / "sweeps") or (job.out and job.out / ".checkpoints")
        self.checkpoints = Checkpoints(home and home / identity)
        self.outcomes = np.full((plan.grid.size, len(plan.grid.contracts), 3), np.nan)
        self.batch_points = max(BATCH_PRICES * (_GRID_BATCHES if plan.is_grid else 1) // len(plan.grid.contracts), 1)
        self.resumed = 0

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

    def _batches(self) -> Iterator[tuple[int, Integers, Batch]]:
        """Those still to do. Models are built one at a time, as their turn comes."""
        plan, number, cache = self.plan, -1, FitCache(self.job.store, writes=False)
        for group in plan.grid.groups(plan.costly):
            prepared = None
            for start in range(0, len(group), self.batch_points):
                number, points = number + 1, group[start : start + self.batch_points]
                if (kept := self.checkpoints.load(number)) is not None:
                    self.outcomes[points], self.resumed = kept.reshape(len(points), -1, 3), self.resumed + len(points)
                    continue
                rows = plan.grid.rows(points)
                if prepared is None:
                    document, model = plan.model_at(rows[0], cache)
                    # A target error may have extended the study's own run.
                    model = replace(model, paths=self.paths.count) if model.paths == plan.base.paths else model
                    prepared = document, model, self._sources(model)
                yield number, points, plan.batch(*prepared, rows)

    def _keep(self, number: int, points: Integers, outcomes: Floats) -> None:
        self.outcomes[points] = outcomes
        self.checkpoints.save(number, outcomes)

    def _price(self) -> None:
        job, plan = self.job, self.plan
        points = plan.grid.size / plan.models
        count = plan.models * int(np.ceil(points / self.batch_points))
        work = values_drawn(plan.base.samplers.values(), self.paths.count) * min(
            points * len(plan.grid.contracts) + 10, BATCH_PRICES
        )
        if plan.is_grid:
            work /= _GRID_SAVING
        if count < 2 * job.pool.workers or work > _LONGEST_TASK or job.options.block_paths:
            for number, rows, batch in self._batches():
                self._keep(
                    number,
                    rows,
                    price_batch(batch, job.pool, job.options.block_paths, f"{plan.name} {number + 1}/{count}"),
                )
            return
        waiting: deque[tuple[int, Integers]] = deque()

        def tasks() -> Iterator[Batch]:
            for number, rows, batch in self._batches():
                waiting.append((number, rows))
                yield batch

        for outcomes in job.pool.map(price_whole_batch, None, tasks(), plan.name, count):
            self._keep(*waiting.popleft(), outcomes)

    def _warn(self) -> None:
        plan, results, states = self.plan, self.results, self.outcomes[:, :, 2]
        if len(invalid := np.flatnonzero((states == INVALID).any(axis=1))):
            problem = plan.problem_at(plan.grid.rows(invalid[:1])[0], refit=True)
            if (states == INVALID).all():
                raise InputError(f"sweeps.{plan.name}: {problem}")
            results.warnings.append(
                f'sweep "{plan.name}": {len(invalid):,} of {plan.grid.size:,} points have no price. '
                f"The first is {problem}"
            )
        if len(doubtful := np.flatnonzero((states == DOUBTFUL).any(axis=1))):
            results.warnings.append(
                f'sweep "{plan.name}": at {len(doubtful):,} of {plan.grid.size:,} points the error of a price '
                "means little, mostly because "
                "too few paths hit the layer. A single run says why; "
                f"the first is at {plan.grid.describe(plan.grid.rows(doubtful[:1])[0])}."
            )
        if not plan.grid.scenarios:
            prices = self.outcomes[:, :, 0].reshape(*plan.grid.shape, -1)
            results.warnings += [
                f'sweep "{plan.name}": the axis "{name}" changes no price.{plan.advice_if_frozen(axis)}'
                for axis, name in enumerate(plan.grid.names)
                if prices.shape[axis] > 1 and (prices == prices.take([0], axis)).all()
            ]
        stated = plan.base.simulation.targets(plan.grid.contracts)
        targets = [stated.get(name, np.inf) for name in plan.grid.contracts]
        if len(missed := np.flatnonzero((self.outcomes[:, :, 1] > targets).any(axis=1))):
            results.warnings.append(
                f'sweep "{plan.name}": {len(missed):,} of {plan.grid.size:,} points miss the target error, which sets '
                "the paths for the study's own terms only. Raise simulation.paths; "
                f"the first is at {plan.grid.describe(plan.grid.rows(missed[:1])[0])}."
            )

    def __call__(self) -> None:
        from catcube.data.sweep_files import sweep_dataset

        plan, results = self.plan, self.results
        with located(f"sweeps.{plan.name}"):
            self.paths.cubes.mending(self._price)
        facts = self.job.facts.setdefault("sweeps", {})
        facts[plan.name] = {"points": plan.grid.size, "models": plan.models, "resumed_points": self.resumed}
        self._warn()
        variables: dict[str, Any] = {"price": self.outcomes[:, :, 0].copy(), "std_error": self.outcomes[:, :, 1].copy()}
        results.sweeps[plan.name] = sweep_dataset(plan.grid, variables, plan.grid.base_places(plan.fitted.document))


def sweep_flow(job: Job) -> Results:
    study = job.study
    if not study.settings.sweeps:
        raise InputError("the study has no sweep. Add a [sweeps.NAME] table with axes, or use catcube run.")
    frontiers = [name for name in study.settings.sweeps if is_programme_sweep(study, name)]
    if len(frontiers) == len(study.settings.sweeps):
        from catcube.flows.optimising import optimize_flow

        return optimize_flow(job)
    run = Plan.of(job, with_portfolio=False)
    plans = plan_sweeps(run.inputs, run.fitted, run.model)
    job.work *= 1 + sum(plan.grid.size for plan in plans) / 3
    job.warnings += [f'sweep "{name}" is on the programme; catcube optimize runs it.' for name in frontiers]
    job.warnings += [
        f"a sweep leaves out the study's [{section}]; catcube run does that part."
        for section in ("portfolio", "uncertainty")
        if getattr(study.settings, section) is not None
    ]
    results, paths, _ = price_stages(run)
    sweeps = [SweepRun(job, paths, plan, results) for plan in plans]
    for sweep in sweeps:
        job.stage(f"sweep {sweep.plan.name}", sweep)
    job.stage("write", lambda: job.finish(run.inputs, results))
    for sweep in sweeps:
        sweep.checkpoints.clear()
    return results
