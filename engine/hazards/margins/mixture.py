"""The law of one event's loss in an event table: some fixed amounts, and many Beta laws."""

from typing import Any, Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.hazards.margins.base import Margin

_NODES = 4_000_000
"""For all the events together, each of which takes between these two numbers."""
_FEWEST_NODES, _MOST_NODES = 48, 1 << 18
_CELLS = 1 << 16
_WIDEST = 1e-9
"""Losses below this share of the largest, or a thousand times it of the mean, are taken as that much."""
_AT_ONCE = 1 << 18
_NEAR_TOTAL = np.array([0, 1e-5, *np.arange(1, 21) * 1e-4])
"""A cell would smear losses this close to the exposure past it. Each band of them becomes one amount instead."""


def beta_shapes(mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    size = mean * (1 - mean) / deviation**2 - 1
    return mean * size, (1 - mean) * size


def _beta_nodes(a: Floats, b: Floats, shifts: Floats, count: int) -> tuple[Floats, Floats]:
    """Event × node: shares and their probabilities, by the trapezoid rule on a stretched logit.

    There the density is smooth, whatever the shapes. Each event's nodes are shifted differently, so that the errors
    at a layer's kinks cancel over the events.
    """
    a, b = a[:, None], b[:, None]
    width = np.minimum(np.sqrt(1 / a + 1 / b), 2)
    low, high = (np.arcsinh((7 * np.sqrt(1 / a + 1 / b) + 25 / shape) / width) for shape in (a, b))
    places = (low + high) * (np.arange(count) + shifts[:, None]) / count - low
    logits = np.log(a / b) + width * np.sinh(places)
    density = a * logits - (a + b) * (np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits))))
    masses = np.exp(density - density.max(axis=1, keepdims=True)) * np.cosh(places)
    return special.expit(logits), masses / masses.sum(axis=1, keepdims=True)


