"""Copula samplers, from random bits to survival probabilities.

A small uniform draw always leads to a small survival probability, where float32 is finest.
Each loop does little, so that the processor can overlap its iterations.
"""

import numpy as np

from catcube.engine.arrays import Bits, Singles
from catcube.engine.kernels.compiling import inlined, interleaved_kernel, kernel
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
from catcube.engine.kernels.lanes import fma

_TILE = 1024
_LARGEST_POWER = f32(60)
"""Past this, 1 + r·e^x is r·e^x to the last digit, and the rest of x is added outside the logarithm."""


@inlined
def _log_expm1(theta: float) -> np.float32:
    return f32(theta + np.log(-np.expm1(-theta)))


@inlined
def _log_exponentials(bits: Bits, out: Singles) -> None:
    for i in range(len(out)):
        out[i] = -log1p(-uniform(bits[i]))
    for i in range(len(out)):
        out[i] = log(out[i])


@interleaved_kernel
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


@interleaved_kernel
def gumbel_member(bits: Bits, frailty: Singles, theta: float, out: Singles) -> None:
    """One coordinate, given log(frailty) / θ (Marshall and Olkin 1988)."""
    _log_exponentials(bits, out)
    for i in range(len(out)):
        out[i] = exp(out[i] * f32(1 / theta) - frailty[i])
    for i in range(len(out)):
        out[i] = as_survival(-expm1(-at_most(out[i], f32(40))))


@interleaved_kernel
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


@interleaved_kernel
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


@interleaved_kernel
def frank_member(bits: Bits, log_frailty: Singles, theta: float, out: Singles) -> None:
    _log_exponentials(bits, out)
    top = _log_expm1(theta)
    for i in range(len(out)):
        log_wait = out[i] - log_frailty[i]
        out[i] = top + (log_wait if log_wait < f32(-17) else log1mexp(exp(at_least(log_wait, f32(-17)))))
    for i in range(len(out)):
        out[i] = as_survival(softplus(out[i]) * f32(1 / theta))


@interleaved_kernel
def frank_given(given: Singles, draws: Singles, theta: float, out: Singles, pair: Singles) -> None:
    """The second of a pair by conditional inversion: e^(θs₂) = 1 + r·e^(θs₁).

    If `pair` has rows, they get the survival probability of w = C(u₁, u₂), and 1 - e^(-θw).
    """
    t, norm = f32(theta), f32(-np.expm1(-theta))
    ratios, spared, grown = np.empty(_TILE, f32), np.empty(_TILE, f32), np.empty(_TILE, f32)
    for begin in range(0, len(out), _TILE):
        first, v, second = given[begin : begin + _TILE], draws[begin : begin + _TILE], out[begin : begin + _TILE]
        for i in range(len(first)):
            power = -at_most(t * (ONE - first[i]), f32(40))
            ratios[i], spared[i] = v[i] / fma(v[i], exp(power), ONE - v[i]), -expm1(power)
        for i in range(len(first)):
            grown[i] = norm * ratios[i] * exp(at_most(t * first[i], _LARGEST_POWER))
        for i in range(len(first)):
            second[i] = as_survival((at_least(t * first[i] - _LARGEST_POWER, ZERO) + log1p(grown[i])) * f32(1 / theta))
        if len(pair):
            joint, reach = pair[0, begin : begin + _TILE], pair[1, begin : begin + _TILE]
            for i in range(len(first)):
                joint[i] = at_most(fma(log1p(ratios[i] * spared[i]), f32(1 / theta), first[i]), BELOW_ONE)
            for i in range(len(first)):
                reach[i] = spared[i] * (ONE - v[i]) * ratios[i] / v[i]


@interleaved_kernel
def beside_frank_pair(reach: Singles, bits: Bits, ratio: float) -> None:
    """Turns `reach` into the draws from which `frank_given` makes a third coordinate beside a nested pair.

    With h = ∂C_outer(w, u)/∂w its conditional CDF is h - k·h(1 - h), a quadratic in h, where
    k = (θ_outer / θ_inner)(1 - e^(-θ_inner·w)).
    """
    for i in range(len(reach)):
        k, v = f32(ratio) * reach[i], uniform(bits[i])
        root = np.sqrt(fma(ONE - k, ONE - k, f32(4) * k * (ONE - v)))
        reach[i] = at_most(TWO * v / (ONE + k + root), BELOW_ONE)


@kernel
def weighted_sum(rows: Singles, weights: Singles) -> Singles:
    """Σ weight × row in a fixed order, which BLAS does not promise."""
    out = np.zeros(rows.shape[1], f32)
    for j in range(len(weights)):
        weight, row = weights[j], rows[j]
        for i in range(len(out)):
            out[i] += weight * row[i]
    return out
