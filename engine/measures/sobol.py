"""A multi-trigger bond with `mean` retention, without paths.

Conditioning on each year's count leaves only expectations over a single event. Scrambled Sobol
points estimate them, and the copula's exact chance of no triple trigger is a control variate.
"""

from collections.abc import Callable
from itertools import combinations
from math import comb

import numpy as np

from catcube.engine.arrays import Floats, Singles
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.hazards.hazard import StatedHazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.distorted import Distorted
from catcube.engine.hazards.sampling import stream_key

SCRAMBLES = 32
_TILE = 1 << 14


def _quantile(margin: Margin) -> Callable[[Singles], Singles]:
    return margin.from_survival if isinstance(margin, Distorted) else margin.quantile


def _chance_of_no_triple(bond: MultiTriggerBond, hazard: StatedHazard, market: Market) -> float | None:
    """P(at most two exceed), by inclusion and exclusion on the indicators that stay below."""
    below = {name: 1 - bond.distorted(hazard.indicators[name]).sf(level) for name, level in bond.levels(market).items()}
    if len(below) < 3:
        return 1.0
    if len(below) > 50:
        return None
    chance, fewest = 0.0, len(below) - 2
    for size in range(fewest, len(below) + 1):
        corners = [
            [below[name] if name in quiet else 1 for name in hazard.names] for quiet in combinations(below, size)
        ]
        cdf = hazard.copula.cdf(np.array(corners, dtype=float), hazard.names)
        if cdf is None:
            return None
        chance += (-1) ** (size - fewest) * comb(size - 1, fewest - 1) * float(cdf.sum())
    return chance


def _event_means(bond: MultiTriggerBond, hazard: StatedHazard, market: Market, seed: int, points: int) -> Floats:
    """For each scramble, the means of: both cuts, a triple, the principal's cut in one, and any such cut."""
    from scipy.stats import qmc  # Slow to import, and only this method needs it.

    transform, levels = hazard.copula.transform(hazard.names), bond.levels(market)
    quantiles = {name: _quantile(bond.distorted(hazard.indicators[name])) for name in levels}
    means = np.zeros((SCRAMBLES, 5))
    for scramble, row in enumerate(means):
        generator = np.random.default_rng([int(stream_key(seed, bond.hazard)), scramble])
        sobol = qmc.Sobol(transform.draws, bits=32, rng=generator)
        for _ in range(max(points // _TILE, 1)):
            bits = np.ascontiguousarray((sobol.random(min(points, _TILE)) * 2.0**32).astype(np.uint32).T)
            survival = dict(zip(hazard.names, transform.apply(list(bits)), strict=True))
            coupon, principal, triple = bond.cuts({name: quantiles[name](survival[name]) for name in levels}, levels)
            row += [part.sum(dtype=float) for part in (coupon, principal, triple, principal * triple, principal > 0)]
    return means / points


def sobol_expectations(bond: MultiTriggerBond, market: Market, seed: int, points: int) -> list[Expectation]:
    """The pooled estimate, followed by one for each scramble of `points` points."""
    hazard = market.hazards[bond.hazard].stated('method = "sobol"')
    means = _event_means(bond, hazard, market, seed, points)
    coupon_cut, cut, triple, cut_in_triple, any_cut = np.vstack([means.mean(axis=0), means]).T[:, :, None]
    exact = _chance_of_no_triple(bond, hazard, market)
    no_triple = 1 - triple if exact is None else np.full_like(triple, exact)
    kept_otherwise = 1 - (cut - cut_in_triple) / np.maximum(no_triple, 1e-300)

    def pgf(z: Floats) -> Floats:
        return np.hstack([hazard.frequency.pgf(z, [(year, 1.0)]) for year in range(bond.start, bond.term)])

    quiet = pgf(np.zeros((1, 1)))
    # A year keeps β/2, and another β/2 if no event in it was a triple.
    principal = (1 - (1 - quiet) * cut) / 2 + (quiet + (pgf(no_triple) - quiet) * kept_otherwise) / 2
    settled = bond.from_retentions(1 - (1 - quiet) * coupon_cut, principal, market)
    attached = 1 - pgf(1 - any_cut).prod(axis=1)
    return [Expectation(*row, 0.0) for row in zip(settled.value, settled.leg, settled.loss, attached, strict=True)]
