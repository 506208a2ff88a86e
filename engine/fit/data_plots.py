"""The figures behind the plots of a catalogue: histograms, and quantiles against those of a law."""

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats, Integers
from catcube.engine.fit.findings import Columns, Findings
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.parametric import Exponential
from catcube.engine.hazards.margins.spliced import Spliced

_MOST_POINTS = 400


def shown_ranks(size: int) -> Integers:
    """Counted from the largest, and thinned out towards the small values."""
    if size <= _MOST_POINTS:
        return np.arange(1, size + 1)
    spread = [np.geomspace(1, size, _MOST_POINTS), np.linspace(1, size, _MOST_POINTS // 4)]
    return np.unique(np.concatenate(spread).round().astype(int))


def histogram(values: Floats) -> Columns:
    counts, edges = np.histogram(values, int(np.clip(2 * len(values) ** (1 / 3), 8, 40)))
    return {"lower": edges[:-1], "upper": edges[1:], "events": counts}


def quantile_plot(law: Margin, values: Floats, start: float = 0) -> Columns:
    """The band holds each order statistic 95% of the time, if the excesses over `start` follow this very law."""
    size, ranks = len(values), shown_ranks(len(values))
    upper, lower = (start + law.isf(special.betaincinv(ranks, size + 1 - ranks, level)) for level in (0.025, 0.975))
    fitted = start + law.isf(ranks / (size + 1))
    return {"fitted": fitted, "observed": np.sort(values)[-ranks], "lower_95": lower, "upper_95": upper}


def add_data_plots(margin: Margin, values: Floats, subject: str, findings: Findings) -> None:
    if len(values) < 3 or not np.ptp(values):
        return
    findings.add(subject, "histogram", histogram(values))
    least = float(values.min())
    findings.add(subject, "exponential_qq", quantile_plot(Exponential(scale=values.mean() - least), values, least))
    if isinstance(margin, Spliced) and len(tail := values[values > margin.threshold]):
        findings.add(subject, "tail_qq", quantile_plot(margin.tail, tail, margin.threshold))
