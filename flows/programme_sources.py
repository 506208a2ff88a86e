"""Where a programme's scenarios come from: a table, a history, a cube, or the catastrophe model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from catcube.cluster.scenarios import ScenarioSet, Stopping, Volumes, footprints
from catcube.data.cubes.leases import leased
from catcube.data.cubes.stored import StoredCube
from catcube.data.storage import Folder
from catcube.data.study.files import Files
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.data.study.programme import read_basin, read_loss_history, read_policy, read_scenarios
from catcube.data.study.programme_schema import Programme
from catcube.data.study.validation import validated
from catcube.engine.arrays import Floats, Singles
from catcube.engine.errors import InputError, located, the_only
from catcube.engine.hazards.hazard import Hazard, StatedHazard
from catcube.engine.programme.basin import Basin
from catcube.engine.programme.river import River
from catcube.engine.programme.scenarios import Outcomes, Scenarios
from catcube.flows.cubes import Cubes
from catcube.flows.fitting import FitCache, fit_study
from catcube.flows.job import Job

DEFAULT_SCENARIOS = 10_000
DEFAULT_HORIZON = 50
MAX_SCENARIOS = 10_000_000
MAX_VALUES = 2_000_000_000


@dataclass
class Sources:
    """The programme's inputs, read and checked. One of `table`, `stored`, `hazard` and `basin` gives the scenarios."""

    spec: Programme
    cells: list[str]
    count: int
    horizon: int
    seed: int
    name: str = "programme"
    years: int = 0
    table: Scenarios | None = None
    stored: StoredCube | None = None
    hazard: Hazard | None = None
    basin: Basin | None = None
    policy: Floats | None = None
    footprints: dict[Volumes, tuple[Floats, Singles]] = field(default_factory=dict)

    def stopping(self, source: Any) -> Stopping:
        return Stopping(source, self.cells, self.horizon, self.spec.cube.catastrophe if self.spec.cube else 0)

    def losses(self, job: Job, river: River, raises: list[Floats]) -> Floats:
        """Raise × outcome × cell."""
        assert self.basin is not None
        wanted = [river.outcome_volumes(raised) for raised in raises]
        new = dict.fromkeys(volumes for row in wanted for volumes in row if volumes not in self.footprints)
        found, computed = footprints(lambda: job.pool, self.basin, new, job.store)
        self.footprints |= found
        job.facts["footprints"] = {
            "used": len(self.footprints),
            "computed": job.facts.get("footprints", {}).get("computed", 0) + computed,
        }
        return np.array([[self.footprints[volumes][0] for volumes in row] for row in wanted])

    def flood_hazard(self, job: Job, raised: Floats) -> Outcomes:
        assert self.spec.basin is not None
        losses = self.losses(job, self.spec.basin, [raised])[0]
        return Outcomes(self.cells, self.spec.basin.outcome_probabilities(raised).ravel(), losses)

    def scenarios(self, job: Job, cubes: Cubes) -> ScenarioSet:
        if self.table is not None:
            return ScenarioSet.of_table(self.table, lambda: job.pool)
        if self.stored is not None:
            job.resources.enter_context(leased(self.stored.folder))
            job.cubes[self.name] = {
                "url": self.stored.folder.url,
                "reused": True,
                "simulated_paths": 0,
                "paths": self.count,
            }
            return ScenarioSet.of_cube(self.stopping(self.stored), self.count, job.pool)
        assert self.hazard is not None
        source = cubes.ensure(self.hazard, self.hazard.sampler(self.name, self.years, self.seed), self.count)

        def held() -> ScenarioSet:
            scenarios = ScenarioSet.of_cube(self.stopping(source), self.count, job.pool)
            scenarios.sums()  # Damage shows here, where it can be mended.
            return scenarios

        return cubes.mending(held)

    def fresh_scenarios(self, job: Job) -> ScenarioSet | None:
        """As many again from another random stream, if there is a simulator. They are not stored."""
        if (
            self.hazard is None
            or self.hazard.fixed_paths
            or (self.stored and not isinstance(self.hazard, StatedHazard))
        ):
            return None
        return ScenarioSet.of_cube(
            self.stopping(self.hazard.sampler(f"{self.name}, fresh", self.years, self.seed)), self.count, job.pool
        )


