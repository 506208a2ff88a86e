"""`catcube optimize`: scenarios, the optimum, its verdict on fresh scenarios, and the frontier."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from catcube.cluster.pool import InProcess
from catcube.cluster.scenarios import ScenarioSet
from catcube.data.results import Results
from catcube.data.study.inputs import Inputs
from catcube.data.study.study import Study
from catcube.data.study.sweeps import Grid, applied
from catcube.data.study.validation import validated
from catcube.data.sweep_files import sweep_dataset
from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError, located
from catcube.engine.programme import adaptive
from catcube.engine.programme.cutting_planes import GAP
from catcube.engine.programme.outcome import (
    Outcome,
    at_equal_insolvency,
    histograms,
    overpayment_by_year,
    policy_row,
    solve,
    with_policy,
)
from catcube.engine.programme.problem import Policy, Problem, Terms
from catcube.flows.cubes import Cubes
from catcube.flows.job import Job
from catcube.flows.programme_sources import Sources, read_sources
from catcube.flows.sweep_plans import is_programme_sweep

MOST_FRONTIER_POINTS = 10_000


def solved(terms: Terms, cells: list[str], scenarios: ScenarioSet) -> Outcome:
    problem = Problem.of(terms, cells, scenarios.sums())
    return solve(problem, partial(scenarios.slopes, terms, problem.count), partial(scenarios.accounts, terms=terms))


def _frontier_point(shared: tuple[list[str], ScenarioSet], terms: Terms) -> dict[str, float] | str:
    try:
        outcome = solved(terms, *shared)
        return outcome.measures() | {"shortfall_penalty": outcome.problem.terms.shortfall_penalty}
    except InputError as error:
        return str(error)


def frontiers(study: Study, sources: Sources) -> dict[str, tuple[Grid, list[Terms]]]:
    """The terms at each point of the sweeps on the programme."""
    found = {}
    for name in (name for name in study.settings.sweeps if is_programme_sweep(study, name)):
        with located(f"sweeps.{name}"):
            grid = Grid.of(study.settings.sweeps[name], study.document)
            if grid.size > MOST_FRONTIER_POINTS:
                raise InputError(f"{grid.size:,} optimisations are more than the limit of {MOST_FRONTIER_POINTS:,}.")
            if any(len(keys) < 2 or keys[0] != "programme" for keys in grid.keys):
                raise InputError("a sweep on the programme can vary only the programme's terms.")
            keys, stated = [keys[1:] for keys in grid.keys], sources.spec.terms.document()
            found[name] = (
                grid,
                [validated(Terms, applied(stated, keys, row), "programme") for row in grid.rows(np.arange(grid.size))],
            )
    return found


def check_programme(inputs: Inputs) -> dict[str, Any]:
    sources = read_sources(inputs)
    if sources.table is not None:
        with located("programme"):
            Problem.of(sources.spec.terms, sources.cells, sources.table.sums())
    points = {name: grid.size for name, (grid, _) in frontiers(inputs.study, sources).items()}
    return {"cells": len(sources.cells), "scenarios": sources.count, "horizon": sources.horizon, "sweeps": points}


@dataclass
class Optimisation:
    job: Job
    sources: Sources
    results: Results
    cubes: Cubes
    raised: Floats = field(default_factory=lambda: np.empty(0))
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def simulate(self) -> None:
        if basin := self.sources.spec.basin:
            self.raised = self.raised if len(self.raised) else np.zeros(len(basin.dikes))
            self.sources.hazard = self.sources.flood_hazard(self.job, self.raised)
        self.scenarios = self.sources.scenarios(self.job, self.cubes)

    @property
    def dikes(self) -> adaptive.Dikes:
        dikes = self.sources.spec.basin.dikes if self.sources.spec.basin else []
        return adaptive.Dikes(
            np.array([dike.max_raise for dike in dikes], float),
            np.array([dike.cost_per_metre or 0 for dike in dikes], float),
        )

    def raise_dikes(self) -> None:
        """Searches heights and policy together. The policy is then solved exactly at those heights."""
        spec = self.sources.spec
        assert spec.basin is not None
        with located("programme"):
            before = solved(spec.terms, self.sources.cells, self.scenarios)
        losses = self.sources.losses(self.job, spec.basin, adaptive.raise_grid(spec.basin))
        simulator = adaptive.flooding(spec.basin, losses, self.sources.horizon)
        found = adaptive.search_with_dikes(before.problem, simulator, self.dikes, spec.adaptive, self.sources.seed)
        self.raised = np.minimum(found.raised.round(2), self.dikes.most)
        self.results.tables["convergence"] = pd.DataFrame(found.trace)
        self.results.programme["objective_without_raising"] = before.solution.objective
        rows = zip(spec.basin.dikes, self.raised, self.dikes.costs * self.raised, strict=True)
        self.results.tables["dikes"] = pd.DataFrame(
            [
                {"dike": dike.name or f"dike {i}", "raised_by": extra, "height": dike.height + extra, "cost": cost}
                for i, (dike, extra, cost) in enumerate(rows, start=1)
            ]
        )
        self.simulate()

    def optimise(self) -> None:
        spec, cells = self.sources.spec, self.sources.cells
        with located("programme"):
            chosen = solved(spec.terms, cells, self.scenarios)
        terms = chosen.problem.terms
        if chosen.solution.gap > 100 * GAP:
            self.results.warnings.append(
                f"the solver stopped with a gap of {chosen.solution.gap:.1g} between G and its lower bound."
            )
        if spec.method == "adaptive" and not spec.raises_dikes:
            found = adaptive.search(chosen.problem, self.scenarios.sample(), spec.adaptive, self.sources.seed)
            self.results.tables["convergence"] = pd.DataFrame(found.trace)
            chosen = with_policy(chosen, found.vector, self.scenarios.accounts(Policy.of(found.vector), terms))
            if chosen.solution.gap > 0.01:
                self.results.warnings.append(
                    f"the adaptive search ends {chosen.solution.gap:.1%} above the optimum. "
                    "Raise programme.adaptive.iterations."
                )
            if terms.target_insolvency is not None and chosen.insolvency > terms.target_insolvency:
                self.results.warnings.append(
                    'the adaptive policy misses target_insolvency. Use method = "exact" to meet it.'
                )
        # The other kind of premium, under the same penalty. A cap cannot apply to premiums that are fixed.
        other = (
            {"premiums": "optimal"}
            if terms.premiums == "actuarial"
            else {"premiums": "actuarial", "max_premium": None, "max_premium_ratio": None}
        )
        beside = solved(terms.model_copy(update=other | {"target_insolvency": None}), cells, self.scenarios)
        if terms.premiums == "optimal" and beside.solution.objective < (1 - 100 * GAP) * chosen.solution.lower_bound:
            self.results.warnings.append("the actuarial premiums beside the optimum do better only by passing its cap.")
        self.outcomes = {one.problem.terms.premiums: one for one in (chosen, beside)}
        self._tabulate(chosen)
        self._compare_policies()

    def _compare_policies(self) -> None:
        optimal, outcomes = self.outcomes["optimal"], dict(self.outcomes)
        for name, vector in (("scaled actuarial", at_equal_insolvency(optimal)), ("stated", self.sources.policy)):
            if vector is not None:
                accounts = self.scenarios.accounts(Policy.of(vector), optimal.problem.terms)
                outcomes[name] = with_policy(optimal, vector, accounts)
        table = pd.DataFrame([policy_row(name, one) for name, one in outcomes.items()])
        self.results.tables["policies"] = table.assign(
            objective=table["objective"] + self.results.programme["dike_cost"]
        )
        self.results.tables["overpayment_by_year"] = pd.DataFrame(overpayment_by_year(outcomes))

    def _tabulate(self, chosen: Outcome) -> None:
        solution, terms, tables, spec = chosen.solution, chosen.problem.terms, self.results.tables, self.sources.spec
        cost = float(self.dikes.costs @ self.raised)
        tables["programme"] = pd.DataFrame(
            {
                "cell": self.sources.cells,
                "premium": solution.policy.premiums + 0,
                "coverage": solution.policy.coverages + 0,
            }
        )
        by_kind = {
            f"{kind}_{name}": getattr(one.solution.policy, f"{name}s") + 0
            for kind, one in self.outcomes.items()
            for name in ("premium", "coverage")
        }
        tables["cells"] = pd.DataFrame(
            {"cell": self.sources.cells, "expected_loss": chosen.problem.mean_losses, **by_kind}
        )
        tables["premiums"] = pd.DataFrame([{"premiums": kind, **one.measures()} for kind, one in self.outcomes.items()])
        tables["premiums"]["objective"] += cost
        tables["accounts"] = pd.DataFrame(
            [{"premiums": kind, **row} for kind, one in self.outcomes.items() for row in one.account_rows()]
        )
        tables["histograms"] = pd.DataFrame(histograms(self.outcomes))
        if "convergence" not in tables:
            tables["convergence"] = (
                pd.DataFrame(solution.trace, columns=["objective", "lower_bound"])
                .rename_axis("iteration")
                .reset_index()
            )
        self.results.programme = (
            chosen.measures()
            | {
                "objective": solution.objective + cost,
                "lower_bound": solution.lower_bound + cost,
                "gap": solution.gap,
                "dike_cost": cost,
            }
            | {
                "method": "adaptive" if spec.raises_dikes else spec.method or "exact",
                "premiums": terms.premiums,
                "shortfall_penalty": terms.shortfall_penalty,
            }
            | {
                "level": terms.level,
                "scenarios": self.sources.count,
                "horizon": self.sources.horizon,
                "catastrophe_probability": chosen.problem.catastrophe_chance,
            }
            | {"synthetic": bool(spec.basin and not spec.basin.grids), "explanation": chosen.explanation()}
            | self.results.programme
        )
        if explanation := chosen.explanation():
            self.results.warnings.append(explanation)
        if terms.credit and terms.credit_fee * self.sources.horizon > 1:
            self.results.warnings.append(
                f"over the horizon, fees of {terms.credit_fee:g} a year exceed the credit itself, "
                "so it can ruin a fund that sees no catastrophe."
            )
        if self.sources.basin:
            self.results.maps = self._maps()

    def _maps(self) -> xr.Dataset:
        river, basin = self.sources.spec.basin, self.sources.basin
        assert river is not None and basin is not None
        ground, stride = basin.terrain, basin.terrain.stride
        depths = [
            self.sources.footprints[river.volumes(flood, river.breaks[-1], self.raised)][1] for flood in river.floods
        ]
        labels = ground.cells[stride, stride]
        arrays = {
            "depth": (("return_period", "y", "x"), np.array(depths)),
            "elevation": (("y", "x"), ground.elevation[stride, stride]),
            "cell": (("y", "x"), np.where(labels > 0, np.searchsorted(ground.labels, labels), -1)),
        }
        coordinates = {
            "return_period": [flood.return_period for flood in river.floods],
            "y": ground.y[stride],
            "x": ground.x[stride],
        }
        names = [dike.name or f"dike {number}" for number, dike in enumerate(river.dikes, start=1)]
        return xr.Dataset(
            arrays, coordinates, {"dikes": [[dike.x, dike.y] for dike in river.dikes], "dike_names": names}
        )

    def judge(self) -> None:
        if fresh := self.sources.fresh_scenarios(self.job):
            chosen = next(iter(self.outcomes.values()))
            terms = chosen.problem.terms
            judged = with_policy(chosen, chosen.solution.vector, fresh.accounts(chosen.solution.policy, terms))
            verdict = (
                judged.measures()
                | judged.errors()
                | {"objective": judged.solution.objective + self.results.programme["dike_cost"]}
            )
            self.results.programme["fresh_scenarios"] = verdict
            if (
                terms.target_insolvency is not None
                and judged.insolvency > terms.target_insolvency + 2 * verdict["insolvency_std_error"]
            ):
                self.results.warnings.append(
                    f"on fresh scenarios the insolvency probability is {judged.insolvency:.4g}, above its target. "
                    "Use more scenarios."
                )

    def sweep(self, name: str, grid: Grid, points: list[Terms]) -> None:
        """A small scenario set goes to the workers whole, and a large one is theirs already."""
        pool = self.job.pool if isinstance(self.scenarios.pool, InProcess) else InProcess()
        found = list(pool.map(_frontier_point, (self.sources.cells, self.scenarios), points, name, len(points)))
        if failures := [one for one in found if isinstance(one, str)]:
            if len(failures) == len(found):
                raise InputError(f"sweeps.{name}: {failures[0]}")
            self.results.warnings.append(
                f'sweep "{name}": {len(failures)} of {len(found)} points have no optimum. The first: {failures[0]}'
            )
        table = pd.DataFrame([{} if isinstance(one, str) else one for one in found])
        table["objective"] += self.results.programme["dike_cost"]
        self.results.sweeps[name] = sweep_dataset(
            grid, {column: table[column].to_numpy() for column in table}, grid.base_places(self.results.fitted)
        )
        self.job.facts.setdefault("sweeps", {})[name] = {"points": grid.size}


def optimize_flow(job: Job) -> Results:
    def read() -> tuple[Inputs, Sources]:
        inputs = job.read()
        return inputs, read_sources(inputs)

    inputs, sources = job.stage("read", read)
    study, sweeps = inputs.study, frontiers(inputs.study, sources)
    grid_points = sources.basin.terrain.elevation.size if sources.basin else 0
    job.work = 100 * grid_points + 10 * sources.count * len(sources.cells) * (
        1 + sum(len(points) for _, points in sweeps.values())
    )
    run = Optimisation(job, sources, Results(study.name, fitted=study.portable(study.document)), Cubes(job))
    job.stage("simulate", run.simulate)
    if sources.spec.raises_dikes:
        job.stage("raise dikes", run.raise_dikes)
    job.stage("optimise", run.optimise)
    job.stage("judge", run.judge)
    for name, (grid, points) in sweeps.items():
        job.stage(f"sweep {name}", partial(run.sweep, name, grid, points))
    return job.stage("write", lambda: job.finish(inputs, run.results))
