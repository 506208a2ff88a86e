"""Recording a portfolio's revaluation, and setting it beside the one before."""

import datetime
from dataclasses import replace

import numpy as np

from catcube.data import revaluations
from catcube.data.cubes.layout import Layout
from catcube.data.cubes.stored import StoredCube
from catcube.data.revaluations import Record
from catcube.data.storage import Folder
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model, rates_of
from catcube.engine.errors import CatcubeError, CubeError
from catcube.engine.hazards.block import Source
from catcube.engine.measures.changes import Before, change_rows, values_between
from catcube.engine.measures.figures import Figures
from catcube.engine.measures.portfolio_risk import ValuedBook
from catcube.flows.cubes import JobPaths
from catcube.flows.job import Job


def _as_of(job: Job, inputs: Inputs) -> datetime.date:
    portfolio = inputs.study.settings.portfolio
    return job.options.as_of or (portfolio and portfolio.as_of) or datetime.date.today()


def latest(job: Job, inputs: Inputs) -> Record | None:
    return revaluations.latest(job.store, inputs.study.name, _as_of(job, inputs)) if job.store else None


def record_of(job: Job, inputs: Inputs, model: Model, valued: ValuedBook) -> Record:
    market = model.market
    positions = {
        name: {"contract": one.contract.document(), "quantity": one.quantity, "ceded": one.ceded, "value": value}
        for (name, one), value in zip(valued.book.positions.items(), valued.values, strict=True)
    }
    return Record(
        _as_of(job, inputs).isoformat(),
        valued.values.sum(),
        valued.paths,
        market.rates.document(),
        inputs.study.origin,
        inputs.hashes,
        {name: Layout.of(market.hazards[name], sampler).attributes for name, sampler in model.samplers.items()},
        positions,
    )


def _source(cube: StoredCube, paths: int) -> Source:
    try:
        stored = cube.complete_paths() >= paths
    except CubeError:
        stored = False
    return cube if stored else cube.sampler()


def _before(store: Folder, old: Record, new: Record, valued: ValuedBook, paths: JobPaths) -> Before:
    cubes = {}
    for name in old.hazards.keys() & valued.book.survey.hazards:
        layout = Layout.from_attributes(old.hazards[name], "the revaluation before")
        cubes[name] = StoredCube(store / layout.name, layout)
    changed = {name for name in cubes if (old.hazards[name], old.paths) != (new.hazards[name], new.paths)}
    sources = {
        name: _source(cube, old.paths) if name in changed else paths.sources[name] for name, cube in cubes.items()
    }
    years, seed = next(((cube.layout.years, cube.layout.seed) for cube in cubes.values()), (0, 0))
    hazards = {name: cube.hazard() for name, cube in cubes.items()}
    market = replace(valued.book.market, hazards=hazards, years=years, rates=rates_of(old.rates))
    return Before(market, JobPaths(paths.cubes, sources, old.paths, seed), changed)


def compare(job: Job, old: Record | None, new: Record, valued: ValuedBook, paths: JobPaths) -> Figures:
    job.facts |= {"as_of": new.as_of, "portfolio": {"level": valued.book.level, "horizon": valued.book.horizon}}
    if old is None or job.store is None:
        return Figures()
    job.facts["previous_as_of"], warnings = old.as_of, []
    if old.study != new.study:
        warnings.append(
            f"the revaluation before was of another study with this name, at {old.study}. "
            "If that is another portfolio or a what-if, give each study a name of its own."
        )
    try:
        between = values_between(valued, paths, _before(job.store, old, new, valued, paths))
    except CubeError as error:
        warnings.append(f"the change in value cannot be split, because the cube of before is gone: {error}")
        between = np.nan, np.nan
    return Figures({"revaluation": change_rows(old.value, *between, new.value)}, warnings)


def keep(job: Job, inputs: Inputs, record: Record) -> list[str]:
    """Only once the results are out, so that a failed run is never the one before."""
    try:
        if job.store:
            revaluations.save(job.store, inputs.study.name, record)
    except CatcubeError as error:
        return [f"the revaluation was not recorded: {error}"]
    return []