def _tabulated(
    chances: Floats, certain: Floats, mean: Floats, deviation: Floats, exposure: Floats
) -> tuple[Floats, Floats, Floats]:
    """Knots, and the chance of exceeding each, between which the Betas' mixture is taken as linear.

    And apart from those, a row of nearly total losses and one of their chances.
    """
    top = float((certain + exposure).max())
    points = np.geomspace(_WIDEST * min(top, 1000 * chances @ mean / chances.sum()), top * (1 + 1e-12), _CELLS)
    lumps = [np.empty((2, 0))]
    masses, (a, b) = np.zeros(_CELLS), beta_shapes(mean / exposure, deviation / exposure)
    # An event that carries more of the expected loss gets more nodes.
    importance = chances * mean
    counts = 2 ** np.round(np.log2(np.clip(_NODES * importance / importance.sum(), _FEWEST_NODES, _MOST_NODES)))
    for count in map(int, np.unique(counts)):
        alike = np.flatnonzero(counts == count)
        for own in np.array_split(alike, -(-len(alike) * count // _AT_ONCE)):
            shares, weights = _beta_nodes(a[own], b[own], (own * 0.6180339887498949 + 0.5) % 1, count)
            if (near := (shares > 1 - _NEAR_TOTAL[-1]) & (weights > 1e-12)).any():
                bands = np.nonzero(near)[0] * len(_NEAR_TOTAL) + _NEAR_TOTAL.searchsorted(1 - shares[near], "right") - 1
                bands, places = np.unique(bands, return_inverse=True)
                events, mass = own[bands // len(_NEAR_TOTAL)], np.bincount(places, weights[near])
                share = np.bincount(places, (weights * shares)[near]) / mass
                lumps.append(np.array([certain[events] + exposure[events] * share, chances[events] * mass]))
                weights[near] = 0
            amounts = (certain[own, None] + exposure[own, None] * shares).clip(points[0]).ravel()
            below = (np.log(amounts / points[0]) / np.log(points[1] / points[0])).astype(int).clip(0, _CELLS - 2)
            weights = (weights * chances[own, None]).ravel()
            upper = weights * np.clip((amounts - points[below]) / (points[below + 1] - points[below]), 0, 1)
            masses += np.bincount(below, weights - upper, _CELLS) + np.bincount(below + 1, upper, _CELLS)
    knots = np.concatenate([[0], (points[1:] + points[:-1]) / 2, [points[-1]]])
    return knots, np.append(np.cumsum(masses[::-1])[::-1], 0), np.hstack(lumps)


class Mixture(Margin):
    """Its survival function is linear between `knots`, and drops at a knot from `before` to `after`."""

    knots: Any
    before: Any
    after: Any

    @classmethod
    def of(cls, chances: Floats, certain: Floats, mean: Floats, deviation: Floats, exposure: Floats) -> Self:
        """With the chance that is left, the loss is zero."""
        uncertain = (deviation > 0) & (chances > 0)
        grid, smooth, lumps = np.zeros(1), np.zeros(1), np.empty((2, 0))
        if uncertain.any():
            grid, smooth, lumps = _tabulated(*(one[uncertain] for one in (chances, certain, mean, deviation, exposure)))
        knots, places = np.unique(np.concatenate([certain[~uncertain], lumps[0], grid]), return_inverse=True)
        jumps = np.bincount(places[: -len(grid)], np.append(chances[~uncertain], lumps[1]), len(knots))
        before = np.cumsum(jumps[::-1])[::-1] + np.interp(knots, grid, smooth)
        after = np.append(np.cumsum(jumps[:0:-1])[::-1], 0) + np.interp(knots, grid, smooth)
        return cls(knots=knots, before=np.append(1, before[1:].clip(max=1)), after=after.clip(max=1))

    @property
    def precision(self) -> float:
        return 1e-4 if np.any(self.after[:-1] != self.before[1:]) else 0

    def sf(self, x: Any) -> Floats:
        x = np.asarray(x, dtype=float)
        left = np.searchsorted(self.knots, x, side="right") - 1
        right = np.minimum(left + 1, len(self.knots) - 1)
        width = np.where(right > left, self.knots[right] - self.knots[left], 1)
        share = np.clip((x - self.knots[left]) / width, 0, 1) * (right > left)
        return np.where(x < 0, 1.0, self.after[left] + share * (self.before[right] - self.after[left]))

    def isf(self, s: Any) -> Floats:
        return self.knots[np.minimum(np.searchsorted(-self.after, -np.asarray(s, dtype=float)), len(self.knots) - 1)]

    @property
    def atoms(self) -> Floats:
        return self.knots[self.before > self.after]

    def mean_survival(self, origin: float, starts: Floats, widths: Floats, floor: float) -> Floats:
        areas = np.diff(self.knots) * (self.after[:-1] + self.before[1:]) / 2
        beyond = np.append(np.cumsum(areas[::-1])[::-1], 0)

        def excess(levels: Floats) -> Floats:
            """The integral of the survival function from each level on; it is flat below the floor."""
            raised = np.maximum(levels, floor)
            left = np.searchsorted(self.knots, raised, side="right") - 1
            part = (raised - self.knots[left]) * (self.after[left] + self.sf(raised)) / 2
            return beyond[left] - part + (raised - levels) * self.sf(floor)

        return (excess(origin + starts) - excess(origin + starts + widths)) / widths

    def layer_moment(self, retention: float, limit: float, order: int) -> float:
        end = min(limit, self.knots[-1] - retention)
        if end <= 0:
            return 0.0
        knots = np.unique(np.clip(np.append(self.knots - retention, 0), 0, end))
        (nodes, weights), half = np.polynomial.legendre.leggauss(order // 2 + 1), np.diff(knots)[:, None] / 2
        y = knots[:-1, None] + half * (1 + nodes)
        return float((order * y ** (order - 1) * self.sf(retention + y) * half * weights).sum())
