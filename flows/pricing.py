"""`catcube run`: fit, simulate or reuse, price, and rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from catcube.cluster.pool import counter
from catcube.data.results import EXCEEDANCE_COLUMNS, PRICE_COLUMNS, Results
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.data.study.schema import DEFAULT_RETURN_PERIODS
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import Bond
from catcube.engine.errors import InputError, located
from catcube.engine.hazards.block import Source
from catcube.engine.hazards.sampling import MAX_PATHS
from catcube.engine.kernels.sums import Sum
from catcube.engine.measures import comparisons
from catcube.engine.measures.exceedance import Curve
from catcube.engine.measures.slips import likely_slips
from catcube.engine.measures.survey import (
    CurveKey,
    Exceedance,
    Pricing,
    Summary,
    Survey,
    Together,
    curve_rows,
    curves_of,
    curves_wanted,
)
from catcube.engine.measures.valuation import FEWEST_HITS, PATH_METHODS, Valuation, without_paths
from catcube.flows.cubes import Cubes, check_room, values_drawn
from catcube.flows.fitting import FittedStudy, read_and_fit
from catcube.flows.job import Job
from catcube.flows.revaluation import Revaluation
from catcube.flows.uncertainty import add_uncertainty


def price_table(valuations: Mapping[str, Valuation]) -> pd.DataFrame:
    rows = [
        [name, *(getattr(valuation, column) for column in PRICE_COLUMNS[1:])] for name, valuation in valuations.items()
    ]
    return pd.DataFrame(rows, columns=PRICE_COLUMNS)


def contract_warnings(valuations: Mapping[str, Valuation], market: Market) -> list[str]:
    return [
        f'contract "{name}" {warning}'
        for name, valuation in valuations.items()
        for warning in (*valuation.warnings, *likely_slips(market.contracts[name], market))
    ]


@dataclass
class PricingRun:
    """Two passes over the blocks: the first prices and counts, the second makes the tail measures exact."""

    job: Job
    inputs: Inputs
    fitted: FittedStudy
    model: Model
    results: Results
    cubes: Cubes
    paths: int
    sources: dict[str, Source] = field(default_factory=dict)
    surveyed: Summary | None = None
    """The first pass, if it was made while a cube was written."""
    valuations: dict[str, Valuation] = field(default_factory=dict)

    def __post_init__(self) -> None:
        market = self.market
        self.stated_periods = self.inputs.study.settings.report.return_periods
        self.periods = sorted(set(DEFAULT_RETURN_PERIODS if self.stated_periods is None else self.stated_periods))
        self.pricing = Pricing([(contract, market) for contract in market.contracts.values()])
        self.towers = comparisons.tower_contracts(market)
        self.indicators = [(name, indicator) for name, hazard in market.hazards.items() for indicator in hazard.names]
        self.portfolio = (
            Revaluation(self.job, self.inputs, self.fitted, self.model, self.cubes) if self.model.positions else None
        )

    @property
    def market(self) -> Market:
        return self.model.market

    def simulate(self) -> None:
        self.sources, self.surveyed = self.cubes.of_model(self.model, self.paths, self._first_pass())

    def _first_pass(self) -> Survey:
        surveys: dict[str, Survey] = {
            "prices": self.pricing,
            "towers": Pricing([(one, self.market) for one in self.towers.values()]),
        }
        if self.periods:
            surveys["curves"] = Exceedance(self.market, self.indicators, self.market.contracts)
        if self.portfolio:
            surveys |= self.portfolio.first_surveys(self.paths)
        return Together(surveys)

    def _paths_needed(self, summary: Summary) -> dict[str, float]:
        """For each simulated price that misses its target, the paths that should meet it."""
        needed = {}
        for row, (name, valuation) in enumerate(self.valuations.items()):
            target = self.model.simulation.target(name)
            if target and self.market.contracts[name].method in PATH_METHODS:
                if valuation.std_error > target:
                    needed[name] = 1.1 * self.paths * (valuation.std_error / target) ** 2
                elif valuation.warnings and summary["prices"]["sums"][row, Sum.ATTACHED] < FEWEST_HITS:
                    needed[name] = 4 * self.paths
        return needed

    def price(self) -> Summary:
        simulation = self.model.simulation
        fixed = any(hazard.fixed_paths for hazard in self.market.hazards.values())
        cap = self.paths if fixed else max(simulation.max_paths or min(100 * self.model.paths, MAX_PATHS), self.paths)
        while True:
            summary = self.surveyed or self.cubes.survey(self._first_pass(), self.sources, self.paths, "pricing")
            self.valuations = dict(zip(self.market.contracts, self.pricing.valuations(summary["prices"]), strict=True))
            needed = self._paths_needed(summary)
            if not needed or self.paths >= cap:
                break
            self.paths = int(min(np.ceil(max(needed.values()) / 1000) * 1000, cap))
            self.job.say(f"extending to {self.paths:,} paths for the target error ...")
            self.simulate()
        self.job.facts["paths"] = self.paths
        self._compare()
        for name, valuation in self.valuations.items():
            if (target := simulation.target(name)) and valuation.std_error > target:
                cure = (
                    f" About {needed[name]:,.0f} paths would be needed; raise simulation.max_paths."
                    if name in needed and not fixed
                    else ""
                )
                self.results.warnings.append(
                    f'contract "{name}" misses its target error of {target:g} at the cap: '
                    f"it has {valuation.std_error:.3g}.{cure}"
                )
        self.results.tables["prices"] = price_table(self.valuations)
        self.results.warnings += contract_warnings(self.valuations, self.market)
        tower_sums = summary["towers"]["sums"]
        self._table(
            "towers", comparisons.tower_rows(self.towers, list(tower_sums[:, Sum.LOSS] / self.paths), self.market)
        )
        self._table(
            "bonds", [self._bond(name, one) for name, one in self.market.contracts.items() if isinstance(one, Bond)]
        )
        return summary

    def _table(self, name: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            self.results.tables[name] = pd.DataFrame(rows)

    def _compare(self) -> None:
        """Gives contracts their own method's price, and sets the other method beside it."""
        simulation, rows = self.model.simulation, []
        compared = set(islice(self.market.contracts, comparisons.MOST_COMPARED))
        for name, contract in self.market.contracts.items():
            simulated = self.valuations[name]
            if contract.method not in PATH_METHODS:
                with located(f"contracts.{name}"):
                    self.valuations[name] = without_paths(
                        contract, self.market, simulation.seed, simulation.target(name)
                    )
            if name in compared or contract.method not in PATH_METHODS:
                row, warnings = comparisons.second_opinion(
                    name, contract, self.market, self.valuations[name], simulated
                )
                rows += [row] if row else []
                self.results.warnings += warnings
            if name in compared:
                self.results.diagnostics |= {
                    key: pd.DataFrame(table)
                    for key, table in comparisons.approximations(name, contract, self.market).items()
                }
        self._table("checks", rows)

    def _value(self, contract: Contract) -> Valuation:
        if contract.method not in PATH_METHODS:
            return without_paths(contract, self.market, self.model.simulation.seed)
        survey = Pricing([(contract, self.market)])
        return survey.valuations(self.cubes.survey(survey, self.sources, self.paths, "solving"))[0]

    def _bond(self, name: str, bond: Bond) -> dict[str, Any]:
        row = comparisons.bond_terms(name, bond, self.market, self.valuations[name])
        if bond.quoted_price is not None:
            label = f"solving for the Wang parameter of {name}"
            with located(f"contracts.{name}"), counter(label, self.job.options.progress) as count:

                def value(trial: Bond) -> Valuation:
                    count()
                    return self._value(trial)

                row["implied_wang"], row["implied_wang_std_error"] = comparisons.implied_wang(bond, value)
        return row

    def _tail_indices(self) -> dict[str, float]:
        indices = {
            f"{name}.{indicator}": self.market.hazards[name].tail_index(indicator)
            for name, indicator in self.indicators
        }
        return indices | {name: contract.tail_index(self.market) for name, contract in self.market.contracts.items()}

    def rank(self, first: Summary) -> None:
        curves: dict[CurveKey, Curve] = curves_of(first.get("curves", {}))
        self.results.warnings += [
            f"{subject}: return periods above {curve.size:,}, the number of years simulated, are left out."
            for (subject, _), curve in curves.items()
            if self.stated_periods and max(self.periods) > curve.size
        ]
        wanted = curves_wanted(curves, self.periods)
        surveys: dict[str, Survey] = (
            {"curves": Exceedance(self.market, self.indicators, self.market.contracts, wanted)} if curves else {}
        )
        if self.portfolio:
            surveys |= self.portfolio.second_surveys(first, self.periods)
        second = self.cubes.survey(Together(surveys), self.sources, self.paths, "ranking") if surveys else Summary()
        indices = self._tail_indices()
        rows = [
            (*row[:-1], row[-1] if indices[row[0]] > 1 else np.nan)
            for row in curve_rows(curves, self.periods, second.get("curves", {}))
        ]
        for subject in dict.fromkeys(subject for subject, _ in curves if indices[subject] <= 2):
            consequence = (
                "its mean is infinite, so it has no TVaR"
                if indices[subject] <= 1
                else "its variance is infinite, so its simulated TVaR is unstable and usually too low"
            )
            self.results.warnings.append(f"{subject} has a tail of shape {1 / indices[subject]:.3g}: {consequence}.")
        if self.portfolio:
            rows += self.portfolio.conclude(first, second, self.results)
        self.results.tables["exceedance"] = pd.DataFrame(rows, columns=EXCEEDANCE_COLUMNS)


