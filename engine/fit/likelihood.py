"""Maximum likelihood with standard errors and profile intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError

Parameters = dict[str, float]
_STEP = 1e-4
_HALF_CHI_SQUARE_95 = 1.920729410347062


def _derivatives(function: Callable[[Floats], float], z: Floats) -> tuple[float, Floats, Floats]:
    steps, centre = np.eye(len(z)) * _STEP, function(z)
    up, down = (np.array([function(z + sign * step) for step in steps]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        hessian = np.diag(up + down - 2 * centre)
        for i in range(len(z)):
            for j in range(i):
                both = function(z + steps[i] + steps[j]) + function(z - steps[i] - steps[j])
                hessian[i, j] = hessian[j, i] = (both - up[i] - down[i] - up[j] - down[j] + 2 * centre) / 2
        return centre, (up - down) / (2 * _STEP), hessian / _STEP**2


def _is_a_bowl(hessian: Floats) -> bool:
    return bool(np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0)


def _newton(function: Callable[[Floats], float], z: Floats) -> tuple[Floats, bool]:
    for _ in range(12):
        value, gradient, hessian = _derivatives(function, z)
        if not _is_a_bowl(hessian):
            return z, False
        step = np.linalg.solve(hessian, gradient)
        if np.abs(step).max() < 1e-5:
            return z - step, True
        better = next((z - step / 2**k for k in range(8) if function(z - step / 2**k) <= value), None)
        if better is None:
            return z, False
        z = better
    return z, False


@dataclass(frozen=True)
class Estimate:
    """A likelihood at a point. `steps` holds each free parameter's natural size, or None if it is positive.

    The search moves in those units from a start that follows the data's, so no fit depends on the unit of money.
    """

    log_likelihood_at: Callable[[Parameters], float]
    values: Parameters
    steps: Mapping[str, float | None]
    observations: int

    def moved(self, z: Floats) -> Parameters:
        values = dict(self.values)
        for (name, step), move in zip(self.steps.items(), z, strict=True):
            values[name] = float(values[name] * np.exp(move) if step is None else values[name] + step * move)
        return values

    def _cost(self, z: Floats) -> float:
        with np.errstate(all="ignore"):
            value = self.log_likelihood_at(self.moved(z)) if np.all(np.abs(z) < 40) else -np.inf
        return -value if np.isfinite(value) else np.inf

    def log_likelihood_after(self, move: Floats) -> float:
        return -self._cost(move)

    def holding(self, fixed: Mapping[str, Any]) -> Self:
        """With those of the parameters that `fixed` states held at their values."""
        held = {name: float(fixed[name]) for name in self.values if name in fixed}
        steps = {name: step for name, step in self.steps.items() if name not in held}
        return replace(self, values=self.values | held, steps=steps)

    def maximised(self, near: bool = False) -> Self:
        """The peak. Newton's method alone finds it from `near` by; otherwise a simplex search leads."""
        z, found = np.zeros(len(self.steps)), not self.steps
        if near and not found:
            z, found = _newton(self._cost, z)
        if not found:
            corners = np.eye(len(z))
            trials = [z, *(sign * size * corner for size in (0.3, 1, 3, 9) for sign in (1, -1) for corner in corners)]
            start = next((trial for trial in trials if np.isfinite(self._cost(trial))), None)
            if start is None:
                raise InputError("the stated parameters give the data no likelihood. State fewer, or change the model.")
            options = {"initial_simplex": np.vstack([start, start + 0.2 * corners]), "xatol": 1e-6, "fatol": 1e-8}
            with np.errstate(invalid="ignore"):
                z = scipy.optimize.minimize(self._cost, start, method="Nelder-Mead", options=options).x
            z, _ = _newton(self._cost, z)
        return replace(self, values=self.moved(z))

    @cached_property
    def log_likelihood(self) -> float:
        return -self._cost(np.zeros(len(self.steps)))

    @cached_property
    def covariance(self) -> Floats | None:
        """Of the moves from here, by the observed information; None where the peak is on an edge."""
        hessian = _derivatives(self._cost, np.zeros(len(self.steps)))[2]
        return np.linalg.inv(hessian).astype(float) if _is_a_bowl(hessian) else None

    @cached_property
    def errors(self) -> Parameters:
        """From the observed information; NaN where the peak is on an edge."""
        if not self.steps:
            return {}
        if self.covariance is None:
            return dict.fromkeys(self.steps, np.nan)
        spreads = np.sqrt(np.diag(self.covariance))
        return {
            name: float(spread * (self.values[name] if step is None else step))
            for (name, step), spread in zip(self.steps.items(), spreads, strict=True)
        }

    @property
    def aic(self) -> float:
        return 2 * len(self.steps) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return len(self.steps) * np.log(self.observations) - 2 * self.log_likelihood

    def interval(self, name: str) -> tuple[float, float]:
        """The 95% profile-likelihood interval; NaN for a side that the data leave open."""
        step, value = self.steps[name], self.values[name]
        unit = np.nan_to_num(self.errors[name] / (value if step is None else step), nan=0.1)

        def at(move: float) -> float:
            return value * np.exp(move * unit) if step is None else value + step * move * unit

        def drop(move: float) -> float:
            try:
                best = self.holding({name: at(move)}).maximised(near=True).log_likelihood
            except InputError:
                best = -np.inf
            return min(self.log_likelihood - best, 1e3) - _HALF_CHI_SQUARE_95

        def side(sign: int) -> float:
            far = next((sign * reach for reach in (2.5, 4, 8, 16) if drop(sign * reach) > 0), None)
            return np.nan if far is None else at(scipy.optimize.brentq(drop, 0, far, xtol=1e-4))

        return side(-1), side(1)

    def rows(self, model: str, intervals: bool = False) -> list[dict[str, Any]]:
        """A row for each parameter."""
        rows = []
        for name, value in self.values.items():
            row = {"model": model, "parameter": name, "estimate": value, "std_error": self.errors.get(name, np.nan)}
            if intervals:
                row["lower_95"], row["upper_95"] = self.interval(name) if name in self.steps else (np.nan, np.nan)
            rows.append(
                row
                | {"log_likelihood": self.log_likelihood, "aic": self.aic, "bic": self.bic, "rows": self.observations}
            )
        return rows
