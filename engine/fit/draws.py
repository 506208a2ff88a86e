"""Sets of a fitted hazard's parameters, drawn from their posterior."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError, located
from catcube.engine.fit.catalogue import Catalogue, Covariates
from catcube.engine.fit.findings import Findings, generator
from catcube.engine.fit.frequency import ArmaBootstrap, count_estimate, dispersion_test, years_before
from catcube.engine.fit.hazard import with_exposure
from catcube.engine.fit.margins import Document, Fitted, estimate_of, unfloored
from catcube.engine.fit.posterior import POINTS, Posterior
from catcube.engine.hazards import effects

Place = tuple[str, ...]
"""The keys that lead to a parameter in a hazard's table."""
_MOST_ARMA_FITS = 200


def placed(document: Document, values: dict[Place, Any]) -> Document:
    """A copy of a hazard's table with these values put in."""
    copy = dict(document)
    for key in {place[0] for place in values}:
        own = {place[1:]: value for place, value in values.items() if place[0] == key}
        copy[key] = own[()] if () in own else placed(copy[key], own)
    return copy


def _share(part: float, whole: float, size: int, random: np.random.Generator) -> Floats:
    """Under Jeffreys's prior."""
    return special.betaincinv(part + 0.5, whole - part + 0.5, random.permutation((np.arange(size) + 0.5) / size))


@dataclass(frozen=True)
class _Drawing:
    name: str
    fitted: Fitted
    catalogue: Catalogue
    size: int
    random: np.random.Generator
    findings: Findings

    @property
    def _points(self) -> int:
        return max(POINTS, 1 << (self.size - 1).bit_length())

    def margin(self, indicator: str) -> Iterator[tuple[Place, Floats]]:
        stated, document = (one["indicators"][indicator] for one in (self.fitted.structure, self.fitted.document))
        recorded, place, spliced = (
            self.catalogue.recorded(indicator),
            ("indicators", indicator),
            stated["model"] == "spliced",
        )
        law, plain = document["tail"] if spliced else document, dict[str, Floats]()
        if not spliced or stated["tail"].keys() < law.keys() or "depends_on" in stated:
            estimate = estimate_of(stated, recorded)[1]
            is_tail = law.get("model", "gpd") in ("gpd", "gev")
            posterior = Posterior.of(estimate, stated.get("prior", {}), is_tail, self._points)
            self.findings.add(f"{self.name}.{indicator}", "posterior", posterior.rows())
            plain, found = effects.split(posterior.drawn(self.size, self.random))
            yield from (((*place, *["tail"] * spliced, name), one) for name, one in plain.items())
            yield from (
                ((*place, "effects", name, key), one) for name, own in found.items() for key, one in own.items()
            )
        known = len(recorded.values)
        if spliced and "tail_probability" not in stated and document["tail_probability"] < 1:
            above = np.sum(recorded.values > document["threshold"])
            odds = special.logit(_share(above, known, self.size, self.random))
            if recorded.floors is not None:
                tails = (law | {name: one[k] for name, one in plain.items()} for k in range(self.size))
                odds += special.logit([unfloored(recorded, document["threshold"], one)[1] for one in tails])
                odds -= special.logit(above / known)
            yield (*place, "tail_probability"), special.expit(odds)
        if document.get("zero_probability") and "zero_probability" not in stated:
            yield (*place, "zero_probability"), _share(np.sum(recorded.values == 0), known, self.size, self.random)

    def _arma(self, arma: ArmaBootstrap, years: int) -> Floats:
        rates = []
        for _ in range(min(self.size, _MOST_ARMA_FITS)):
            with suppress(InputError):  # A forecast below zero.
                rates.append(arma.rates(years, self.random))
        if not rates:
            raise InputError('no refitted ARMA model forecasts a positive rate. Use forecast = "constant" or "trend".')
        return np.array(rates)[np.arange(self.size) % len(rates)]

    def frequency(self, years: int) -> Iterator[tuple[Place, Floats]]:
        stated, catalogue = self.fitted.structure["frequency"], with_exposure(self.catalogue, self.fitted.document)
        if arma := ArmaBootstrap.of(stated, catalogue):
            yield ("frequency", "rate"), self._arma(arma, years)
            return
        if stated["model"] == "annual" or isinstance(stated.get("rate"), list):
            return
        ahead = None
        if stated.get("forecast") == "trend" and catalogue.period:
            time = np.arange(len(catalogue.exposure), dtype=float) - (len(catalogue.exposure) - 1) / 2
            ahead = time[-1] + 1 + years_before(stated, catalogue.period[1]) + np.arange(years)
            stated, catalogue = (
                stated | {"depends_on": ["time"]},
                replace(catalogue, covariates=Covariates({}, {"time": time})),
            )
        estimate, means = count_estimate(stated, catalogue, checked=ahead is None)
        if stated["model"] == "poisson" and (counts := catalogue.yearly_counts()) is not None:
            # Counts that vary more than Poisson ones say that much less of their rate.
            test, whole = dispersion_test(counts, means(estimate.values)), estimate.log_likelihood_at
            if test["p_value"] < 0.05:
                estimate = replace(estimate, log_likelihood_at=lambda p: whole(p) / test["statistic"])
        posterior = Posterior.of(estimate, stated.get("prior", {}), points=self._points)
        self.findings.add(self.name, "posterior", posterior.rows())
        plain, found = effects.split(posterior.drawn(self.size, self.random))
        if ahead is not None and "rate" in plain:
            plain["rate"], found = plain["rate"][:, None] * np.exp(found["rate"]["time"][:, None] * ahead), {}
        yield from ((("frequency", name), one) for name, one in plain.items())
        yield from ((("frequency", "effects", key), one) for key, one in found.get("rate", {}).items())


@dataclass(frozen=True)
class Draws:
    """A fitted hazard's table, and the parameters that differ among its sets. A copula and a body do not."""

    document: Document
    values: dict[Place, Floats]

    @classmethod
    def of(
        cls,
        name: str,
        fitted: Fitted,
        to_fit: list[str],
        catalogue: Catalogue,
        years: int,
        size: int,
        findings: Findings,
    ) -> Self:
        values: dict[Place, Floats]
        drawing, values = (
            _Drawing(name, fitted, catalogue, size, generator(len(name) + sum(name.encode())), findings),
            {},
        )
        for part in to_fit:
            with located(f"hazards.{name}.{part}"):
                if part.startswith("indicators."):
                    values |= dict(drawing.margin(part.removeprefix("indicators.")))
                elif part == "frequency":
                    values |= dict(drawing.frequency(years))
        draws, rate = cls(fitted.document, values), ("frequency", "rate")
        if catalogue.floors and rate in values:
            # Under another margin, another share of the events went unrecorded.
            seen = np.array([with_exposure(catalogue, draws.one(k)).full_years for k in range(size)])
            values[rate] = (values[rate].T * with_exposure(catalogue, fitted.document).exposure.sum() / seen).T
        return draws

    def one(self, index: int) -> Document:
        return placed(self.document, {place: one[index].tolist() for place, one in self.values.items()})
