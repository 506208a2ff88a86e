"""Repricing under other parameters: one set from the posterior, one bootstrap copy or one other family to a task."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from catcube.cluster.blocks import PooledPaths
from catcube.cluster.pool import InProcess
from catcube.data.study.dotted import assigned
from catcube.data.study.hazards import hazard_of
from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.errors import InputError
from catcube.engine.fit.alternatives import alternatives
from catcube.engine.fit.catalogue import Catalogue
from catcube.engine.fit.draws import Draws
from catcube.engine.fit.findings import Findings
from catcube.engine.fit.frequency import ArmaBootstrap, count_model
from catcube.engine.fit.hazard import fit_hazard, with_exposure
from catcube.engine.fit.margins import Document, Fitted
from catcube.engine.hazards.sampling import stream_key
from catcube.engine.measures.portfolio_risk import Book
from catcube.engine.measures.pricing import Pricing
from catcube.engine.measures.valuation import PATH_METHODS, exactly, without_paths


@dataclass(frozen=True)
class Resampler:
    """One fitted hazard, and how to find other parameters for it: among its `draws`, or else by a bootstrap."""

    name: str
    fitted: Fitted
    catalogue: Catalogue
    draws: Draws | None
    counts: tuple[Floats, float] | None = None
    arma: ArmaBootstrap | None = None

    @classmethod
    def by_bootstrap(cls, name: str, fitted: Fitted, catalogue: Catalogue) -> Self:
        frequency, catalogue = fitted.structure["frequency"], with_exposure(catalogue, fitted.document)
        return cls(
            name, fitted, catalogue, None, count_model(frequency, catalogue), ArmaBootstrap.of(frequency, catalogue)
        )

    def refitted(self, stated: Document, catalogue: Catalogue, years: int) -> Document:
        return fit_hazard(self.name, stated, catalogue, years, Findings()).document

    def _copy(self, years: int, random: np.random.Generator) -> Document:
        counts = None
        if self.fitted.structure["frequency"]["model"] == "annual":
            counts = self.catalogue.yearly_counts()
        elif self.counts is not None:
            means, size = self.counts
            counts = random.poisson(means * random.gamma(size, 1 / size, len(means)))
        stated, copy = self.fitted.structure, self.catalogue.resampled(random, counts)
        stated = assigned(stated, ["frequency", "rate"], self.arma.rates(years, random)) if self.arma else stated
        return self.refitted(stated, copy, years)

    def document(self, replicate: int, years: int, seed: int, used: set[str]) -> Document:
        """Beside a posterior, the bodies of the `used` indicators and their copula come from a bootstrap copy."""
        random = np.random.default_rng([int(stream_key(seed, self.name)), replicate])
        if self.draws is None:
            return self._copy(years, random)
        drawn, copy = self.draws.one(replicate), self.catalogue.resampled(random, self.catalogue.yearly_counts())
        stated = drawn | (
            {"dependence": self.fitted.structure["dependence"]} if len(used) > 1 and "dependence" in drawn else {}
        )
        for indicator in used:
            if "body" in (own := self.fitted.structure["indicators"][indicator]):
                stated = assigned(stated, ["indicators", indicator, "body"], own["body"])
        with suppress(InputError):  # A copy may have too few values below a threshold.
            return self.refitted(stated, copy, years) if stated != drawn else drawn
        return drawn


def _without_paths(contract: Contract, market: Market, seed: int) -> float:
    if contract.method not in (*PATH_METHODS, "fft"):
        return without_paths(contract, market, seed).price
    with suppress(InputError):
        if "closed_form" in contract.methods:
            return exactly(contract, market, "closed_form").price
    return exactly(contract, market, "fft", 1e-4).price


@dataclass(frozen=True)
class Refitting:
    """Some fitted hazards, and in `market` the contracts to price on them. Or a `book` to measure."""

    resamplers: Mapping[str, Resampler]
    market: Market
    priced: Mapping[str, Contract]
    paths: int
    seed: int
    bootstrap: int
    book: Book | None = None

    def market_with(self, documents: Mapping[str, Document]) -> Market:
        own = {name: hazard_of(name, stated, self.market.years) for name, stated in documents.items()}
        return replace(self.market, hazards={**self.market.hazards, **own})

    def market_of(self, replicate: int) -> Market:
        contracts = [
            *self.priced.values(),
            *(one.contract for one in (self.book.positions.values() if self.book else ())),
        ]
        used = {
            name: {key for one in contracts if name in one.hazards for key in one.indicators_used(name)}
            for name in self.resamplers
        }
        years = self.market.years
        return self.market_with(
            {name: one.document(replicate, years, self.seed, used[name]) for name, one in self.resamplers.items()}
        )

    def paths_of(self, market: Market, hazards: set[str]) -> PooledPaths:
        """On the same random draws each time."""
        samplers = {name: market.hazards[name].sampler(name, market.years, self.seed) for name in hazards}
        return PooledPaths(InProcess(), samplers, self.paths, self.seed)

    def prices(self, market: Market) -> Floats:
        """Without paths where that can be done. Infinite where no premium exists."""
        prices, simulated = np.full(len(self.priced), np.inf), {}
        for row, contract in enumerate(self.priced.values()):
            if (index := contract.tail_index(market)) < np.inf and index <= contract.principle(market).moments_needed[
                0
            ]:
                continue
            try:
                prices[row] = _without_paths(contract, market, self.seed)
            except InputError:
                simulated[row] = contract.model_copy(update={"method": "monte_carlo"})
        if simulated:
            survey = Pricing([(contract, market) for contract in simulated.values()])
            found = survey.valuations(self.paths_of(market, survey.hazards).ask(survey))
            prices[list(simulated)] = [one.price for one in found]
        return prices


def replicate_figures(work: Refitting, replicate: int) -> Floats | str:
    """The prices under one other set of parameters, or the book's measures; or why there are none."""
    try:
        market = work.market_of(replicate)
        if work.book is None:
            return work.prices(market)
        book = replace(work.book, market=market)
        return book.rough_measures(work.paths_of(market, book.survey.hazards))
    except InputError as error:
        return str(error)


def family_prices(work: Refitting, varied: tuple[str, str]) -> list[dict[str, Any]]:
    (hazard, part), rows = varied, []
    own = work.resamplers[hazard]
    for family, p, aic, stated in alternatives(own.fitted, own.catalogue, part, work.bootstrap):
        try:
            prices = work.prices(work.market_with({hazard: own.refitted(stated, own.catalogue, work.market.years)}))
        except InputError:
            continue  # A tail too heavy to store; the interval reports such cases.
        about = {"part": f"{hazard}.{part.removeprefix('indicators.')}", "family": family, "p_value": p, "aic": aic}
        rows += [{"contract": name, **about, "price": price} for name, price in zip(work.priced, prices, strict=True)]
    return rows