def _from_cube(sources: Sources, inputs: Inputs) -> None:
    spec, study = sources.spec.cube, inputs.study
    assert spec is not None
    if spec.url:
        stored = sources.stored = StoredCube.found(
            Folder.at(spec.url if "://" in spec.url else study.path_of(spec.url), "the cube")
        )
        available, sources.hazard = stored.complete_paths(), stored.hazard()
        sources.name, sources.years, sources.count = (
            stored.layout.hazard,
            stored.layout.years,
            study.settings.simulation.paths or available,
        )
        if sources.count > available:
            raise InputError(f"the cube has {available:,} paths, fewer than simulation.paths.")
    else:
        fitted = fit_study(inputs, FitCache(None), evidence=False)
        inputs.warnings.extend(fitted.findings.warnings)
        model = Model.of(fitted.document, inputs, priced=False)
        sources.name = the_only("hazard", spec.hazard, list(model.samplers))
        sources.hazard, sources.years, sources.count = (
            model.market.hazards[sources.name],
            model.market.years,
            model.paths,
        )
    sources.cells = [the_only("indicator", cell, sources.hazard.names) for cell in spec.cells or sources.hazard.names]
    sources.horizon = sources.spec.horizon or sources.years
    if sources.horizon > sources.years:
        raise InputError(f"the horizon of {sources.horizon} years is longer than the cube, which has {sources.years}.")
    if (index := min(sources.hazard.tail_index(cell) for cell in sources.cells)) <= 2:
        if index <= 1:
            raise InputError(f"a cell's tail has shape {1 / index:.3g}, so its mean loss, and G, are infinite.")
        inputs.warnings.append(
            f"a cell's tail has shape {1 / index:.3g} and infinite variance, "
            "so G is unstable and its standard error invalid."
        )


def read_sources(inputs: Inputs) -> Sources:
    study, simulation = inputs.study, inputs.study.settings.simulation
    if study.settings.programme is None:
        raise InputError("the study has no [programme] table to optimise. See catcube demo flood-programme.")
    spec: Programme = validated(Programme, study.settings.programme, "programme")
    files = Files(study, inputs.hashes, inputs.warnings)
    horizon = spec.horizon or (simulation.years if "years" in simulation.model_fields_set else DEFAULT_HORIZON)
    sources = Sources(spec, [], simulation.paths or DEFAULT_SCENARIOS, horizon, simulation.seed, years=horizon)
    if spec.scenarios:
        sources.cells, sources.table = read_scenarios(spec.scenarios, files)
        sources.count, sources.horizon = len(sources.table.times), int(np.ceil(sources.table.times.max()))
        if simulation.paths not in (None, sources.count):
            inputs.warnings.append(
                f"the table's {sources.count:,} scenarios are all used; the number of paths has no effect."
            )
    elif spec.history:
        sources.hazard = read_loss_history(spec.history, files)
        sources.cells, sources.name = sources.hazard.names, "history"
    elif spec.basin:
        sources.basin = read_basin(spec.basin, files)
        sources.cells, sources.name = sources.basin.terrain.names, "basin" if spec.basin.grids else "synthetic basin"
    else:
        with located("programme.cube"):
            _from_cube(sources, inputs)
    if spec.policy:
        sources.policy = read_policy(spec.policy, sources.cells, 0 if spec.credit == "optimal" else spec.credit, files)
    if sources.count > MAX_SCENARIOS or sources.count * len(sources.cells) > MAX_VALUES:
        raise InputError(
            f"programme: {sources.count:,} scenarios of {len(sources.cells):,} cells are too many; the limits are "
            f"{MAX_SCENARIOS:,} scenarios and {MAX_VALUES:,} losses."
        )
    return sources
