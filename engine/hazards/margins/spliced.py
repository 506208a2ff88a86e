"""A body below a threshold and a tail above it."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.parametric import Exponential, Gamma, Gpd, LogLogistic, Lognormal, Weibull
from catcube.engine.kernels.quantiles import Function, Quantile
from catcube.engine.spec import Fraction, Positive, Spec


class EmpiricalBody(Spec):
    """The observed values at or below the threshold, each as likely as the others."""

    model: Literal["empirical"] = "empirical"
    values: list[float]

    @cached_property
    def atoms(self) -> Floats:
        return np.sort(np.asarray(self.values, dtype=float))

    def check(self, threshold: float) -> None:
        if not self.values or self.atoms[-1] > threshold:
            raise ValueError(f"body.values needs one or more values, none above the threshold of {threshold:g}")

    def sf(self, x: Floats, threshold: float) -> Floats:
        return 1 - np.searchsorted(self.atoms, x, side="right") / len(self.atoms)

    def isf(self, s: Floats, threshold: float) -> Floats:
        # The nudge keeps a probability that lies exactly on a step on its lower side.
        rank = np.floor(s * len(self.atoms) + 1e-9).astype(int)
        return self.atoms[::-1][np.clip(rank, 0, len(self.atoms) - 1)]

    def tabulated(self, tail: Function, mass: float, threshold: float) -> Quantile:
        return Quantile.of(tail, mass, self.atoms, 1)


class BetaBody(Spec):
    """Beta(a, b) between `lower` and the threshold; the share `zero_probability` of the body is 0."""

    model: Literal["beta"] = "beta"
    a: Positive
    b: Positive
    lower: float
    zero_probability: Annotated[float, Field(ge=0, lt=1)] | None = None

    @property
    def atoms(self) -> Floats:
        return np.zeros(1 if self.zero_probability else 0)

    def check(self, threshold: float) -> None:
        if self.lower >= threshold or (self.zero_probability and self.lower < 0):
            raise ValueError(f"body.lower must be below the threshold of {threshold:g}, and not negative beside zeros")

    def sf(self, x: Floats, threshold: float) -> Floats:
        survival = special.betainc(self.b, self.a, np.clip((threshold - x) / (threshold - self.lower), 0, 1))
        return np.where(x < 0, 1, survival * (1 - self.zero_probability)) if self.zero_probability else survival

    def _positive(self, s: Floats, threshold: float) -> Floats:
        return self.lower + (threshold - self.lower) * special.betaincinv(self.a, self.b, 1 - s)

    def isf(self, s: Floats, threshold: float) -> Floats:
        share = s / (1 - (self.zero_probability or 0))
        return np.where(share > 1, 0, self._positive(np.minimum(share, 1), threshold))

    def tabulated(self, tail: Function, mass: float, threshold: float) -> Quantile:
        edge = 1 - (1 - mass) * (self.zero_probability or 0)
        return Quantile.of(tail, mass, lambda s: self._positive(s, threshold), edge)


def _gpd_by_default(tail: Any) -> Any:
    return {"model": "gpd", **tail} if isinstance(tail, dict) else tail


Tail = Annotated[
    Gpd | Exponential | Gamma | Lognormal | LogLogistic | Weibull,
    Field(discriminator="model"),
    BeforeValidator(_gpd_by_default),
]


class Spliced(Margin):
    """Exceeds `threshold` with `tail_probability`, by an excess that follows `tail`."""

    model: Literal["spliced"] = "spliced"
    threshold: float
    tail_probability: Annotated[Fraction, Field(gt=0)]
    tail: Tail
    body: Annotated[EmpiricalBody | BetaBody, Field(discriminator="model")]

    @model_validator(mode="after")
    def _parts_meet(self) -> Self:
        if self.tail_probability < 1:
            self.body.check(self.threshold)
        if self.tail.cutoff is not None or self.tail.zero_probability or getattr(self.tail, "location", None):
            raise ValueError("a tail takes no cutoff, location or zero_probability; the threshold and body cover them")
        return self

    def sf(self, x: Any) -> Floats:
        x, mass = np.asarray(x, dtype=float), self.tail_probability
        survival = np.array(mass * self.tail.sf(x - self.threshold))
        below = x < self.threshold
        if mass < 1:
            survival[below] += (1 - mass) * self.body.sf(x[below], self.threshold)
        return survival

    def isf(self, s: Any) -> Floats:
        s, mass = np.asarray(s, dtype=float), self.tail_probability
        amounts = np.array(self.threshold + self.tail.isf(np.minimum(s / mass, 1)))
        below = s > mass
        if mass < 1:
            amounts[below] = self.body.isf((s[below] - mass) / (1 - mass), self.threshold)
        return amounts

    @property
    def tail_index(self) -> float:
        return self.tail.tail_index

    @property
    def atoms(self) -> Floats:
        return self.body.atoms

    def _kinks(self) -> Floats:
        near = 2.0 ** -np.arange(1, 40)
        mass = self.tail_probability
        return self.isf(np.concatenate([[1, mass], mass * (1 - near), mass + (1 - mass) * near]))

    def _tabulated(self) -> Quantile:
        def tail(s: Floats) -> Floats:
            return self.threshold + self.tail.isf(s)

        mass = self.tail_probability
        return self.body.tabulated(tail, mass, self.threshold) if mass < 1 else Quantile.of(tail)
