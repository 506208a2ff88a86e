"""Slow, plain versions of our mathematics, which share no code with it."""

import numpy as np
from scipy import optimize, sparse


def synthetic_floods(count, cells, seed=0):
    """A first flood within 50 years in one of three patterns, with noise for each scenario and cell."""
    random = np.random.default_rng(seed)
    years = random.geometric(0.015, count)
    patterns = random.gamma(0.5, 40, (3, cells)) * (random.random((3, cells)) < 0.6)
    noise = random.lognormal(0, 0.5, (count, 1)) * random.lognormal(0, 0.4, (count, cells))
    return np.minimum(years, 50).astype(float), patterns[random.integers(0, 3, count)] * noise * (years <= 50)[:, None]


def full_linear_programme(
    times, losses, *, government_share, shortfall_penalty, overpayment_penalty, government_weight=1,
    min_coverage=0, credit=0, credit_fee=0, premiums="optimal", max_premium=None,
):  # fmt: skip
    """The least G, with a variable for each scenario's shortfall and each cell's overpayment in it."""
    count, cells = losses.shape
    total = losses.sum(axis=1)
    shortfall = [-np.outer(times, np.ones(cells)), losses, (credit_fee * times - 1)[:, None], -sparse.eye(count), None]
    each_cell = sparse.kron(np.ones((count, 1)), sparse.eye(cells))
    paid, claimed = sparse.diags(np.repeat(times, cells)) @ each_cell, sparse.diags(losses.ravel()) @ each_cell
    matrix = sparse.bmat([shortfall, [paid, -claimed, None, None, -sparse.eye(count * cells)]])
    costs = [np.zeros(cells), -losses.mean(axis=0), [government_weight], np.full(count, shortfall_penalty / count)]
    fair = losses.mean(axis=0) / times.mean()
    bounds = [(p, p) if premiums == "actuarial" else (0, max_premium) for p in fair] + [(min_coverage, 1)] * cells
    bounds += [(0, None) if credit == "optimal" else (credit, credit)] + [(0, None)] * (count + count * cells)
    found = optimize.linprog(
        np.concatenate([*costs, np.full(count * cells, overpayment_penalty / count)]),
        matrix,
        np.concatenate([government_share * total, np.zeros(count * cells)]),
        bounds=bounds,
    )
    assert found.success
    return found.fun + total.mean() * (1 + government_weight * government_share)
