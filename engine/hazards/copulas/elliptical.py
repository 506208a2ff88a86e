"""Gaussian and t copulas."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from catcube.engine.arrays import Bits, Floats, Singles
from catcube.engine.hazards.copulas.base import Copula, Rows, Transform
from catcube.engine.kernels import quantiles
from catcube.engine.kernels.copulas import weighted_sum
from catcube.engine.kernels.quantiles import Quantile


def _elliptical(
    factor: Singles, normal: Quantile, survival: Singles, stretch: Quantile | None, bits: Sequence[Bits]
) -> Rows:
    normals = np.stack([normal(bits[row]) for row in range(len(factor))])
    scales = np.float32(1) if stretch is None else stretch(bits[-1])
    out = np.empty_like(normals)
    for row in range(len(factor)):
        quantiles.symmetric_survival(weighted_sum(normals, factor[row, : row + 1]) * scales, survival, out[row])
    return list(out)


class Elliptical(Copula):
    """`correlation` is one number for all pairs, or a matrix in the order of the indicators."""

    correlation: float | list[list[float]]

    def matrix(self, size: int) -> Floats:
        if isinstance(self.correlation, list):
            return np.array(self.correlation, dtype=float)
        return np.where(np.eye(size), 1.0, self.correlation)

    def check(self, indicators: list[str]) -> None:
        size = len(indicators)
        if isinstance(self.correlation, list) and [len(row) for row in self.correlation] != [size] * size:
            raise ValueError(f"correlation must be one number, or {size} rows of {size}, one for each indicator")
        matrix = self.matrix(size)
        if not (np.allclose(matrix, matrix.T, atol=1e-12) and np.allclose(np.diag(matrix), 1, atol=1e-12)):
            raise ValueError("correlation must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(matrix)[0] < 1e-9:
            raise ValueError("correlation is not positive definite, so no law has it; weaken the strongest pairs")

    def _transform(self, size: int, survival: Singles, stretch: Quantile | None) -> Transform:
        factor = np.linalg.cholesky(self.matrix(size)).astype(np.float32)
        normal = Quantile.of(lambda s: -special.ndtri(s))
        return Transform(size + (stretch is not None), partial(_elliptical, factor, normal, survival, stretch))


class Gaussian(Elliptical):
    copula: Literal["gaussian"] = "gaussian"

    def transform(self, indicators: list[str]) -> Transform:
        return self._transform(len(indicators), quantiles.symmetric_survival_table(lambda z: special.ndtr(-z)), None)


class StudentT(Elliptical):
    copula: Literal["t"] = "t"
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1000)]

    def transform(self, indicators: list[str]) -> Transform:
        freedom = self.degrees_of_freedom
        survival = quantiles.symmetric_survival_table(lambda z: special.stdtr(freedom, -z))
        stretch = Quantile.of(lambda s: np.sqrt(freedom / 2 / special.gammaincinv(freedom / 2, s)))
        return self._transform(len(indicators), survival, stretch)
