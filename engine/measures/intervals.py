"""From figures under other parameters to an interval."""

import numpy as np

from catcube.engine.arrays import Floats

_FFT_SLACK = 1e-3


def interval(figures: Floats, level: float) -> dict[str, float]:
    """The k-th from each end of n draws hold the share (n + 1 - 2k) / (n + 1) of their law."""
    ordered, rank = np.sort(figures), max(int((len(figures) + 1) * (1 - level) / 2 + 1e-9), 1)
    spread = figures.std(ddof=1) if np.isfinite(figures).all() else np.inf
    return {"parameter_lower": ordered[rank - 1], "parameter_upper": ordered[-rank], "parameter_std": spread}


def lopsided(name: str, price: float, error: float, prices: Floats) -> list[str]:
    """A bootstrap's refits fall to one side where the estimator is biased, as it is for a very persistent ARMA."""
    slack = 2 * np.nan_to_num(error) + _FFT_SLACK * abs(price)
    shares = {"below": np.mean(prices < price - slack), "above": np.mean(prices > price + slack)}
    return [
        f'contract "{name}" has {share:.0%} of its bootstrap prices {side} its own, so the fit is biased '
        "and the interval may be misplaced. Trust its width more than its ends."
        for side, share in shares.items()
        if share > max(0.7, 0.5 + 2 / np.sqrt(len(prices)))
    ]
