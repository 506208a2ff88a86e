"""The same jobs in vectorised NumPy, in blocks that stay in the cache."""

from typing import Any

import numpy as np
from scipy import stats

from catcube.engine.arrays import Floats


def _mean_and_error(values: list[Floats]) -> tuple[float, float]:
    joined = np.concatenate(values)
    return float(joined.mean()), float(joined.std() / np.sqrt(len(joined)))


def _sums(values: Any, counts: Any) -> Floats:
    """Of consecutive runs. At these rates no year is empty, which `reduceat` could not handle."""
    return np.add.reduceat(values, np.cumsum(counts) - counts, dtype=float)


def layer(paths: int) -> tuple[float, float]:
    generator, paid = np.random.default_rng(1), []
    for _ in range(paths // 5000):
        counts = generator.poisson(30, 5000)
        losses = 10 / 0.3 * ((1 - generator.random(counts.sum())) ** -0.3 - 1)
        paid.append(_sums(np.clip(losses - 20, 0, 50), counts))
    return _mean_and_error(paid)


def layer_in_single_precision(paths: int) -> tuple[float, float]:
    """As fast as we could make NumPy: float32 and no temporaries. Its draws stop at a survival of 6e-8."""
    generator, paid = np.random.default_rng(1), []
    for _ in range(paths // 5000):
        counts = generator.poisson(30, 5000)
        x = generator.random(counts.sum(), np.float32)
        np.log(np.subtract(1, x, out=x), out=x)
        np.exp(np.multiply(x, -0.3, out=x), out=x)
        np.subtract(np.multiply(x, 10 / 0.3, out=x), 10 / 0.3 + 20, out=x)
        paid.append(_sums(np.clip(x, 0, 50, out=x), counts))
    return _mean_and_error(paid)


class MultiTrigger:
    """A nested Frank copula by conditional inversion, Beta bodies from tables, and the bond's cash flows."""

    def __init__(self, study: dict[str, Any], discounts: Floats) -> None:
        hazard = next(iter(study["hazards"].values()))
        self.rates, self.discounts, self.margins = (
            hazard["frequency"]["rate"],
            discounts,
            list(hazard["indicators"].values()),
        )
        self.outer, self.inner = hazard["dependence"]["theta"], hazard["dependence"]["nests"][0]["theta"]
        grid = np.linspace(0, 1, 4097)
        self.tables = [
            stats.beta(m["body"]["a"], m["body"]["b"], m["body"]["lower"], m["threshold"] - m["body"]["lower"]).ppf(
                grid
            )
            for m in self.margins
        ]
        self.levels = [self.quantile(index, np.array([0.9]))[0] for index in range(3)]

    def quantile(self, index: int, u: Floats) -> Floats:
        margin, table = self.margins[index], self.tables[index]
        mass, shape, scale = margin["tail_probability"], margin["tail"]["shape"], margin["tail"]["scale"]
        place = np.minimum(u / (1 - mass), 1 - 1e-12) * (len(table) - 1)
        below = place.astype(np.intp)
        x = table[below] + (place - below) * (table[below + 1] - table[below])
        tail = u > 1 - mass
        x[tail] = margin["threshold"] + scale / shape * (((1 - u[tail]) / mass) ** -shape - 1)
        return x

    @staticmethod
    def given(u: Floats, v: Floats, theta: float) -> Floats:
        rest = (1 - v) * np.exp(-theta * u)
        return -np.log((v * np.exp(-theta) + rest) / (v + rest)) / theta

    def copula(self, draws: Floats) -> list[Floats]:
        first, second = draws[0], self.given(draws[0], draws[1], self.inner)
        a, b, end = np.exp(-self.inner * first), np.exp(-self.inner * second), np.exp(-self.inner)
        rest = (a + b - a * b - end) / (1 - end)
        k = self.outer / self.inner * (1 - rest)
        h = 2 * draws[2] / (1 - k + np.sqrt((1 - k) ** 2 + 4 * k * draws[2]))
        return [first, second, self.given(-np.log(rest) / self.inner, h, self.outer)]

    def price(self, paths: int) -> tuple[float, float]:
        generator, values = np.random.default_rng(1), []
        for _ in range(paths // 250):
            counts = generator.poisson(self.rates, (250, 3)).ravel()
            sample = self.copula(generator.random((3, counts.sum())))
            a, b, c = (np.maximum(1 - self.levels[i] / self.quantile(i, u), 0) for i, u in enumerate(sample))
            coupon = (_sums((1 - a) * (1 - b) * (1 - c), counts) / counts).reshape(-1, 3)
            kept = _sums((1 - a * b) * (1 - a * c) * (1 - b * c), counts) / counts
            principal = np.cumprod((kept * np.where(_sums(a * b * c, counts) > 0, 0.5, 1)).reshape(-1, 3), axis=1)
            opening = np.column_stack([np.ones(250), principal[:, :-1]])
            values.append(3.5 * (coupon * opening) @ self.discounts + 100 * principal[:, -1] * self.discounts[-1])
        return _mean_and_error(values)
