"""Fitting the effects of covariates, and testing whether each is needed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError, counted
from catcube.engine.fit.likelihood import Estimate
from catcube.engine.hazards import effects

_VALUES_A_PARAMETER, _FEWEST_YEARS = 8, 10


def terms_of(stated: Mapping[str, Any]) -> dict[str, list[str]]:
    """By parameter, the covariates that a margin or a frequency names."""
    listed, known = stated.get("depends_on", {}), stated.get("effects", {})
    if isinstance(listed, list) or any(not isinstance(one, dict) for one in known.values()):
        listed, known = {"rate": list(listed)}, {"rate": known}
    return {
        name: own
        for name in {**listed, **known}
        if (own := [*dict.fromkeys([*listed.get(name, ()), *known.get(name, ())])])
    }


def stated_effects(stated: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    known = stated.get("effects", {})
    return known if all(isinstance(one, dict) for one in known.values()) else {"rate": known}


def are_stated(stated: Mapping[str, Any]) -> bool:
    known = stated_effects(stated)
    return all(one in known.get(name, ()) for name, own in terms_of(stated).items() for one in own)


def with_effects(
    plain: Estimate, stated: Mapping[str, Any], covariates: Mapping[str, Floats], years: int | None
) -> Estimate:
    """From the fit without them. Its likelihood must take the effects among its parameters.

    Unless `years` is None, too few data are refused.
    """
    if not (terms := terms_of(stated)):
        return plain
    steps, size = dict(plain.steps), sum(map(len, terms.values()))
    needed = _VALUES_A_PARAMETER * (len(steps) + size)
    if years and not are_stated(stated) and (plain.observations < needed or years < max(_FEWEST_YEARS, 5 * size)):
        raise InputError(
            f"{plain.observations} values in {counted(years, 'year')} are too few for {counted(size, 'covariate')}; "
            f"that takes {needed} values in {max(_FEWEST_YEARS, 5 * size)} years. Remove some from depends_on, "
            "or state their effects."
        )
    for name, own in terms.items():
        design = np.column_stack([covariates[one] - covariates[one].mean() for one in own])
        if not are_stated(stated) and (
            not np.ptp(design, axis=0).all() or np.linalg.cond(design / design.std(axis=0)) > 1e4
        ):
            raise InputError(
                f"{' and '.join(own)} cannot explain the {name}: one is constant, or follows from "
                f"the others. Remove it."
            )
        unit = plain.values["scale"] if name == "location" else 1.0
        steps |= {f"{name}: {one}": float(0.3 * unit / (covariates[one].std() or 1)) for one in own}
    start = replace(plain, values=plain.values | {name: 0.0 for name in steps if ": " in name}, steps=steps)
    return start.holding(effects.flat(stated_effects(stated))).maximised(near=True)


def ratio_tests(estimate: Estimate) -> list[dict[str, Any]]:
    """Likelihood-ratio tests of each fitted effect given the others, and of all together."""
    fitted, rows = [name for name in estimate.steps if ": " in name], []
    for label, names in [*((name, [name]) for name in fitted), *[("all", fitted)] * (len(fitted) > 1)]:
        without = estimate.holding(dict.fromkeys(names, 0)).maximised().log_likelihood
        statistic = max(2 * (estimate.log_likelihood - without), 0)
        likelihoods = {"log_likelihood": estimate.log_likelihood, "log_likelihood_without": without}
        test = {"statistic": statistic, "p_value": special.chdtrc(len(names), statistic)}
        rows.append({"effect": label, "estimate": estimate.values.get(label, np.nan), **likelihoods, **test})
    return rows
