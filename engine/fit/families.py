"""Fitting one parametric family to amounts that may be rounded or cut off, and testing the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.fit.findings import generator, p_value
from catcube.engine.fit.likelihood import Estimate, Parameters
from catcube.engine.hazards.margins import FAMILIES
from catcube.engine.hazards.margins.parametric import Parametric
from catcube.engine.kernels.gpd_fit import fit_gpd_rows

FEWEST_VALUES = 10
MOST_BOOTSTRAPPED = 20_000
_COARSE = 0.01
"""Rounding to more than this share of the median changes a fit."""


def resolution_of(values: Floats) -> float:
    """The step to which tied values were rounded, or 0 if they lie on no lattice."""
    distinct = np.unique(values)
    if len(distinct) in (1, len(values)):
        return 0.0
    gaps = np.diff(distinct)
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.all(np.abs(steps - np.rint(steps)) < 1e-3) else 0.0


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


@dataclass(frozen=True)
class Sample:
    """Amounts above `cutoff`, if there is one, rounded to `resolution`, if that is not 0."""

    values: Floats
    cutoff: float | None = None
    resolution: float = 0.0
    grouped: bool = False
    """Whether each value stands for its whole rounding interval in the likelihood."""

    @classmethod
    def of(cls, values: Floats, cutoff: float | None = None, group: bool = True) -> Self:
        if len(values) < FEWEST_VALUES or len(np.unique(values)) < 3:
            raise InputError(
                f"{len(values)} values, {len(np.unique(values))} of them different, are too few to fit; "
                f"{FEWEST_VALUES} are needed. Add events, or state the parameters."
            )
        resolution = resolution_of(values)
        grouped = bool(group and resolution > _COARSE * np.median(np.abs(values)))
        if grouped and cutoff is not None:
            # Events were rounded first and then recorded, so the law begins half a step below the first that could be.
            steps = np.ceil((values.min() - cutoff) / resolution - 1e-6)
            cutoff = float(values.min() - resolution * (max(steps, 1) - 0.5))
        return cls(np.sort(values), cutoff, resolution, grouped)

    def law(self, model: str, parameters: Parameters) -> Parametric:
        known: dict[str, Any] = {"cutoff": self.cutoff, "zero_probability": None, "model": model, **parameters}
        return FAMILIES[model].model_construct(**known)

    def _log_likelihood(self, model: str, parameters: Parameters) -> float:
        if model in ("gpd", "gev") and parameters["shape"] < -1:
            return -np.inf
        law = self.law(model, parameters)
        if not self.grouped:
            return float(law.log_density(self.values).sum())
        # Zeros are counted apart, so the smallest positive value stands for everything below it too.
        smallest = np.isclose(self.values, self.resolution, atol=0) & (self.cutoff is None)
        lower = np.where(smallest, 0, self.values - self.resolution / 2)
        return float(np.log(law.sf(lower) - law.sf(self.values + self.resolution / 2)).sum())

    def fit(self, model: str, stated: Mapping[str, Any], near: Parameters | None = None) -> Estimate:
        if model != "gev" and self.values[0] <= 0:
            raise InputError(
                f'{self.values[0]:g} is negative, which model = "{model}" cannot be. Use "gev" or "spliced", '
                "or name it in missing if it marks an unknown value."
            )
        start = near or {name: float(value) for name, value in _start(model, self.values).items()}
        natural = {"location": start.get("scale"), "mu": 1.0, "shape": 1.0 if model in ("gpd", "gev") else None}
        steps = {name: natural.get(name) for name in FAMILIES[model].parameters}
        estimate = Estimate(lambda values: self._log_likelihood(model, values), start, steps, len(self.values))
        estimate = estimate.holding(stated)
        if model == "gpd" and len(estimate.steps) == 2 and self.cutoff is None and not self.grouped:
            shape, scale = fit_gpd_rows(self.values[None])[0]
            # At the edge the largest value is the end point; it must stay inside.
            return replace(estimate, values={"shape": float(shape), "scale": float(scale * (1 + 1e-9 * (shape == -1)))})
        return estimate.maximised(near is not None)

    def distances(self, model: str, parameters: Parameters) -> tuple[float, float]:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics."""
        survival = np.clip(self.law(model, parameters).sf(self.values), 1e-300, 1 - 1e-16)
        size, rank = len(survival), np.arange(1, len(survival) + 1)
        distance = max((rank / size - 1 + survival).max(), (1 - survival - (rank - 1) / size).max())
        weighted = (2 * rank - 1) * (np.log1p(-survival) + np.log(survival[::-1]))
        return float(distance), float(-size - weighted.mean())

    def redrawn(self, model: str, parameters: Parameters, random: np.random.Generator) -> Self:
        """A sample from the fitted law, rounded as the data were."""
        values = self.law(model, parameters).isf(1 - random.random(len(self.values)))
        if step := self.resolution:
            values = self.values[0] + step * np.rint((values - self.values[0]) / step)
            if model != "gev":
                values = np.where(values > step * 1e-6, values, values + step)
        return replace(self, values=np.sort(values))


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
