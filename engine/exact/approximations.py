"""Approximations to the CDF of an aggregate loss from its cumulants (Ibrahim et al. 2023, Section 2.6)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats


def normal(x: Floats, mean: float, variance: float) -> Floats:
    return special.ndtr((x - mean) / np.sqrt(variance))


def gamma(x: Floats, mean: float, variance: float, third: float) -> Floats:
    shape = 4 * variance**3 / third**2
    return special.gammainc(shape, np.maximum(shape + (x - mean) * np.sqrt(shape / variance), 0))


def normal_power(x: Floats, mean: float, variance: float, third: float) -> Floats:
    skewness = third / variance**1.5
    square = 9 / skewness**2 + 6 * (x - mean) / np.sqrt(variance) / skewness + 1
    return np.where(square > 0, special.ndtr(np.sqrt(np.abs(square)) - 3 / skewness), 0)


def gamma_inverse_gaussian(x: Floats, mean: float, variance: float, third: float, fourth: float) -> Floats:
    """The mix of a shifted gamma and a shifted inverse Gaussian that matches the kurtosis too."""
    centre, spread = 3 * variance**2 / third, third / (3 * variance)
    y = np.maximum(x - mean + centre, 1e-300)
    root = np.sqrt(spread * y)
    with np.errstate(over="ignore"):
        reflected = np.exp(2 * centre / spread + special.log_ndtr(-(y + centre) / root))
    inverse_gaussian = special.ndtr((y - centre) / root) + reflected
    weight = 10 - 6 * fourth * variance / third**2
    return weight * gamma(x, mean, variance, third) + (1 - weight) * inverse_gaussian


APPROXIMATIONS: dict[str, tuple[int, Callable[..., Floats]]] = {
    "normal": (2, normal),
    "gamma": (3, gamma),
    "normal_power": (3, normal_power),
    "gamma_inverse_gaussian": (4, gamma_inverse_gaussian),
}
"""For each method, the number of cumulants that it needs and its CDF."""
