"""Refitting and repricing, one bootstrap copy or one alternative family to a task."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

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
from catcube.engine.fit.frequency import ArmaBootstrap, count_model
from catcube.engine.fit.hazard import fit_hazard, with_exposure
from catcube.engine.fit.margins import Fitted
from catcube.engine.hazards.sampling import stream_key
from catcube.engine.measures.pricing import Pricing
from catcube.engine.measures.valuation import PATH_METHODS, exactly, without_paths


@dataclass(frozen=True)
class Resampler:
    """One fitted hazard, and how to draw a bootstrap copy of its catalogue."""

    fitted: Fitted
    catalogue: Catalogue
    counts: tuple[Floats, float] | None
    arma: ArmaBootstrap | None

    @classmethod
    def of(cls, fitted: Fitted, catalogue: Catalogue) -> Self:
        frequency, catalogue = fitted.structure["frequency"], with_exposure(catalogue, fitted.document)
        return cls(fitted, catalogue, count_model(frequency, catalogue), ArmaBootstrap.of(frequency, catalogue))

    def draw(self, years: int, generator: np.random.Generator) -> tuple[Document, Catalogue]:
        counts = None
        if self.fitted.structure["frequency"]["model"] == "annual":
            counts = self.catalogue.yearly_counts()
        elif self.counts is not None:
            means, size = self.counts
            counts = generator.poisson(means * generator.gamma(size, 1 / size, len(means)))
        stated, copy = self.fitted.structure, self.catalogue.resampled(generator, counts)
        return assigned(stated, ["frequency", "rate"], self.arma.rates(years, generator)) if self.arma else stated, copy


@dataclass(frozen=True)
class Refitting:
    """Some fitted hazards, and in `market` the contracts on just those, with any other hazards that they need."""

    resamplers: Mapping[str, Resampler]
    market: Market
    paths: int
    seed: int
    bootstrap: int

    def prices(self, refitted: Mapping[str, tuple[Document, Catalogue]]) -> Floats:
        """By FFT where it applies, else on the same random draws each time. Infinite where no premium exists."""
        hazards = dict(self.market.hazards)
        for name, (stated, catalogue) in refitted.items():
            hazards[name] = stated_hazard(
                name, fit_hazard(name, stated, catalogue, self.market.years, Findings()).document
            )
        market = replace(self.market, hazards=hazards)
        prices, simulated = np.full(len(market.contracts), np.inf), {}
        for row, contract in enumerate(market.contracts.values()):
            if contract.tail_index(market) <= contract.principle(market).moments_needed[0]:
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
            samplers = {name: hazards[name].sampler(name, market.years, self.seed) for name in survey.hazards}
            summary = survey.over(samplers, 0, self.paths)
            prices[list(simulated)] = [one.price for one in survey.valuations(summary)]
        return prices


def bootstrap_prices(work: Refitting, replicate: int) -> Floats | str:
    """The prices on one resampled catalogue, or why it could not be fitted."""
    try:
        return work.prices(
            {
                name: one.draw(work.market.years, np.random.default_rng([int(stream_key(work.seed, name)), replicate]))
                for name, one in work.resamplers.items()
            }
        )
    except InputError as error:
        return str(error)


def family_prices(work: Refitting, varied: tuple[str, str]) -> list[dict[str, Any]]:
    (hazard, part), rows = varied, []
    own = work.resamplers[hazard]
    for family, p, aic, stated in alternatives(own.fitted, own.catalogue, part, work.bootstrap):
        try:
            prices = work.prices({hazard: (stated, own.catalogue)})
        except InputError:
            continue  # A tail too heavy to store; the bootstrap interval reports such cases.
        about = {"part": f"{hazard}.{part.removeprefix('indicators.')}", "family": family, "p_value": p, "aic": aic}
        rows += [
            {"contract": name, **about, "price": price}
            for name, price in zip(work.market.contracts, prices, strict=True)
        ]
    return rows
