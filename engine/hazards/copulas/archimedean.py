"""Gumbel, Clayton and Frank copulas: C(u) = ψ(Σ ψ⁻¹(uᵢ)), alone or with nests of stronger dependence."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from catcube.engine.arrays import Bits, Floats, Integers
from catcube.engine.errors import suggestion
from catcube.engine.hazards.copulas.base import Copula, Rows, Transform
from catcube.engine.kernels import copulas as kernels
from catcube.engine.kernels.nested import nested_survival
from catcube.engine.kernels.quantiles import uniforms
from catcube.engine.spec import Spec

STRONGEST = 500.0
"""Kendall's τ is above 0.99 here in all three families, and e^θ still fits a float64."""
WEAKEST = 1e-4
_NO_PAIR = np.empty((0, 0), np.float32)


class Nest(Spec):
    indicators: Annotated[list[str], Field(min_length=2)]
    theta: Annotated[float, Field(le=STRONGEST)]


class Archimedean(Copula):
    weakest: ClassVar[float] = WEAKEST

    theta: Annotated[float, Field(le=STRONGEST)]
    nests: list[Nest] | None = None

    @staticmethod
    @abstractmethod
    def log_time(u: Floats, theta: float) -> Floats:
        """log ψ⁻¹(u)."""

    @staticmethod
    @abstractmethod
    def generator(log_time: Floats, theta: float) -> Floats:
        """ψ at the time with this logarithm."""

    def _too_weak(self, indicators: list[str]) -> bool:
        return self.theta < self.weakest

    def check(self, indicators: list[str]) -> None:
        if self._too_weak(indicators):
            raise ValueError(
                f'theta must be at least {self.weakest:g} here; for no dependence write copula = "independent"'
            )
        seen: set[str] = set()
        for nest in self.nests or []:
            if nest.theta < self.theta:
                raise ValueError(
                    f"a nest's theta ({nest.theta:g}) is below the outer theta ({self.theta:g}), which is no "
                    "valid copula; nest the indicators that depend on each other most"
                )
            for name in nest.indicators:
                if name not in indicators:
                    raise ValueError(f'a nest names "{name}", which is no indicator. {suggestion(name, indicators)}')
                if name in seen:
                    raise ValueError(f'"{name}" is nested twice; an indicator can be in one nest only')
                seen.add(name)
            if len(nest.indicators) == len(indicators):
                raise ValueError("a nest holds every indicator; remove it and state its theta as the copula's")

    def layout(self, indicators: list[str]) -> tuple[Integers, Floats]:
        """The outer θ followed by each nest's, and each indicator's index among them."""
        nests = self.nests or []
        index = {name: i + 1 for i, nest in enumerate(nests) for name in nest.indicators}
        thetas = np.array([self.theta, *(nest.theta for nest in nests)])
        return np.array([index.get(name, 0) for name in indicators]), thetas

    def cdf(self, u: Floats, indicators: list[str]) -> Floats:
        nest_of, thetas = self.layout(indicators)

        def join(columns: Floats, theta: float) -> Floats:
            return self.generator(special.logsumexp(self.log_time(columns, theta), axis=-1), theta)

        if self.theta < 0:
            return u[..., 0] - join(np.stack([u[..., 0], 1 - u[..., 1]], axis=-1), -self.theta)
        with np.errstate(all="ignore"):
            nested = [join(u[..., nest_of == i], thetas[i])[..., None] for i in range(1, len(thetas))]
            return join(np.concatenate([u[..., nest_of == 0], *nested], axis=-1), self.theta)


def _any_nesting(nest_of: Integers, thetas: Floats, frank: bool, bits: Sequence[Bits]) -> Rows:
    out = np.empty((len(nest_of), len(bits[0])), np.float32)
    nested_survival(np.stack(bits), nest_of, thetas, frank, out)
    return list(out)


def _gumbel(nest_of: Integers, thetas: Floats, bits: Sequence[Bits]) -> Rows:
    size, outer = len(nest_of), thetas[0]
    frailties = [kernels.stable_exponent(bits[size], bits[size + 1], 1 / outer)]
    for i in range(1, len(thetas)):
        extra = kernels.stable_exponent(bits[size + 2 * i], bits[size + 2 * i + 1], outer / thetas[i])
        frailties.append(frailties[0] + extra * np.float32(1 / outer))
    out = np.empty((size, len(bits[0])), np.float32)
    for row, nest in enumerate(nest_of):
        kernels.gumbel_member(bits[row], frailties[nest], thetas[nest], out[row])
    return list(out)


