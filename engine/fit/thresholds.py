"""Choosing where the tail begins. Exceedance is strict."""

from typing import Any, Literal

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.fit.families import FEWEST_VALUES, Sample, Tested
from catcube.engine.fit.findings import Findings
from catcube.engine.spec import Probability, Spec

_LEVEL = 0.05
_CANDIDATES = 15
_MOST_EXCESSES = 1000


class AtQuantile(Spec):
    quantile: Probability


class TopShare(Spec):
    top: Probability


ThresholdRule = float | AtQuantile | TopShare | Literal["rule", "auto"]


def leaving(values: Floats, excesses: float) -> float:
    """The (k+1)-th largest value, which k values exceed unless some are tied with it."""
    return float(np.sort(values)[max(len(values) - int(excesses + 1e-9) - 1, 0)])


def tail_sample(values: Floats, threshold: float, floors: Floats | None = None) -> Sample:
    excesses = values[values > threshold] - threshold
    if len(excesses) < FEWEST_VALUES:
        cure = "Add events, or state the tail's parameters."
        if len(values) > FEWEST_VALUES:
            cure = f"Lower the threshold to {leaving(values, FEWEST_VALUES):g} or less, or state the tail's parameters."
        raise InputError(
            f"only {len(excesses)} of {len(values)} values exceed the threshold of {threshold:g}: too few excesses, "
            f"as a tail needs at least {FEWEST_VALUES}. {cure}"
        )
    return Sample.above(threshold, values, floors)


def candidates(values: Floats, count: int, fewest: int) -> Floats:
    """Rising thresholds from the median, or from where 1,000 values are left."""
    most = min(len(values) // 2, _MOST_EXCESSES)
    levels = np.unique([leaving(values, k) for k in np.geomspace(max(most, fewest), fewest, count)])
    return np.array([level for level in levels if len(np.unique(values[values > level])) >= FEWEST_VALUES])


def forward_stop(p_values: Floats) -> tuple[Floats, int]:
    """The ForwardStop statistic of ordered tests, and how many of them it rejects."""
    statistic = np.cumsum(-np.log1p(-np.minimum(p_values, 1 - 1e-9))) / np.arange(1, len(p_values) + 1)
    rejected = np.flatnonzero(statistic <= _LEVEL)
    return statistic, int(rejected[-1]) + 1 if len(rejected) else 0


def _by_ordered_tests(values: Floats, floors: Floats | None, subject: str, findings: Findings) -> float:
    """Anderson-Darling tests at rising thresholds, stopped by ForwardStop (Bader, Yan and Zhang 2018)."""
    levels = candidates(values, _CANDIDATES, 2 * FEWEST_VALUES) if len(values) >= 4 * FEWEST_VALUES else np.empty(0)
    if not len(levels):
        raise InputError(
            f'threshold = "auto" needs {4 * FEWEST_VALUES} values, the largest of them different. State one.'
        )
    samples = [tail_sample(values, level, floors) for level in levels]
    tests = [Tested.of(sample, "gpd", sample.fit("gpd", {}), max(findings.bootstrap, 99)) for sample in samples]
    statistic, rejected = forward_stop(np.array([test.p_values[1] for test in tests]))
    if rejected == len(levels):
        findings.warn(subject, "a GPD is rejected at every threshold tried; the highest is used. Distrust this tail.")
    chosen = min(rejected, len(levels) - 1)
    rows: list[dict[str, Any]] = [
        {
            "threshold": sample.origin,
            "excesses": test.estimate.observations,
            **test.estimate.values,
            "anderson_darling": test.distances[1],
            "p_value": test.p_values[1],
            "forward_stop": statistic[i],
            "verdict": "chosen" if i == chosen else "rejected" if i < chosen else "higher than needed",
        }
        for i, (sample, test) in enumerate(zip(samples, tests, strict=True))
    ]
    findings.add(subject, "threshold_choice", rows)
    return float(levels[chosen])


def choose_threshold(
    rule: ThresholdRule, values: Floats, floors: Floats | None, subject: str, findings: Findings
) -> float:
    if isinstance(rule, AtQuantile):
        return float(np.quantile(values, rule.quantile))
    if isinstance(rule, TopShare):
        return leaving(values, rule.top * len(values))
    if rule == "rule":
        return leaving(values, len(values) ** (2 / 3) / np.log(np.log(max(len(values), 4))))
    return _by_ordered_tests(values, floors, subject, findings) if isinstance(rule, str) else rule
