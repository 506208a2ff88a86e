"""Nested Clayton and Frank copulas of any size, exact and stable at large θ.

The usual sampler (Hofert 2011) draws each nest's frailty as a sum of as many terms as the outer
frailty, which can be e^θ. We never draw it. A nest of k members is uniform on a simplex whose size
is the k-th arrival of a Poisson process with the frailty as its rate. That frailty is a sum over
"families", and at most k of them can fire first. Each family's first arrival, and its size given
that arrival, have closed forms, so k steps suffice.

These need rejection, so each event runs a private SplitMix64 stream seeded by its counter-based draws.
"""

import math

import numpy as np
from numpy.typing import NDArray

from catcube.engine.arrays import Bits, Floats, Integers, Singles
from catcube.engine.kernels.compiling import inlined, kernel

u64 = np.uint64
State = NDArray[np.uint64]


@inlined
def _uniform(state: State) -> float:
    state[0] += u64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return (np.float64((z ^ (z >> u64(31))) >> u64(12)) + 0.5) * 2.0**-52


@inlined
def _exponential(state: State) -> float:
    return -math.log(_uniform(state))


@inlined
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) if min(a, b) > -math.inf else max(a, b)


@kernel
def _log_gamma(state: State, shape: float) -> float:
    """The logarithm of a gamma draw (Marsaglia and Tsang 2000)."""
    if shape <= 0:
        return -math.inf
    boost = -_exponential(state) / shape if shape < 1 else 0.0
    d = shape + (1 if shape < 1 else 0) - 1 / 3
    while True:
        x = math.sqrt(2 * _exponential(state)) * math.cos(2 * math.pi * _uniform(state))
        step = x / math.sqrt(9 * d)
        if step > -1:
            log_cube = 3 * math.log1p(step)
            if -_exponential(state) < x * x / 2 + d * (log_cube - math.expm1(log_cube)):
                return math.log(d) + log_cube + boost


@kernel
def _poisson(state: State, mean: float) -> float:
    if mean > 1e15:
        return mean
    count = 0.0
    while mean > 80:
        # Skip ahead by arrivals that all fit, but for a chance of 1e-12.
        skipped = math.floor(mean - 7 * math.sqrt(mean))
        count += skipped
        mean -= math.exp(_log_gamma(state, np.float64(skipped)))
    left, term, k = _uniform(state), math.exp(-max(mean, 0.0)), 0
    while left > term and term > 0:
        left -= term
        k += 1
        term *= mean / k
    return count + k


@inlined
def _survival(log_time: float, theta: float, frank: bool) -> float:
    """One minus the generator at this time."""
    if frank:
        return math.log1p(-math.expm1(-math.exp(log_time)) * math.expm1(theta)) / theta
    return -math.expm1(-_log_add(log_time, 0.0) / theta)


@kernel
def _log_radius(state: State, members: int, log_frailty: float, outer: float, inner: float, frank: bool) -> float:
    """The logarithm of the time of a nest's last arrival."""
    alpha = outer / inner
    families = np.rint(math.exp(log_frailty)) if frank else 0.0
    now, log_rate, clock = -math.inf, -math.inf, 0.0
    next_family, size_scale, waiting = math.inf, 0.0, False
    for _ in range(members):
        if not waiting:
            next_family, waiting = math.inf, True
            if not frank:
                clock += _exponential(state)
                size_scale = _log_add(math.log(clock) - log_frailty, 0.0) / alpha
                next_family = size_scale + math.log(-math.expm1(-size_scale))
            elif families > 0:
                clock += _exponential(state) / families
                families -= 1
                s = min(_survival(math.log(clock), outer, frank), 1 - 1e-16)
                next_family = math.log(-math.log1p(-min(math.expm1(inner * s) / math.expm1(inner), 1 - 1e-16)))
                size_scale = math.expm1(inner * (1 - s))
        again = _log_add(now, math.log(_exponential(state)) - log_rate)
        if again < next_family:
            now = again
        else:
            now, waiting = next_family, False
            log_size = _log_gamma(state, 1 - alpha)
            if frank:
                log_size = math.log1p(_poisson(state, math.exp(log_size) * size_scale))
            else:
                log_size -= size_scale
            log_rate = _log_add(log_rate, log_size)
    return now


@kernel
def nested_survival(bits: Bits, nest_of: Integers, thetas: Floats, frank: bool, out: Singles) -> None:
    """`thetas[0]` is the outer parameter; `nest_of` gives each row's index into `thetas`."""
    state, outer = np.empty(1, u64), thetas[0]
    waits = np.empty(len(nest_of))
    for i in range(out.shape[1]):
        seed = (u64(bits[0, i]) << u64(32)) | u64(bits[1, i])
        state[0] = seed
        for row in range(len(nest_of)):
            waits[row] = _exponential(state)
        if frank:
            a = outer * _uniform(state)
            rate = -math.log1p(-math.exp(-a)) if a > 1 else -math.log(-math.expm1(-a))
            log_frailty = math.log(np.floor(1 + _exponential(state) / rate))
        else:
            log_frailty = _log_gamma(state, 1 / outer)
        for nest in range(len(thetas)):
            shift = -log_frailty
            if nest:
                members, total = 0, 0.0
                for row in range(len(nest_of)):
                    if nest_of[row] == nest:
                        members, total = members + 1, total + waits[row]
                # A stream for each nest: a rejection in one leaves the draws of the others alone.
                state[0] = seed ^ (u64(nest) * u64(0xD1B54A32D192ED03))
                shift = _log_radius(state, members, log_frailty, outer, thetas[nest], frank) - math.log(total)
            for row in range(len(nest_of)):
                if nest_of[row] == nest:
                    s = _survival(math.log(waits[row]) + shift, thetas[nest], frank)
                    out[row, i] = min(max(s, 2.0**-40), 1 - 2.0**-24)