def prepare(job: Job) -> PricingRun:
    inputs, fitted = read_and_fit(job)
    if not inputs.study.settings.hazards:
        cure = (
            "Use catcube optimize for its programme."
            if inputs.study.settings.programme
            else "Add a [hazards.NAME] table."
        )
        raise InputError(f"the study has no hazard to simulate. {cure}")
    model = Model.of(fitted.document, inputs)
    check_room(job.store, model, model.paths)
    open_ended = inputs.study.settings.uncertainty or model.simulation.target_error
    contracts = len(model.market.contracts) + len(model.positions)
    job.work = np.inf if open_ended else values_drawn(model.samplers.values(), model.paths) * (1 + contracts / 3)
    return PricingRun(job, inputs, fitted, model, fitted.results(inputs), Cubes(job), model.paths)


def price_stages(run: PricingRun) -> None:
    job = run.job
    job.stage("simulate", run.simulate)
    first = job.stage("price", run.price)
    job.stage("exceedance", lambda: run.rank(first))


def run_flow(job: Job) -> Results:
    run = prepare(job)
    price_stages(run)
    if run.inputs.study.settings.uncertainty:
        job.stage("uncertainty", lambda: add_uncertainty(job, run.inputs, run.fitted, run.model, run.results))
    if run.portfolio:
        job.stage("compare", partial(run.portfolio.compare, run.results))
    results = job.stage("write", lambda: job.finish(run.inputs, run.results))
    if run.portfolio:
        run.portfolio.record(results)
    return results
