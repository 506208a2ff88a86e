"""What every margin offers."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.kernels.quantiles import Quantile
from catcube.engine.spec import Spec

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Margin(Spec):
    """The law of one indicator in one event."""

    @abstractmethod
    def sf(self, x: Any) -> Floats:
        """P(X > x)."""

    @abstractmethod
    def isf(self, s: Any) -> Floats:
        """The amount that is exceeded with probability `s`."""

    @property
    def tail_index(self) -> float:
        """Moments of this order and above are infinite."""
        return np.inf

    @property
    def atoms(self) -> Floats:
        """The amounts that have a probability of their own."""
        return np.empty(0)

    @property
    def precision(self) -> float:
        """The relative error of a price that rests on this law, if it is tabulated."""
        return 0

    def mean_survival(self, origin: float, starts: Floats, widths: Floats, floor: float) -> Floats:
        """The mean of S(max(x, floor)) over each cell, measured from `origin`, by two Gauss points."""
        nodes = starts[:, None] + widths[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
        return self.sf(np.maximum(origin + nodes, floor)).mean(axis=1)

    @cached_property
    def quantile(self) -> Quantile:
        """`isf` as a fast float32 function."""
        return self._tabulated()

    def _tabulated(self) -> Quantile:
        return Quantile.of(self.isf)

    def layer_moment(self, retention: float, limit: float, order: int) -> float:
        """E[min((X - retention)+, limit)^order], to about ten digits.

        Integrates order · y^(order-1) · S(retention + y) between quantiles, which follow any scale or tail.
        """
        reached = float(self.sf(retention))
        if reached == 0:
            return 0.0
        if np.isinf(limit) and order >= self.tail_index:
            return np.inf
        halvings = 2.0 ** -np.arange(1, 100, 0.5)
        survivals = reached * np.concatenate([halvings, 1 - halvings[:90]])
        knots = np.concatenate([self.isf(survivals), self.atoms, self._kinks()]) - retention
        end = min(limit, knots[np.isfinite(knots)].max())
        knots = np.unique(np.concatenate([[0, end], knots[(knots > 0) & (knots < end)]]))
        half = np.diff(knots)[:, None] / 2
        y = knots[:-1, None] + half * (1 + _NODES)
        moment = float((order * y ** (order - 1) * self.sf(retention + y) * half * _WEIGHTS).sum())
        if np.isinf(limit) and np.isfinite(self.tail_index):
            # What is left is a pure power tail; near the critical order it is most of the moment.
            moment += end**order * float(self.sf(retention + end)) * order / (self.tail_index - order)
        return moment

    def _kinks(self) -> Floats:
        return self.isf(np.ones(1))