class Gumbel(Archimedean):
    """ψ(t) = exp(-t^(1/θ)): extremes come together."""

    weakest = 1.0
    copula: Literal["gumbel"] = "gumbel"

    @staticmethod
    def log_time(u: Floats, theta: float) -> Floats:
        return theta * np.log(-np.log(u))

    @staticmethod
    def generator(log_time: Floats, theta: float) -> Floats:
        return np.exp(-np.exp(log_time / theta))

    def transform(self, indicators: list[str]) -> Transform:
        nest_of, thetas = self.layout(indicators)
        return Transform(len(indicators) + 2 * len(thetas), partial(_gumbel, nest_of, thetas))


def _clayton(theta: float, bits: Sequence[Bits]) -> Rows:
    out = np.empty((len(bits), len(bits[0])), np.float32)
    log_total = np.zeros(len(bits[0]), np.float32)
    for row in range(len(bits)):
        kernels.clayton_member(bits[row], log_total, row, theta, out[row])
    return list(out)


class Clayton(Archimedean):
    """ψ(t) = (1 + t)^(-1/θ): small values come together."""

    copula: Literal["clayton"] = "clayton"

    @staticmethod
    def log_time(u: Floats, theta: float) -> Floats:
        power = -theta * np.log(u)
        return power + np.log(-np.expm1(-power))

    @staticmethod
    def generator(log_time: Floats, theta: float) -> Floats:
        return np.exp(-np.logaddexp(0, log_time) / theta)

    def transform(self, indicators: list[str]) -> Transform:
        if self.nests:
            return Transform(2, partial(_any_nesting, *self.layout(indicators), False))
        return Transform(len(indicators), partial(_clayton, self.theta))


def _frank_pair(theta: float, bits: Sequence[Bits]) -> Rows:
    first = uniforms(bits[0])
    second = np.empty_like(first)
    kernels.frank_given(first if theta > 0 else uniforms(~bits[0]), uniforms(bits[1]), abs(theta), second, _NO_PAIR)
    return [first, second]


def _frank_pair_and_one(alone: int, outer: float, inner: float, bits: Sequence[Bits]) -> Rows:
    first = uniforms(bits[0])
    second, third, pair = np.empty_like(first), np.empty_like(first), np.empty((2, len(first)), np.float32)
    kernels.frank_given(first, uniforms(bits[1]), inner, second, pair)
    kernels.beside_frank_pair(pair[1], bits[2], outer / inner)
    kernels.frank_given(pair[0], pair[1], outer, third, _NO_PAIR)
    rows = [first, second]
    rows.insert(alone, third)
    return rows


def _frank(theta: float, bits: Sequence[Bits]) -> Rows:
    out = np.empty((len(bits) - 2, len(bits[0])), np.float32)
    frailty = kernels.logarithmic_frailty(bits[-2], bits[-1], theta)
    for row in range(len(out)):
        kernels.frank_member(bits[row], frailty, theta, out[row])
    return list(out)


class Frank(Archimedean):
    """ψ(t) = -log(1 - (1 - e^-θ) e^-t) / θ: no tail dependence. A pair may have a negative θ."""

    copula: Literal["frank"] = "frank"
    theta: Annotated[float, Field(ge=-STRONGEST, le=STRONGEST)]

    def _too_weak(self, indicators: list[str]) -> bool:
        return (abs(self.theta) if len(indicators) == 2 else self.theta) < self.weakest

    @staticmethod
    def log_time(u: Floats, theta: float) -> Floats:
        return np.log(-np.log1p(-np.minimum(np.expm1(theta * (1 - u)) / np.expm1(theta), 1)))

    @staticmethod
    def generator(log_time: Floats, theta: float) -> Floats:
        return 1 - np.log1p(-np.expm1(-np.exp(log_time)) * np.expm1(theta)) / theta

    def transform(self, indicators: list[str]) -> Transform:
        if len(indicators) == 2:
            return Transform(2, partial(_frank_pair, self.theta))
        if not self.nests:
            return Transform(len(indicators) + 2, partial(_frank, self.theta))
        if len(indicators) == 3:
            alone = int(np.argmin(self.layout(indicators)[0]))
            return Transform(3, partial(_frank_pair_and_one, alone, self.theta, self.nests[0].theta))
        return Transform(2, partial(_any_nesting, *self.layout(indicators), True))
