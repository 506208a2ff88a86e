"""The parametric margins. Each states its own law; zeros and a recording cut-off are shared."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.quantiles import Quantile
from catcube.engine.spec import Positive


def gpd_log_survival(z: Any, shape: Any) -> Floats:
    """log S of a GPD with unit scale."""
    if isinstance(shape, np.ndarray):
        shape = np.where(shape == 0, 1e-12, shape)
    elif abs(shape) < 1e-12:
        return -np.asarray(z, dtype=float)
    return -np.log1p(np.maximum(shape * np.asarray(z, dtype=float), -1)) / shape


def gpd_excess(log_survival: Any, shape: Any) -> Floats:
    """The inverse of `gpd_log_survival`."""
    if isinstance(shape, np.ndarray):
        shape = np.where(shape == 0, 1e-12, shape)
    elif abs(shape) < 1e-12:
        return -log_survival
    return np.expm1(-shape * log_survival) / shape


class Parametric(Margin):
    """`cutoff` conditions the law on exceeding it; `zero_probability` is the chance of exactly 0."""

    parameters: ClassVar[tuple[str, ...]] = ("shape", "scale")

    cutoff: float | None = None
    zero_probability: Annotated[float, Field(ge=0, lt=1)] | None = None

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _isf(self, s: Floats) -> Floats: ...

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats: ...

    @model_validator(mode="after")
    def _has_mass(self) -> Self:
        if not self._recorded() > 0:
            raise ValueError(f"this law never exceeds its cutoff of {self.cutoff:g}; lower the cutoff")
        if self.zero_probability and self.isf((1 - self.zero_probability) * (1 - 1e-9)) < 0:
            raise ValueError("zero_probability needs a law of positive amounts; add cutoff = 0")
        return self

    def _recorded(self) -> Any:
        """An array if the parameters are, as they may be in a law that is built without validation."""
        if self.cutoff is None:
            return 1.0
        with np.errstate(all="ignore"):
            return self._sf(np.asarray(self.cutoff))

    def sf(self, x: Any) -> Floats:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            survival = np.minimum(self._sf(x) / self._recorded(), 1)
        return np.where(x < 0, 1, survival * (1 - self.zero_probability)) if self.zero_probability else survival

    def isf(self, s: Any) -> Floats:
        share = np.asarray(s, dtype=float) / (1 - (0 if self.zero_probability is None else self.zero_probability))
        with np.errstate(all="ignore"):
            return np.where(share > 1, 0, self._isf(np.minimum(share, 1) * self._recorded()))

    def log_density(self, x: Floats) -> Floats:
        """The log density of an amount that is not a zero."""
        with np.errstate(all="ignore"):
            recorded = self._recorded()
            # So near to underflow, rounding would pass for likelihood.
            density = self._log_density(x) - np.where(recorded > 1e-290, np.log(recorded), np.nan)
            return np.where(np.isnan(density), -np.inf, density)

    @property
    def atoms(self) -> Floats:
        return np.zeros(1 if self.zero_probability else 0)

    def _kinks(self) -> Floats:
        return self.isf([1 - (self.zero_probability or 0)])

    def _tabulated(self) -> Quantile:
        return Quantile.of(lambda s: self._isf(s * self._recorded()), 1 - (self.zero_probability or 0))


class GpdFamily(Parametric):
    @abstractmethod
    def _as_gpd(self) -> tuple[float, float]:
        """Shape and scale of the GPD that this is."""

    def _sf(self, x: Floats) -> Floats:
        shape, scale = self._as_gpd()
        return np.exp(gpd_log_survival(np.maximum(x, 0) / scale, shape))

    def _isf(self, s: Floats) -> Floats:
        shape, scale = self._as_gpd()
        return scale * gpd_excess(np.log(s), shape)

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self._as_gpd()
        inside = (x >= 0) & (shape * x > -scale)
        return np.where(inside, (1 + shape) * gpd_log_survival(x / scale, shape) - np.log(scale), -np.inf)

    @property
    def tail_index(self) -> float:
        shape, _ = self._as_gpd()
        return 1 / shape if shape > 0 else np.inf


class Gpd(GpdFamily):
    """S(x) = (1 + shape · (x - location) / scale)^(-1/shape); the papers write ξ and σ or β."""

    model: Literal["gpd"] = "gpd"
    shape: float
    scale: Positive
    location: float | None = None

    def _as_gpd(self) -> tuple[float, float]:
        return self.shape, self.scale

    def _sf(self, x: Floats) -> Floats:
        return super()._sf(x - self.location if self.location else x)

    def _isf(self, s: Floats) -> Floats:
        return super()._isf(s) + (self.location or 0)

    def _log_density(self, x: Floats) -> Floats:
        return super()._log_density(x - self.location if self.location else x)


class Exponential(GpdFamily):
    """S(x) = exp(-x / scale)."""

    parameters = ("scale",)
    model: Literal["exponential"] = "exponential"
    scale: Positive

    def _as_gpd(self) -> tuple[float, float]:
        return 0.0, self.scale


class Lomax(GpdFamily):
    """S(x) = (1 + x / scale)^(-shape)."""

    model: Literal["lomax"] = "lomax"
    shape: Positive
    scale: Positive

    def _as_gpd(self) -> tuple[float, float]:
        return 1 / self.shape, self.scale / self.shape


class Gamma(Parametric):
    """Density proportional to x^(shape-1) · exp(-x / scale)."""

    model: Literal["gamma"] = "gamma"
    shape: Positive
    scale: Positive

    def _sf(self, x: Floats) -> Floats:
        return special.gammaincc(self.shape, np.maximum(x, 0) / self.scale)

    def _isf(self, s: Floats) -> Floats:
        return self.scale * special.gammainccinv(self.shape, s)

    def _log_density(self, x: Floats) -> Floats:
        z = x / self.scale
        return special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape) - np.log(self.scale)


class Lognormal(Parametric):
    """log X is normal with mean `mu` and standard deviation `sigma`."""

    parameters = ("mu", "sigma")
    model: Literal["lognormal"] = "lognormal"
    mu: float
    sigma: Positive

    def _sf(self, x: Floats) -> Floats:
        return special.ndtr((self.mu - np.log(np.maximum(x, 0))) / self.sigma)

    def _isf(self, s: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri(s))

    def _log_density(self, x: Floats) -> Floats:
        return -(((np.log(x) - self.mu) / self.sigma) ** 2) / 2 - np.log(x * self.sigma * np.sqrt(2 * np.pi))


class LogLogistic(Parametric):
    """S(x) = 1 / (1 + (x / scale)^shape)."""

    model: Literal["loglogistic"] = "loglogistic"
    shape: Positive
    scale: Positive

    def _sf(self, x: Floats) -> Floats:
        return special.expit(-self.shape * np.log(np.maximum(x, 0) / self.scale))

    def _isf(self, s: Floats) -> Floats:
        return self.scale * np.exp(-special.logit(s) / self.shape)

    def _log_density(self, x: Floats) -> Floats:
        z = self.shape * np.log(x / self.scale)
        return np.log(self.shape / x) + z - 2 * np.logaddexp(0, z)

    @property
    def tail_index(self) -> float:
        return self.shape


class Weibull(Parametric):
    """S(x) = exp(-(x / scale)^shape)."""

    model: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def _isf(self, s: Floats) -> Floats:
        return self.scale * np.abs(np.log(s)) ** (1 / self.shape)

    def _log_density(self, x: Floats) -> Floats:
        z = x / self.scale
        return np.log(self.shape / self.scale) + special.xlogy(self.shape - 1, z) - z**self.shape


class Gev(Parametric):
    """F(x) = exp(-(1 + shape · (x - location) / scale)^(-1/shape))."""

    parameters = ("location", "scale", "shape")
    model: Literal["gev"] = "gev"
    location: float
    scale: Positive
    shape: float

    def _log_rate(self, x: Floats) -> Floats:
        return gpd_log_survival((x - self.location) / self.scale, self.shape)

    def _sf(self, x: Floats) -> Floats:
        return -np.expm1(-np.exp(self._log_rate(x)))

    def _isf(self, s: Floats) -> Floats:
        return self.location + self.scale * gpd_excess(np.log(-np.log1p(-s)), self.shape)

    def _log_density(self, x: Floats) -> Floats:
        log_rate = self._log_rate(x)
        density = (1 + self.shape) * log_rate - np.exp(log_rate) - np.log(self.scale)
        return np.where(np.isfinite(log_rate), density, -np.inf)

    @property
    def tail_index(self) -> float:
        return 1 / self.shape if self.shape > 0 else np.inf
