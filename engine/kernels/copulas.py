"""Copula samplers, from random bits to survival probabilities.

A small uniform draw always leads to a small survival probability, where float32 is finest.
Each loop does little, so that the processor can overlap its iterations.
"""

import numpy as np

from catcube.engine.arrays import Bits, Singles
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import (
    BELOW_ONE,
    ONE,
    TWO,
    ZERO,
    as_survival,
    at_least,
    at_most,
    decay,
    exp,
    expm1,
    f32,
    log,
    log1mexp,
    log1p,
    sin_pi,
    softplus,
    uniform,
)


@inlined
def _log_expm1(theta: float) -> np.float32:
    return f32(theta + np.log(-np.expm1(-theta)))


@kernel
def _log_exponentials(bits: Bits, out: Singles) -> None:
    for i in range(len(out)):
        out[i] = -log1p(-uniform(bits[i]))
    for i in range(len(out)):
        out[i] = log(out[i])


@kernel
def _softplus(values: Singles) -> None:
    small = np.empty(len(values), f32)
    for i in range(len(values)):
        small[i] = decay(abs(values[i]))
    for i in range(len(values)):
        values[i] = at_least(values[i], ZERO) + log1p(small[i])


@kernel
def _frank_survival(log_excess: Singles, theta: float, out: Singles) -> None:
    """Solves `log_excess = log(e^(θs) - 1)` for the survival probability s."""
    for i in range(len(out)):
        out[i] = log_excess[i]
    _softplus(out)
    for i in range(len(out)):
        out[i] = as_survival(out[i] * f32(1 / theta))


@kernel
def stable_exponent(angle_bits: Bits, wait_bits: Bits, alpha: float) -> Singles:
    """α × the logarithm of a positive α-stable draw (Kanter 1975)."""
    out = np.zeros(len(angle_bits), f32)
    a, b = f32(alpha), f32(1 - alpha)
    if b > 0:
        _log_exponentials(wait_bits, out)
        for i in range(len(out)):
            u = uniform(angle_bits[i])
            out[i] = b * (log(sin_pi(b * (ONE - u)) / sin_pi(u)) - out[i])
        for i in range(len(out)):
            u = uniform(angle_bits[i])
            out[i] += a * log(sin_pi(a * (ONE - u)) / sin_pi(u))
    return out


@kernel
def gumbel_member(bits: Bits, frailty: Singles, theta: float, out: Singles) -> None:
    """One coordinate, given log(frailty) / θ (Marshall and Olkin 1988)."""
    _log_exponentials(bits, out)
    for i in range(len(out)):
        out[i] = exp(out[i] * f32(1 / theta) - frailty[i])
    for i in range(len(out)):
        out[i] = as_survival(-expm1(-at_most(out[i], f32(40))))


@kernel
def clayton_member(bits: Bits, log_total: Singles, earlier: int, theta: float, out: Singles) -> None:
    """The next coordinate by conditional inversion; `log_total` is log(1 + Σ(u^-θ - 1)) so far."""
    power = f32(theta / (1 + earlier * theta))
    for i in range(len(out)):
        out[i] = -power * log1p(-uniform(bits[i]))
    for i in range(len(out)):
        log_total[i] += out[i]
        out[i] = log_total[i] + log1mexp(out[i])
    for i in range(len(out)):
        out[i] = softplus(out[i]) * f32(1 / theta)
    for i in range(len(out)):
        out[i] = as_survival(-expm1(-out[i]))


@kernel
def logarithmic_frailty(first_bits: Bits, second_bits: Bits, theta: float) -> Singles:
    """The logarithm of a logarithmic-series draw (Kemp 1981), which can be as large as e^θ."""
    out = np.empty(len(first_bits), f32)
    for i in range(len(out)):
        a = f32(theta) * uniform(first_bits[i])
        rate = -log1p(-decay(a)) if a > ONE else -log1mexp(a)
        out[i] = -a if a > f32(17) else log(rate)
    for i in range(len(out)):
        ratio = log(-log(uniform(second_bits[i]))) - out[i]
        out[i] = ratio if ratio > f32(16) else log(np.floor(ONE + exp(ratio)))
    return out


@kernel
def frank_member(bits: Bits, log_frailty: Singles, theta: float, out: Singles) -> None:
    _log_exponentials(bits, out)
    top = _log_expm1(theta)
    for i in range(len(out)):
        log_wait = out[i] - log_frailty[i]
        out[i] = top + (log_wait if log_wait < f32(-17) else log1mexp(exp(at_least(log_wait, f32(-17)))))
    _frank_survival(out.copy(), theta, out)


@kernel
def frank_given(given: Singles, draws: Singles, theta: float, out: Singles) -> Singles:
    """The second of a pair by conditional inversion. Returns log(e^(θs) - 1) of the result too."""
    work = np.empty(len(out), f32)
    for i in range(len(out)):
        work[i] = f32(theta) * (ONE - given[i]) + log((ONE - draws[i]) / draws[i])
    _softplus(work)
    top = _log_expm1(theta)
    for i in range(len(out)):
        work[i] = top - work[i]
    _frank_survival(work, theta, out)
    return work


@kernel
def frank_beside_pair(
    first: Singles, log_excess: Singles, draws: Singles, inner: float, outer: float, out: Singles
) -> None:
    """The third coordinate beside a nested pair, given what `frank_given` returned for that pair.

    With w the pair's copula value and h = ∂C_outer(w, u)/∂w, its conditional CDF is h - k·h(1 - h),
    where k = (θ_outer / θ_inner)(1 - e^(-θ_inner·w)): a quadratic in h.
    """
    theta, log_norm = f32(inner), f32(np.log(-np.expm1(-inner)))
    pair, tilted = np.empty(len(out), f32), np.empty(len(out), f32)
    for i in range(len(out)):
        pair[i] = log_excess[i] - theta * first[i] + (log1mexp(theta * (ONE - first[i])) - log_norm)
    _softplus(pair)
    for i in range(len(out)):
        pair[i] = at_most(first[i] + pair[i] * f32(1 / inner), BELOW_ONE)
        tilted[i] = f32(outer / inner) * -expm1(-at_most(theta * (ONE - pair[i]), f32(40)))
    for i in range(len(out)):
        k, v = tilted[i], draws[i]
        root = np.sqrt((ONE - k) * (ONE - k) + f32(4) * k * (ONE - v))
        tilted[i] = at_most(TWO * v / (ONE + k + root), BELOW_ONE)
    frank_given(pair, tilted, outer, out)


@kernel
def weighted_sum(rows: Singles, weights: Singles) -> Singles:
    """Σ weight × row in a fixed order, which BLAS does not promise."""
    out = np.zeros(rows.shape[1], f32)
    for j in range(len(weights)):
        weight, row = weights[j], rows[j]
        for i in range(len(out)):
            out[i] += weight * row[i]
    return out
