"""Fitting one parametric family to amounts that may be rounded or cut off, and testing the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.errors import InputError
from catcube.engine.fit.findings import generator, p_value
from catcube.engine.fit.likelihood import Estimate, Parameters
from catcube.engine.fit.rounding import Rounding
from catcube.engine.hazards import effects
from catcube.engine.hazards.margins import FAMILIES
from catcube.engine.hazards.margins.parametric import Parametric
from catcube.engine.kernels.gpd_fit import fit_gpd_rows

FEWEST_VALUES = 10
MOST_BOOTSTRAPPED = 20_000
_COARSE, _COARSE_TO_SPREAD, _COARSE_IN_A_TAIL = 0.01, 0.15, 0.03
"""Rounding changes a fit once it passes these shares of the median, the standard deviation and the median excess."""


def _start(model: str, x: Floats) -> Parameters:
    low, middle, high = np.quantile(x, [0.25, 0.5, 0.75])
    if model == "gev":
        return {"location": middle, "scale": (high - low + x.std()) / 2, "shape": 0.0}
    logs = np.log(x)
    starts: dict[str, Parameters] = {
        "exponential": {"scale": x.mean()},
        "gamma": {"shape": (shape := 0.5 / max(np.log(x.mean()) - logs.mean(), 1e-9)), "scale": x.mean() / shape},
        "lognormal": {"mu": logs.mean(), "sigma": logs.std()},
        "loglogistic": {"shape": 1.8 / logs.std(), "scale": middle},
        "lomax": {"shape": 2.0, "scale": 2.4 * middle},
        "weibull": {"shape": 1.28 / logs.std(), "scale": np.exp(logs.mean() + 0.45 * logs.std())},
        "gpd": {"shape": 0.1, "scale": x.mean()},
    }
    return starts[model]


def _require_enough(values: Floats) -> None:
    if len(values) < FEWEST_VALUES or len(np.unique(values)) < 3:
        raise InputError(
            f"{len(values)} values, {len(np.unique(values))} of them different, are too few to fit; "
            f"{FEWEST_VALUES} are needed. Add events, or state the parameters."
        )


@dataclass(frozen=True)
class Sample:
    """Ascending amounts above `cutoff`, if there is one. Those of a tail are excesses over `origin`."""

    values: Floats
    cutoff: float | None = None
    rounding: Rounding = field(default_factory=Rounding)
    grouped: bool = False
    """Whether each value stands for its whole rounding interval in the likelihood."""
    origin: float = 0.0
    floors: Floats | None = None
    """For each value, the least that would have been recorded in its year."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    rows: Integers | None = None
    """Where each value stood among those from which the sample was made."""

    @classmethod
    def of(cls, values: Floats, cutoff: float | None = None, group: bool = True, floors: Floats | None = None) -> Self:
        _require_enough(values)
        rounding = Rounding.of(values)
        width = np.median(rounding.widths(values))
        coarse = width > min(_COARSE * np.median(np.abs(values)), _COARSE_TO_SPREAD * values.std())
        if (grouped := bool(group and coarse and floors is None)) and cutoff is not None:
            # Events were rounded first and then recorded, so the law begins half a step below the first that could be.
            cutoff = rounding.edge(min(cutoff, values.min() - rounding.step / 4))
        return cls(values, cutoff, rounding, grouped, floors=floors)._sorted()

    @classmethod
    def above(cls, threshold: float, values: Floats, floors: Floats | None = None) -> Self:
        """A threshold among coarsely rounded amounts moves to the edge of their grid."""
        own = values > threshold
        _require_enough(values[own])
        rounding = found if (found := Rounding.of(values[own])).step else Rounding.of(values)
        edge = rounding.edge(threshold) if rounding.step and floors is None else threshold
        width = rounding.widths(values[own].min())
        grouped = bool(floors is None and width > _COARSE_IN_A_TAIL * np.median(values[own] - edge))
        origin = edge if grouped else threshold
        floors = np.maximum(floors[own] - origin, 0) if floors is not None and floors.max() > origin else None
        return cls(values[own] - origin, None, rounding, grouped, origin, floors, rows=np.flatnonzero(own))._sorted()

    def take(self, rows: Integers) -> Self:
        floors, places = (
            None if self.floors is None else self.floors[rows],
            rows if self.rows is None else self.rows[rows],
        )
        covariates = {name: one[rows] for name, one in self.covariates.items()}
        return replace(self, values=self.values[rows], floors=floors, covariates=covariates, rows=places)

    def beside(self, covariates: Mapping[str, Floats]) -> Self:
        return replace(self, covariates={name: one[self.rows] for name, one in covariates.items()})

    def _sorted(self) -> Self:
        return self.take(np.argsort(self.values, kind="stable"))

    def law(self, model: str, parameters: Parameters) -> Parametric:
        """With effects among the parameters, it is a law for each value."""
        own = effects.affected(*effects.split(parameters), self.covariates) if self.covariates else parameters
        known: dict[str, Any] = {"cutoff": self.cutoff, "zero_probability": None, "model": model, **own}
        return FAMILIES[model].model_construct(**known)

    @cached_property
    def _intervals(self) -> tuple[Floats, Floats, Integers]:
        """Of the distinct values, and how often each comes."""
        distinct, counts = np.unique(self.values, return_counts=True)
        if self.covariates:
            distinct, counts = self.values, np.ones(len(self.values), int)
        lower, upper = self.rounding.intervals(distinct + self.origin)
        return lower - self.origin, upper - self.origin, counts

    def log_likelihood(self, model: str, parameters: Parameters) -> float:
        if model in ("gpd", "gev") and parameters["shape"] < -1:
            return -np.inf
        law = self.law(model, parameters)
        if not self.grouped:
            unseen = 0 if self.floors is None else np.log(law.sf(self.floors)).sum()
            return float(law.log_density(self.values).sum() - unseen)
        lower, upper, counts = self._intervals
        if model != "gev" and self.cutoff is None:
            # Zeros are counted apart, so the smallest positive amount stands for everything below it too.
            lower = np.where(lower < 0.51 * self.rounding.step, 0, lower)
        return float(counts @ np.log(law.sf(lower) - law.sf(upper)))

    def survivals(self, model: str, parameters: Parameters) -> Floats:
        """Of each value, given that it was recorded. They are uniform if the model is true."""
        law = self.law(model, parameters)
        return law.sf(self.values) / (1 if self.floors is None else law.sf(self.floors))

    def _estimate(self, model: str, start: Parameters) -> Estimate:
        natural = {"location": start.get("scale"), "mu": 1.0, "shape": 1.0 if model in ("gpd", "gev") else None}
        steps = {name: natural.get(name) for name in FAMILIES[model].parameters}
        return Estimate(lambda values: self.log_likelihood(model, values), start, steps, len(self.values))

    def _fit_gpd(self, stated: Mapping[str, Any]) -> Estimate:
        """From its location, which is the cutoff unless stated. Many a GPD of the excesses has no twin from zero."""
        location = stated.get("location", max(self.cutoff or 0, 0))
        located = {"location": float(location)} if location else {}
        shape, scale = fit_gpd_rows(np.maximum(self.values - location, 1e-300)[None])[0]
        # At the edge the largest value is the end point; it must stay inside.
        found = {"shape": float(shape), "scale": float(scale * (1 + 1e-9 * (shape == -1)))}
        estimate, partly_stated = self._estimate("gpd", found | located), bool(stated.keys() & found.keys())
        if partly_stated or self.grouped or self.floors is not None:
            if partly_stated or shape < -0.5:
                found = {name: float(value) for name, value in _start("gpd", self.values - location).items()}
            estimate = self._estimate("gpd", found | located).holding(stated).maximised(near=True)
        shape, scale = estimate.values["shape"], estimate.values["scale"]
        if located and "location" not in stated and scale - shape * location > 0.05 * scale:
            return self._estimate("gpd", {"shape": shape, "scale": scale - shape * location}).holding(stated)
        return estimate

    def fit(self, model: str, stated: Mapping[str, Any], near: Parameters | None = None) -> Estimate:
        if model != "gev" and self.values[0] <= stated.get("location", 0) and self.values[0] <= 0:
            raise InputError(
                f'{self.values[0]:g} is negative, which model = "{model}" cannot be. Use "gev" or "spliced", '
                "or name it in missing if it marks an unknown value."
            )
        if model == "gpd" and self.values[0] < stated.get("location", 0):
            raise InputError(f"{self.values[0]:g} lies below the location, where a GPD begins. Lower the location.")
        if model == "gpd" and ("scale" not in stated or "location" in stated):
            return self._fit_gpd(stated)
        start = near or {name: float(value) for name, value in _start(model, self.values).items()}
        return self._estimate(model, start).holding(stated).maximised(near is not None)

    def distances(self, model: str, parameters: Parameters) -> tuple[float, float]:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics."""
        survival = np.clip(np.sort(self.survivals(model, parameters))[::-1], 1e-300, 1 - 1e-16)
        size, rank = len(survival), np.arange(1, len(survival) + 1)
        distance = max((rank / size - 1 + survival).max(), (1 - survival - (rank - 1) / size).max())
        weighted = (2 * rank - 1) * (np.log1p(-survival) + np.log(survival[::-1]))
        return float(distance), float(-size - weighted.mean())

    def redrawn(self, model: str, parameters: Parameters, random: np.random.Generator) -> Self:
        """A sample from the fitted law, recorded and rounded as the data were."""
        law = self.law(model, parameters)
        values = law.isf((1 - random.random(len(self.values))) * (1 if self.floors is None else law.sf(self.floors)))
        if step := self.rounding.step:
            values = self.rounding.rounded(values + self.origin) - self.origin
            if model != "gev":
                values = np.where(values > max(step * 1e-6, (self.cutoff or 0) - step * 1e-6), values, values + step)
        return replace(self, values=values)._sorted()


@dataclass(frozen=True)
class Tested:
    """A fit with p-values from a parametric bootstrap, which allows for its estimated parameters."""

    model: str
    estimate: Estimate
    distances: tuple[float, float]
    p_values: tuple[float, float]
    refits: list[Parameters]

    @classmethod
    def of(cls, sample: Sample, model: str, estimate: Estimate, replicates: int) -> Self:
        random, refits, simulated = generator(), [], []
        held = {name: value for name, value in estimate.values.items() if name not in estimate.steps}
        for _ in range(replicates if len(sample.values) <= MOST_BOOTSTRAPPED else 0):
            again = sample.redrawn(model, estimate.values, random)
            try:
                refits.append(again.fit(model, held, estimate.values).values)
            except InputError:
                continue
            simulated.append(again.distances(model, refits[-1]))
        observed = sample.distances(model, estimate.values)
        ks, ad = (p_value(observed[i], [pair[i] for pair in simulated]) for i in (0, 1))
        return cls(model, estimate, observed, (ks, ad), refits)

    def row(self) -> dict[str, Any]:
        (ks, ad), (ks_p, ad_p) = self.distances, self.p_values
        parameters = ", ".join(f"{name} = {value:.6g}" for name, value in self.estimate.values.items())
        scores = {"ks": ks, "ks_p": ks_p, "anderson_darling": ad, "anderson_darling_p": ad_p}
        return {
            "model": self.model,
            "parameters": parameters,
            **scores,
            "aic": self.estimate.aic,
            "bic": self.estimate.bic,
        }


def rank_families(sample: Sample, models: list[str], replicates: int) -> list[Tested]:
    """Best first, by the sum of the ranks in KS, Anderson-Darling and AIC; AIC breaks ties."""
    usable = [model for model in models if model == "gev" or sample.values[0] > 0]
    tested = [Tested.of(sample, model, sample.fit(model, {}), replicates) for model in usable]
    # Rounded, so that a Lomax and the GPD that it equals do not change places with the unit of money.
    scores = np.array([(*one.distances, one.estimate.aic - tested[0].estimate.aic) for one in tested]).round(4)
    ranks = (scores[:, None] > scores[None]).sum(axis=(1, 2))
    return [tested[i] for i in np.lexsort((scores[:, 2], ranks))]
