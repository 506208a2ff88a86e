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


def philox(counter, key):
    """Philox4x32-10 in Python's own integers."""
    a, b, c, d = counter
    low, high = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        first, second = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (second >> 32) ^ b ^ low, second & 0xFFFFFFFF, (first >> 32) ^ d ^ high, first & 0xFFFFFFFF
        low, high = (low + 0x9E3779B9) & 0xFFFFFFFF, (high + 0xBB67AE85) & 0xFFFFFFFF
    return [a, b, c, d]


def exceedance_point(values, return_period):
    """Loss and TVaR as Oasis LMF ranks them."""
    ranked = np.sort(np.ravel(values))[::-1].astype(float)
    rank = len(ranked) / return_period
    whole = int(rank + 1e-9)
    if abs(rank - whole) < 1e-9:
        return ranked[whole - 1], ranked[:whole].mean()
    loss = np.interp(
        return_period, [len(ranked) / (whole + 1), len(ranked) / whole], [ranked[whole], ranked[whole - 1]]
    )
    return loss, (ranked[:whole].sum() + loss) / (whole + 1)


def archimedean_cdf(family, theta, columns):
    """The textbook formulas, in 150 digits, of which θ = 176 needs half."""
    import mpmath

    with mpmath.workdps(150):
        theta, u = mpmath.mpf(theta), [mpmath.mpf(value) for value in columns]
        if family == "gumbel":
            return mpmath.exp(-(sum((-mpmath.log(x)) ** theta for x in u) ** (1 / theta)))
        if family == "clayton":
            return (sum(x**-theta for x in u) - len(u) + 1) ** (-1 / theta)
        return (
            -mpmath.log1p(mpmath.fprod(mpmath.expm1(-theta * x) for x in u) / mpmath.expm1(-theta) ** (len(u) - 1))
            / theta
        )
