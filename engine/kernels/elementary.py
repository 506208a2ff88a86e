"""Branch-free float32 logarithms and exponentials, good to a few units in the last place.

A loop that calls the C library stays scalar; one that inlines these becomes vector code.
The coefficients are least-squares fits on the reduced ranges.
"""

import numpy as np

from catcube.engine.kernels.compiling import inlined
from catcube.engine.kernels.lanes import bits_of, float_of, fma

f32 = np.float32
i32 = np.int32

ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
BELOW_ONE = f32(1 - 2.0**-24)
RAREST = f32(2.0**-40)
"""No survival probability is smaller; uniform draws stop at 2^-33 and copulas reach a little further."""

_LN2 = f32(np.log(2))
_LN2_HIGH, _LN2_LOW = f32(0.693359375), f32(np.log(2) - 0.693359375)
_SQRT_HALF_BITS = int(f32(np.sqrt(0.5)).view(np.int32))
_ROUNDER = f32(1.5 * 2**23)


@inlined
def at_least(x: float, floor: float) -> float:
    return x if x > floor else floor


@inlined
def at_most(x: float, ceiling: float) -> float:
    return x if x < ceiling else ceiling


@inlined
def as_survival(x: float) -> float:
    return at_most(at_least(x, RAREST), BELOW_ONE)


@inlined
def uniform(bits: int) -> float:
    """A number strictly between 0 and 1, with all 32 bits of resolution near zero."""
    return at_most((f32(np.uint32(bits)) + HALF) * f32(2.0**-32), BELOW_ONE)


@inlined
def _log_ratio(z: np.float32) -> np.float32:
    """log((1 + z) / (1 - z)) for |z| < 0.172."""
    w = z * z
    return z * fma(w, fma(w, fma(w, f32(0.29787714), f32(0.39980502)), f32(0.66666754)), TWO)


@inlined
def log(x: np.float32) -> np.float32:
    exponent = i32(i32(bits_of(x) - _SQRT_HALF_BITS) >> 23)
    mantissa = float_of(i32(bits_of(x) - (exponent << 23)))
    return fma(f32(exponent), _LN2, _log_ratio((mantissa - ONE) / (mantissa + ONE)))


@inlined
def log1p(x: np.float32) -> np.float32:
    y = ONE + x
    exponent = i32(i32(bits_of(y) - _SQRT_HALF_BITS) >> 23)
    mantissa = float_of(i32(bits_of(y) - (exponent << 23)))
    above_one = x if exponent == 0 else mantissa - ONE
    return fma(f32(exponent), _LN2, _log_ratio(above_one / (above_one + TWO)))


@inlined
def _split_exponential(x: np.float32) -> tuple[np.float32, np.float32]:
    """A power of two and a small p such that e^x = power × (1 + p)."""
    x = at_most(at_least(x, f32(-87)), f32(88))
    shifted = fma(x, f32(1 / np.log(2)), _ROUNDER)
    whole = _ROUNDER - shifted
    r = fma(whole, _LN2_LOW, fma(whole, _LN2_HIGH, x))
    square = r * r
    tail = fma(square, f32(0.001393365), fma(r, f32(0.008366766), f32(0.041666478)))
    series = fma(square, tail, fma(r, f32(0.16666541), HALF))
    return float_of(i32((bits_of(shifted) + 127) << 23)), fma(square, series, r)


@inlined
def exp(x: np.float32) -> np.float32:
    power, p = _split_exponential(x)
    return fma(power, p, power)


@inlined
def expm1(x: np.float32) -> np.float32:
    power, p = _split_exponential(x)
    return fma(power, p, power - ONE)


@inlined
def decay(x: np.float32) -> np.float32:
    """e^-x for x ≥ 0, stopping short of the subnormal numbers, on which processors crawl."""
    return exp(-at_most(x, f32(40)))


@inlined
def softplus(x: np.float32) -> np.float32:
    """log(1 + e^x)."""
    return at_least(x, ZERO) + log1p(decay(abs(x)))


@inlined
def sin_pi(x: np.float32) -> np.float32:
    """sin(πx) for x in [0, 1]."""
    y = at_most(x, ONE - x) * f32(np.pi)
    w = y * y
    tail = fma(w, fma(w, f32(1 / 6227020800), f32(-1 / 39916800)), f32(1 / 362880))
    return y * fma(w, fma(w, fma(w, fma(w, tail, f32(-1 / 5040)), f32(1 / 120)), f32(-1 / 6)), ONE)


@inlined
def log1mexp(x: np.float32) -> np.float32:
    """log(1 - e^-x) for x > 0, to a small absolute error."""
    return log(at_least(-expm1(-at_most(x, f32(40))), f32(1e-30)))


@inlined
def drawn(draw: np.float32 | int) -> np.float32:
    """A uniform number, from one or from raw bits; which of the two is settled when the kernel is compiled."""
    if isinstance(draw, np.float32):
        return draw
    return uniform(draw)
