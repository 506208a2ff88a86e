"""How sure is the price? The interval due to the parameters, and the spread across families."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catcube.cluster.refits import Refitting, Resampler, bootstrap_prices, family_prices
from catcube.data.results import Results
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.errors import InputError
from catcube.flows.fitting import FittedStudy
from catcube.flows.job import Job

_FFT_SLACK = 1e-3


def _with_fixed_terms(contract: Contract, market: Market) -> Contract:
    """An attachment stated as a quantile is an amount once the bond is issued; it must not move with the refit."""
    return (
        contract.model_copy(update={"attachments": contract.levels(market)})
        if isinstance(contract, MultiTriggerBond)
        else contract
    )


def _lopsided(row: Mapping[Any, Any], prices: Floats) -> list[str]:
    """Refits fall to one side where the estimator is biased, as it is for a very persistent ARMA."""
    slack = 2 * np.nan_to_num(row["std_error"]) + _FFT_SLACK * abs(row["price"])
    shares = {"below": np.mean(prices < row["price"] - slack), "above": np.mean(prices > row["price"] + slack)}
    return [
        f'contract "{row["contract"]}" has {share:.0%} of its bootstrap prices {side} its own, so the fit is biased '
        "and the interval may be misplaced. Trust its width more than its ends."
        for side, share in shares.items()
        if share > max(0.7, 0.5 + 2 / np.sqrt(len(prices)))
    ]


def _refittings(inputs: Inputs, fitted: FittedStudy, model: Model, paths: int) -> Iterator[Refitting]:
    """Contracts that rest on the same fitted hazards share each refit."""
    market, groups = model.market, dict[tuple[str, ...], dict[str, Contract]]()
    for key, contract in market.contracts.items():
        if names := tuple(name for name in contract.hazards if inputs.study.to_fit[name]):
            groups.setdefault(names, {})[key] = _with_fixed_terms(contract, market)
    for names, contracts in groups.items():
        hazards = {name: market.hazards[name] for one in contracts.values() for name in one.hazards}
        yield Refitting(
            {name: Resampler.of(fitted.hazards[name], inputs.catalogues[name]) for name in names},
            replace(market, hazards=hazards, contracts=contracts),
            model.paths if any(hazard.fixed_paths for hazard in hazards.values()) else paths,
            model.simulation.seed,
            fitted.findings.bootstrap,
        )


def add_uncertainty(job: Job, inputs: Inputs, fitted: FittedStudy, model: Model, results: Results) -> None:
    settings = inputs.study.settings.uncertainty
    assert settings is not None
    intervals, families, draws = [], [], {}
    for work in _refittings(inputs, fitted, model, settings.paths):
        name, contracts = " and ".join(work.resamplers), work.market.contracts
        found = list(
            job.pool.map(
                bootstrap_prices, work, range(settings.replicates), f"bootstrapping {name}", settings.replicates
            )
        )
        failures, prices = (
            [one for one in found if isinstance(one, str)],
            np.array([one for one in found if not isinstance(one, str)]),
        )
        if failures:
            message = f"{len(failures)} of {settings.replicates} bootstrap catalogues of {name} could not be fitted"
            if len(failures) > settings.replicates / 2:
                raise InputError(f"uncertainty: {message}. The first: {failures[0]}")
            results.warnings.append(
                f"{message} and are left out, so the interval is too narrow. The first: {failures[0]}"
            )
        tail = (1 - settings.level) / 2
        for contract, column in zip(contracts, prices.T, strict=True):
            lower, upper = np.quantile(column, [tail, 1 - tail], method="inverted_cdf")
            spread = column.std(ddof=1) if np.isfinite(column).all() else np.inf
            intervals.append(
                {
                    "contract": contract,
                    "parameter_lower": lower,
                    "parameter_upper": upper,
                    "parameter_std": spread,
                    "replicates": len(column),
                }
            )
            draws[contract, "bootstrap"] = pd.DataFrame({"price": column})
            if np.isinf(spread):
                results.warnings.append(
                    f'contract "{contract}" has no finite premium in {np.isinf(column).sum()} of {len(column)} '
                    "bootstrap fits. Give it a limit."
                )
        parts = [(one, part) for one in work.resamplers for part in inputs.study.to_fit[one] if part != "frequency"]
        varied = parts if settings.families else []
        families += [
            row
            for rows in job.pool.map(family_prices, work, varied, f"other families for {name}", len(varied))
            for row in rows
        ]
    if not intervals:
        results.warnings.append(
            "uncertainty: no contract is on a hazard that is fitted to a catalogue, so there is nothing to bootstrap."
        )
        return
    table = results.tables["prices"][["contract", "price", "std_error"]].merge(pd.DataFrame(intervals))
    for row in table.to_dict("records"):
        results.warnings += _lopsided(row, draws[row["contract"], "bootstrap"]["price"].to_numpy())
    if families:
        results.tables["families"] = pd.DataFrame(families)
        spreads = results.tables["families"].groupby("contract")["price"].agg(family_lower="min", family_upper="max")
        table = table.join(spreads, on="contract")
    results.tables["uncertainty"] = table
    results.diagnostics |= draws
    job.facts["uncertainty_level"] = settings.level
