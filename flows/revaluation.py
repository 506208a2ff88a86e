"""Revaluing a portfolio, and explaining the change since the revaluation before."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from catcube.data import revaluations
from catcube.data.cubes.layout import Layout
from catcube.data.cubes.stored import StoredCube
from catcube.data.results import PRICE_COLUMNS, Results
from catcube.data.study.drafts import rates_model
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model, check_contract, rates_of
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.errors import CatcubeError, CubeError, InputError, located
from catcube.engine.hazards.block import Source
from catcube.engine.measures.portfolio import GROSS, NET, PortfolioSurvey, SecondPass, tvar_shares
from catcube.engine.measures.slips import likely_slips
from catcube.engine.measures.survey import Pricing, Summary, Survey, curve_rows, curves_of, curves_wanted
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, without_paths
from catcube.flows.cubes import Cubes
from catcube.flows.fitting import FittedStudy
from catcube.flows.job import Job

_FEWEST_TAIL_PATHS = 50


def _prices(survey: Pricing, summary: Summary, seed: int) -> list[Valuation]:
    return [
        simulated if contract.method in PATH_METHODS else without_paths(contract, market, seed)
        for (contract, market), simulated in zip(survey.items, survey.valuations(summary), strict=True)
    ]


@dataclass
class Revaluation:
    job: Job
    inputs: Inputs
    fitted: FittedStudy
    model: Model
    cubes: Cubes
    paths: int = 0
    valuations: list[Valuation] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings, market = self.inputs.study.settings.portfolio, self.model.market
        assert settings is not None
        self.as_of = self.job.options.as_of or settings.as_of or datetime.date.today()
        self.level, self.horizon = settings.level, settings.horizon or 1
        self.positions = list(self.model.positions.values())
        self.contracts = [position.contract for position in self.positions]
        self.weights = np.array([position.value_weight for position in self.positions])
        if self.horizon > market.years:
            raise InputError(
                f"portfolio.horizon is {self.horizon} years but the cube has {market.years}. Raise simulation.years."
            )
        if 1 / (1 - self.level) > self.model.paths:
            raise InputError(f"portfolio.level = {self.level:g} needs more than {1 / (1 - self.level):,.0f} paths.")
        if settings.horizon is None and (longest := max(contract.years for contract in self.contracts)) > 1:
            self.job.warnings.append(
                f"the portfolio's losses, VaR and TVaR cover the first year, but positions run for up to {longest}. "
                "State portfolio.horizon to choose."
            )
        self.survey = PortfolioSurvey(self.positions, market, self.horizon)
        self.before = self.job.store and revaluations.latest(self.job.store, self.inputs.study.name, self.as_of)
        self.layouts = {name: Layout.of(market.hazards[name], sampler) for name, sampler in self.model.samplers.items()}
        self.rates = rates_model(self.fitted.document["rates"]) if "rates" in self.fitted.document else None

    def _with_old_rates(self) -> Pricing:
        market = replace(self.model.market, rates=rates_of((self.before or {}).get("rates")))
        return Pricing([(contract, market) for contract in self.contracts])

    def first_surveys(self, paths: int) -> dict[str, Survey]:
        self.paths = paths
        changed = self.before and self.before["rates"] != self.rates
        return {"portfolio": self.survey} | ({"old rates": self._with_old_rates()} if changed else {})

    def second_surveys(self, first: Summary, periods: list[float]) -> dict[str, Survey]:
        seed = self.model.simulation.seed
        with located("portfolio"):
            self.valuations = _prices(
                Pricing([(one, self.model.market) for one in self.contracts]), first["portfolio"], seed
            )
        self.old_rate_valuations = (
            _prices(self._with_old_rates(), first["old rates"], seed) if "old rates" in first else self.valuations
        )
        self.periods, self.curves = periods, curves_of(first["portfolio"])
        tail = 1 / (1 - self.level)
        wanted = curves_wanted(self.curves, [*periods, tail])
        found = SecondPass(self.curves[NET, "aggregate"].boundary(tail), [one.influence for one in self.valuations])
        return {"portfolio": replace(self.survey, curves=wanted, second=found)}

    def _values(self, valuations: list[Valuation]) -> Any:
        return self.weights * [one.price for one in valuations]

    def _error(self, total: float, squares: float) -> float:
        """Of a mean over paths. For a table with samples it is an upper bound, as if they all agreed."""
        clusters = self.paths / max(self.model.market.hazards[name].cluster_paths for name in self.survey.hazards)
        return float(np.sqrt(max(squares / self.paths - (total / self.paths) ** 2, 0) / max(clusters - 1, 1)))

    def conclude(self, first: Summary, second: Summary, results: Results) -> list[tuple[str, str, float, float, float]]:
        """Adds the portfolio's tables, and returns its rows of the exceedance table."""
        found, index = second["portfolio"], min(contract.tail_index(self.model.market) for contract in self.contracts)
        tail = {
            subject: self.curves[subject, "aggregate"].point(
                1 / (1 - self.level), found.get(("curve", subject, "aggregate"))
            )
            for subject in (GROSS, NET)
        }
        # Sobol prices have draws of their own; adding their errors allows for any correlation among them.
        apart = sum(
            abs(w) * one.std_error
            for w, one in zip(self.weights, self.valuations, strict=True)
            if one.method == "sobol"
        )
        if any(np.isnan(one.std_error) for one in self.valuations if one.method in PATH_METHODS):
            apart = np.nan
        measures = [("value", self._values(self.valuations).sum(), np.hypot(self._error(*found["scores"]), apart))]
        widen = np.sqrt(max(self.model.market.hazards[name].cluster_paths for name in self.survey.hazards))
        for (subject, point), (total, squares) in zip(tail.items(), first["portfolio"]["moments"], strict=True):
            side, valid = "gross" if subject == GROSS else "net", 1 if index > 2 else np.nan
            measures += [
                (f"expected_loss_{side}", total / self.paths, valid * self._error(total, squares)),
                (f"var_{side}", point.loss, widen * point.loss_error),
                (f"tvar_{side}", point.tvar, valid * widen * point.tvar_error),
            ]
        results.tables["portfolio"] = pd.DataFrame(measures, columns=["measure", "value", "std_error"])
        results.tables["positions"] = pd.DataFrame(
            {
                "position": list(self.model.positions),
                "type": [contract.type for contract in self.contracts],
                "side": ["ceded" if position.ceded else "held" for position in self.positions],
                "quantity": [position.quantity for position in self.positions],
                **{column: [getattr(one, column) for one in self.valuations] for column in PRICE_COLUMNS[1:]},
                "value": self._values(self.valuations),
                "horizon_loss": first["portfolio"]["losses"] / self.paths,
                "tvar_share": tvar_shares(found["tail"], tail[NET].tvar, tail[NET].tail_count),
            }
        )
        self._warn(results, tail[NET].tail_count, index)
        self.job.facts |= {"as_of": self.as_of.isoformat(), "portfolio": {"level": self.level, "horizon": self.horizon}}
        return curve_rows(self.curves, self.periods, found)

    def _warn(self, results: Results, tail_paths: int, index: float) -> None:
        doubtful = [
            (name, warning)
            for name, contract, one in zip(self.model.positions, self.contracts, self.valuations, strict=True)
            for warning in (*likely_slips(contract, self.model.market), *one.warnings)[:1]
        ]
        results.warnings += [f'position "{name}" {warning}' for name, warning in doubtful[:5]]
        if len(doubtful) > 5:
            results.warnings.append(
                f"{len(doubtful) - 5} more positions have such warnings; see attachment_probability in positions.csv."
            )
        if tail_paths < _FEWEST_TAIL_PATHS:
            results.warnings.append(
                f"the portfolio's TVaR rests on {tail_paths} paths, too few for its error to mean anything."
            )
        if index <= 2:
            results.warnings.append(
                "an unlimited position has infinite variance, "
                "so the portfolio's expected loss and TVaR are usually too low."
            )

    def _old_source(self, name: str, before: Mapping[str, Any]) -> tuple[StoredCube, Source]:
        assert self.job.store is not None
        layout = Layout.from_attributes(before["hazards"][name], "the revaluation before")
        cube = StoredCube(self.job.store / layout.name, layout)
        try:
            stored = cube.complete_paths() >= before["paths"]
        except CubeError:
            stored = False
        return cube, cube if stored else cube.sampler()

    def _on_old_hazards(self, before: Mapping[str, Any]) -> tuple[Any, Any]:
        """Today's positions on the hazards of before: with the rates of before, and with today's."""
        old_rates, new_rates = self._values(self.old_rate_valuations), self._values(self.valuations)
        for name, layout in self.layouts.items():
            if name not in before["hazards"] or (before["hazards"][name], before["paths"]) == (
                layout.attributes,
                self.paths,
            ):
                continue
            cube, source = self._old_source(name, before)
            market = replace(self.model.market, hazards={name: cube.hazard()}, years=cube.layout.years)
            rows = [
                row
                for row, contract in enumerate(self.contracts)
                if contract.hazard == name and _fits(contract, market)
            ]
            markets = (replace(market, rates=rates_of(before["rates"])), market)
            survey = Pricing([(self.contracts[row], one) for one in markets for row in rows])
            summary = self.cubes.survey(survey, {name: source}, before["paths"], "repricing as before")
            prices = np.reshape([one.price for one in _prices(survey, summary, cube.layout.seed)], (2, -1))
            old_rates[rows], new_rates[rows] = self.weights[rows] * prices
        return old_rates, new_rates

    def compare(self, results: Results) -> None:
        """Changes one thing at a time, in this order: positions, rates, hazard model."""
        if not self.before:
            return
        if (origin := self.before["study"]) != self.inputs.study.origin:
            results.warnings.append(
                f'the revaluation before was of another study called "{self.inputs.study.name}", at {origin}. '
                "If that is another portfolio or a what-if, give each study a name of its own."
            )
        value = self._values(self.valuations).sum()
        try:
            old_rates, new_rates = (values.sum() for values in self._on_old_hazards(self.before))
        except CubeError as error:
            results.warnings.append(f"the change in value cannot be split, because the cube of before is gone: {error}")
            old_rates = new_rates = np.nan
        steps = {
            "value before": self.before["value"],
            "positions": old_rates - self.before["value"],
            "rates": new_rates - old_rates,
            "hazard model": value - new_rates,
            "value now": value,
        }
        results.tables["revaluation"] = pd.DataFrame({"step": list(steps), "amount": list(steps.values())})
        self.job.facts["previous_as_of"] = self.before["as_of"]

    def record(self, results: Results) -> None:
        """Only once the results are out, so that a failed run is never the one before."""
        if self.job.store is None:
            return
        values = self._values(self.valuations)
        positions = {
            name: {
                "contract": position.contract.document(),
                "quantity": position.quantity,
                "ceded": position.ceded,
                "value": value,
            }
            for (name, position), value in zip(self.model.positions.items(), values, strict=True)
        }
        record = {"as_of": self.as_of.isoformat(), "value": values.sum(), "paths": self.paths, "rates": self.rates}
        record |= {
            "study": self.inputs.study.origin,
            "inputs": self.inputs.hashes,
            "hazards": {name: one.attributes for name, one in self.layouts.items()},
            "positions": positions,
        }
        try:
            revaluations.save(self.job.store, self.inputs.study.name, record)
        except CatcubeError as error:
            results.warnings.append(f"the revaluation was not recorded: {error}")


def _fits(contract: Contract, market: Market) -> bool:
    """A position that the old hazard could not price counts as new, at today's hazard."""
    try:
        check_contract(contract.named(market.hazards), market)
    except InputError:
        return False
    return True
