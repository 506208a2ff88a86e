"""What every copula offers, and the copula of independence."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from catcube.engine.arrays import Bits, Floats, Singles
from catcube.engine.kernels.quantiles import uniforms
from catcube.engine.spec import Spec

Rows = Sequence[Singles]


@dataclass(frozen=True)
class Transform:
    """Turns `draws` rows of random bits into a row of survival probabilities for each indicator."""

    draws: int
    apply: Callable[[Sequence[Bits]], Rows]


class Copula(Spec):
    """The dependence among the indicators of one event."""

    def check(self, indicators: list[str]) -> None:
        """Raises ValueError if this is no copula for these indicators."""

    @abstractmethod
    def transform(self, indicators: list[str]) -> Transform: ...

    def cdf(self, u: Floats, indicators: list[str]) -> Floats | None:
        """C(u) for rows of `u`, if it has a closed form."""
        return None


def independent_rows(bits: Sequence[Bits]) -> Rows:
    return [uniforms(row) for row in bits]


class Independent(Copula):
    copula: Literal["independent"] = "independent"

    def transform(self, indicators: list[str]) -> Transform:
        return Transform(len(indicators), independent_rows)

    def cdf(self, u: Floats, indicators: list[str]) -> Floats:
        return np.prod(u, axis=-1)
