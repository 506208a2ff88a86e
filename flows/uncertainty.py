"""How sure is the price? The interval due to the parameters, and the spread across families."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from catcube.cluster.refits import Refitting, Resampler, family_prices, replicate_figures
from catcube.data.results import Results
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.data.study.schema import Uncertainty
from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.errors import InputError
from catcube.engine.measures.intervals import interval, lopsided
from catcube.engine.measures.portfolio_risk import MEASURES, Book, ValuedBook
from catcube.flows.fitting import FittedStudy
from catcube.flows.job import Job


def with_fixed_terms(contract: Contract, market: Market) -> Contract:
    """An attachment stated as a quantile is an amount once the bond is issued; it must not move with the refit."""
    if isinstance(contract, MultiTriggerBond):
        return contract.model_copy(update={"attachments": contract.levels(market)})
    return contract


@dataclass(frozen=True)
class Doubt:
    """A study's fitted hazards, ready to be given other parameters."""

    job: Job
    inputs: Inputs
    fitted: FittedStudy
    model: Model
    settings: Uncertainty

    @cached_property
    def _resamplers(self) -> dict[str, Resampler]:
        found = {}
        for name in (name for name, parts in self.inputs.study.to_fit.items() if parts):
            own = name, self.fitted.hazards[name], self.inputs.catalogues[name]
            if self.settings.method == "bootstrap":
                found[name] = Resampler.by_bootstrap(*own)
            else:
                found[name] = Resampler(*own, self.fitted.draws(name, self.inputs, self.settings.replicates))
        return found

    def _work(self, hazards: set[str], priced: Mapping[str, Contract], book: Book | None = None) -> Refitting:
        model = self.model
        paths = model.paths if any(model.market.hazards[name].fixed_paths for name in hazards) else self.settings.paths
        if book and not model.is_fixed:
            paths = max(paths, round(20 * book.return_period))
        own = {name: one for name, one in self._resamplers.items() if name in hazards}
        return Refitting(own, model.market, priced, paths, model.simulation.seed, self.fitted.findings.bootstrap, book)

    def refittings(self) -> Iterator[Refitting]:
        """Contracts that rest on the same fitted hazards share each set of parameters."""
        market, groups = self.model.market, dict[tuple[str, ...], dict[str, Contract]]()
        for key, contract in market.contracts.items():
            if names := tuple(name for name in contract.hazards if name in self._resamplers):
                groups.setdefault(names, {})[key] = with_fixed_terms(contract, market)
        return (self._work({name for one in own.values() for name in one.hazards}, own) for own in groups.values())

    def of_book(self, book: Book) -> Refitting | None:
        fixed = {
            name: replace(one, contract=with_fixed_terms(one.contract, book.market))
            for name, one in book.positions.items()
        }
        return (
            work if (work := self._work(book.survey.hazards, {}, replace(book, positions=fixed))).resamplers else None
        )

    def figures(self, work: Refitting, warnings: list[str]) -> Floats:
        """Replicate × figure."""
        name, size = " and ".join(work.resamplers), self.settings.replicates
        found = list(self.job.pool.map(replicate_figures, work, range(size), f"other parameters for {name}", size))
        if failures := [one for one in found if isinstance(one, str)]:
            what = "bootstrap catalogues" if self.settings.method == "bootstrap" else "sets of parameters"
            message = f"{len(failures)} of {size} {what} of {name} could not be fitted or priced"
            if len(failures) > size / 2:
                raise InputError(f"uncertainty: {message}. The first: {failures[0]}")
            warnings.append(f"{message} and are left out, so the interval is too narrow. The first: {failures[0]}")
        return np.array([one for one in found if not isinstance(one, str)])

    def families(self, work: Refitting) -> list[dict[str, object]]:
        to_fit, label = self.inputs.study.to_fit, f"other families for {' and '.join(work.resamplers)}"
        parts = [(one, part) for one in work.resamplers for part in to_fit[one] if part != "frequency"]
        varied = parts if self.settings.families else []
        return [row for rows in self.job.pool.map(family_prices, work, varied, label, len(varied)) for row in rows]


def _of_prices(doubt: Doubt, results: Results) -> None:
    rows, families, own = [], [], results.prices
    for work in doubt.refittings():
        refitted = any(
            one.draws is None or one.fitted.structure["frequency"].get("forecast") == "arma"
            for one in work.resamplers.values()
        )
        for name, prices in zip(work.priced, doubt.figures(work, results.warnings).T, strict=True):
            rows.append({"contract": name, **interval(prices, doubt.settings.level), "replicates": len(prices)})
            results.diagnostics[name, "bootstrap"] = pd.DataFrame({"price": prices})
            results.warnings += lopsided(name, own["price"][name], own["std_error"][name], prices) * refitted
            if np.isinf(prices).any():
                results.warnings.append(
                    f'contract "{name}" has no finite premium in {np.isinf(prices).sum()} of {len(prices)} '
                    f"{doubt.settings.method} fits. Give it a limit."
                )
        families += doubt.families(work)
    if not rows:
        return
    table = results.tables["prices"][["contract", "price", "std_error"]].merge(pd.DataFrame(rows))
    if families:
        results.tables["families"] = pd.DataFrame(families)
        spreads = results.tables["families"].groupby("contract")["price"].agg(family_lower="min", family_upper="max")
        table = table.join(spreads, on="contract")
    results.tables["uncertainty"] = table


def add_uncertainty(doubt: Doubt, valued: ValuedBook | None, results: Results) -> None:
    _of_prices(doubt, results)
    if valued and (work := doubt.of_book(valued.book)):
        columns = zip(MEASURES, doubt.figures(work, results.warnings).T, strict=True)
        # Quotes fix a value whatever the parameters are.
        rows = {
            name: interval(one, doubt.settings.level)
            for name, one in columns
            if name != "value" or not valued.marks.marks
        }
        results.tables["portfolio"] = results.tables["portfolio"].join(pd.DataFrame(rows).T, on="measure")
    elif "uncertainty" not in results.tables:
        results.warnings.append(
            "uncertainty: no contract is on a hazard that is fitted to a catalogue, so there is nothing to bootstrap."
        )
    results.diagnostics |= {
        key: pd.DataFrame(one) for key, one in doubt.fitted.findings.tables.items() if key[1] == "posterior"
    }
    doubt.job.facts |= {"uncertainty_level": doubt.settings.level, "uncertainty_method": doubt.settings.method}
