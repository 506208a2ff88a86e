"""Measures of dependence: between indicators, between frequency and severity, and from event to event."""

from typing import Any

import numpy as np
from scipy import stats

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.fit.findings import Columns
from catcube.engine.fit.likelihood import Estimate, Parameters
from catcube.engine.fit.pairs import rank_bounds
from catcube.engine.fit.thresholds import tail_sample
from catcube.engine.hazards.margins.parametric import gpd_log_survival


def rank_correlations(x: Floats, y: Floats) -> dict[str, Any]:
    spearman, kendall = stats.spearmanr(x, y), stats.kendalltau(x, y)
    return {
        "rows": len(x),
        "spearman": spearman.statistic,
        "spearman_p": spearman.pvalue,
        "kendall": kendall.statistic,
        "kendall_p": kendall.pvalue,
    }


def tail_dependence(x: Floats, y: Floats) -> Columns:
    """χ(u) = 2 - log C(u, u) / log u with a pointwise band, and the tail quotient correlation."""
    u, v = rank_bounds(x)[0], rank_bounds(y)[0]
    levels = np.linspace(0.5, max(1 - 5 / len(x), 0.6), 25)
    with np.errstate(divide="ignore", invalid="ignore"):
        both = np.array([np.mean((u <= level) & (v <= level)) for level in levels])
        chi = np.where(both > 0, 2 - np.log(both) / np.log(levels), np.nan)
        margin = 1.96 * np.sqrt((1 - both) / (len(x) * both)) / -np.log(levels)
        quotients = []
        for level in levels:
            ratio = np.log(np.maximum(v, level)) / np.log(np.maximum(u, level))
            up, down = ratio.max(), (1 / ratio).max()
            quotients.append((up + down - 2) / (up * down - 1) if up * down > 1 else 1.0)
    return {"level": levels, "chi": chi, "lower_95": chi - margin, "upper_95": chi + margin, "tail_quotient": quotients}


def censored_logistic(x: Floats, y: Floats, thresholds: tuple[float, float]) -> Estimate:
    """The bivariate logistic model with GPD margins; a value below its threshold only counts as below it."""
    data = (x, y)
    above = [values > level for values, level in zip(data, thresholds, strict=True)]
    start: Parameters = {"alpha": 0.7}
    for k in (0, 1):
        margin = tail_sample(data[k], thresholds[k]).fit("gpd", {}).values
        start |= {
            f"scale_{k + 1}": margin["scale"] * (1.2 if margin["shape"] < -0.9 else 1),
            f"shape_{k + 1}": max(margin["shape"], -0.9),
        }

    def log_likelihood(p: Parameters) -> float:
        alpha, rates, total = p["alpha"], [], 0.0
        if not 0.02 < alpha <= 1:
            return -np.inf
        for k in (0, 1):
            scale, shape, mass = p[f"scale_{k + 1}"], p[f"shape_{k + 1}"], above[k].mean()
            logs = gpd_log_survival(np.maximum(data[k] - thresholds[k], 0) / scale, shape)
            rate = -np.log1p(-mass * np.exp(logs))
            density = np.log(mass / scale) + (1 + shape) * logs + rate + (1 / alpha - 1) * np.log(rate)
            rates.append(np.log(rate) / alpha)
            total += density[above[k]].sum() if shape > -1 else -np.inf
        log_sum, count = np.logaddexp(*rates), above[0].astype(int) + above[1]
        exponent = np.exp(alpha * log_sum)
        joint = np.where(count == 2, np.log1p((1 / alpha - 1) / exponent), 0)
        return float(total + (count * (alpha - 1) * log_sum + joint - exponent).sum())

    steps = {name: None if name.startswith("scale") else 0.3 for name in start}
    return Estimate(log_likelihood, start, steps, len(x)).maximised(near=True)


def logistic_row(x: Floats, y: Floats, thresholds: tuple[float, float]) -> dict[str, Any]:
    try:
        estimate = censored_logistic(x, y, thresholds)
    except InputError:
        return {}  # Too few joint rows exceed a threshold; the cells stay empty.
    alpha = estimate.values["alpha"]
    return {"logistic_alpha": alpha, "logistic_alpha_error": estimate.errors["alpha"], "logistic_chi": 2 - 2**alpha}
