"""Parameters that follow covariates. A location moves by a sum of effects, and a scale or a rate by its exponential."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Effects = Mapping[str, Mapping[str, Any]]
"""By parameter and covariate."""
YEAR = "year"
SHIFTED, SCALED = ("location", "mu"), ("scale", "rate")


def affected(parameters: Mapping[str, Any], effects: Effects, covariates: Mapping[str, Any]) -> dict[str, Any]:
    """The covariates are measured from their origins. Any value may be an array."""
    moved = dict(parameters)
    for name, own in effects.items():
        total = sum(effect * covariates[covariate] for covariate, effect in own.items())
        moved[name] = parameters[name] + total if name in SHIFTED else parameters[name] * np.exp(total)
    return moved


def flat(effects: Effects) -> dict[str, Any]:
    """As parameters of a likelihood, such as "location: year"."""
    return {f"{name}: {covariate}": effect for name, own in effects.items() for covariate, effect in own.items()}


def split(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The plain parameters, and the effects that `flat` put among them."""
    effects: dict[str, dict[str, Any]] = {}
    for key, value in parameters.items():
        if ": " in key:
            effects.setdefault(key.partition(": ")[0], {})[key.partition(": ")[2]] = value
    return {key: value for key, value in parameters.items() if ": " not in key}, effects
