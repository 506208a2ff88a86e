"""Refitting and repricing, one bootstrap copy or one alternative family to a task."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catcube.data.study.dotted import assigned
from catcube.data.study.drafts import stated_hazard
from catcube.data.study.schema import Document
from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Market
from catcube.engine.errors import InputError
from catcube.engine.fit.alternatives import alternatives
from catcube.engine.fit.catalogue import Catalogue
from catcube.engine.fit.findings import Findings
from catcube.engine.fit.frequency import ArmaBootstrap
from catcube.engine.fit.hazard import fit_hazard
from catcube.engine.fit.margins import Fitted
from catcube.engine.hazards.sampling import stream_key
from catcube.engine.measures.pricing import Pricing
from catcube.engine.measures.valuation import PATH_METHODS, exactly, without_paths


@dataclass(frozen=True)
class Refitting:
    """One fitted hazard, and in `market` the contracts on it."""

    name: str
    fitted: Fitted
    catalogue: Catalogue
    market: Market
    paths: int
    seed: int
    bootstrap: int
    counts: tuple[Floats, float] | None
    arma: ArmaBootstrap | None

    def prices(self, stated: Document, catalogue: Catalogue) -> Floats:
        """By FFT where it applies, else on the same random draws each time. Infinite where no premium exists."""
        document = fit_hazard(self.name, stated, catalogue, self.market.years, Findings()).document
        hazard = stated_hazard(self.name, document)
        market = replace(self.market, hazards={self.name: hazard})
        prices, simulated = np.full(len(market.contracts), np.inf), {}
        for row, contract in enumerate(market.contracts.values()):
            if contract.tail_index(market) <= contract.principle.moments_needed[0]:
                continue
            try:
                own = contract.method not in (*PATH_METHODS, "fft")
                prices[row] = (
                    without_paths(contract, market, self.seed) if own else exactly(contract, market, "fft", 1e-4)
                ).price
            except InputError:
                simulated[row] = contract.model_copy(update={"method": "monte_carlo"})
        if simulated:
            survey = Pricing([(contract, market) for contract in simulated.values()])
            summary = survey.over({self.name: hazard.sampler(self.name, market.years, self.seed)}, 0, self.paths)
            prices[list(simulated)] = [one.price for one in survey.valuations(summary)]
        return prices


def bootstrap_prices(work: Refitting, replicate: int) -> Floats | str:
    """The prices on one resampled catalogue, or why it could not be fitted."""
    generator = np.random.default_rng([int(stream_key(work.seed, work.name)), replicate])
    counts = None
    if work.counts is not None:
        means, size = work.counts
        counts = generator.poisson(means * generator.gamma(size, 1 / size, len(means)))
    try:
        stated, copy = work.fitted.structure, work.catalogue.resampled(generator, counts)
        if work.arma:
            stated = assigned(stated, ["frequency", "rate"], work.arma.rates(work.market.years, generator))
        return work.prices(stated, copy)
    except InputError as error:
        return str(error)


def family_prices(work: Refitting, part: str) -> list[dict[str, Any]]:
    rows = []
    for family, p, aic, stated in alternatives(work.fitted, work.catalogue, part, work.bootstrap):
        try:
            prices = work.prices(stated, work.catalogue)
        except InputError:
            continue  # A tail too heavy to store; the bootstrap interval reports such cases.
        about = {"part": f"{work.name}.{part.removeprefix('indicators.')}", "family": family, "p_value": p, "aic": aic}
        rows += [
            {"contract": name, **about, "price": price}
            for name, price in zip(work.market.contracts, prices, strict=True)
        ]
    return rows
