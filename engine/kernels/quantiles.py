"""From survival probabilities to amounts.

Everything works with the survival probability rather than the CDF, where float32 would lose the far tail.
"""

from collections.abc import Callable

import numpy as np

from catcube.engine.arrays import Bits, Floats, Singles
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import (
    BELOW_ONE,
    HALF,
    ONE,
    at_least,
    at_most,
    expm1,
    f32,
    i32,
    log,
    uniform,
)
from catcube.engine.kernels.lanes import bits_of

# A table is indexed by a float's own bits: 32 cubic pieces for each power of two.
_PIECE_BITS = 5
_SHIFT = 23 - _PIECE_BITS
_SMALLEST_POWER = -41
_FIRST_PIECE = (127 + _SMALLEST_POWER) << _PIECE_BITS
_SMALLEST = f32(2.0**_SMALLEST_POWER)
_LARGEST = f32(2.0**40)
_HALF_PIECES = ((-1 - _SMALLEST_POWER) << _PIECE_BITS) + 1
_TILE = 1024


def _cubics(function: Callable[[Floats], Floats], pieces: int) -> Singles:
    """Each piece's cubic through four equally spaced points, ends included so that pieces join."""
    edges = ((_FIRST_PIECE + np.arange(pieces + 1, dtype=np.int32)) << _SHIFT).view(np.float32).astype(float)
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(4) / 3)
    a, b, c, d = function(points.ravel()).reshape(pieces, 4).T
    first, second, third = b - a, a - 2 * b + c, d - a + 3 * (b - c)
    coefficients = [a, 3 * first - 1.5 * second + third, 4.5 * (second - third), 4.5 * third]
    table = np.stack(coefficients, axis=1)
    return np.where(np.abs(table) < 1e-30, 0, table).astype(np.float32)


def quantile_table(isf: Callable[[Floats], Floats]) -> Singles:
    """Tabulates a continuous inverse survival function, finely towards both 0 and 1."""
    return np.concatenate([_cubics(isf, _HALF_PIECES), _cubics(lambda p: isf(1 - p), _HALF_PIECES)])


def symmetric_survival_table(sf: Callable[[Floats], Floats]) -> Singles:
    """Tabulates the survival function of a law that is symmetric about zero."""
    return _cubics(sf, ((40 - _SMALLEST_POWER) << _PIECE_BITS) + 1)


@inlined
def _piece(x: np.float32) -> np.int32:
    return i32((bits_of(x) >> _SHIFT) - _FIRST_PIECE)


@inlined
def _within(x: np.float32) -> np.float32:
    return f32(i32(bits_of(x) & ((1 << _SHIFT) - 1))) * f32(2.0**-_SHIFT)


@inlined
def _cubic(table: Singles, piece: int, t: np.float32) -> np.float32:
    at = np.uint32(piece)
    return table[at, 0] + t * (table[at, 1] + t * (table[at, 2] + t * table[at, 3]))


@kernel
def uniforms(bits: Bits) -> Singles:
    out = np.empty(len(bits), f32)
    for i in range(len(bits)):
        out[i] = uniform(bits[i])
    return out


@kernel
def gpd_quantiles(survival: Singles, shape: float, scale: float, start: float, mass: float) -> Singles:
    """`start` plus a GPD excess, for a tail that holds the share `mass` of all events."""
    out = np.empty(len(survival), f32)
    stretch, offset = f32(1 / mass), f32(start)
    if abs(shape) < 1e-12:
        for i in range(len(survival)):
            out[i] = offset - f32(scale) * log(survival[i] * stretch)
    else:
        power, factor = f32(-shape), f32(scale / shape)
        # Two short loops keep more in flight than one long chain of dependent steps.
        for begin in range(0, len(survival), _TILE):
            source, target = survival[begin : begin + _TILE], out[begin : begin + _TILE]
            for i in range(len(source)):
                target[i] = power * log(source[i] * stretch)
            for i in range(len(source)):
                target[i] = offset + factor * expm1(target[i])
    return out


@kernel
def table_quantiles(survival: Singles, table: Singles, lowest: float, highest: float) -> Singles:
    """Looks up a law that takes up the survival probabilities between `lowest` and `highest`."""
    out = np.empty(len(survival), f32)
    pieces, places = np.empty(_TILE, i32), np.empty(_TILE, f32)
    low, high, stretch = f32(lowest), f32(highest), f32(1 / (highest - lowest))
    for begin in range(0, len(survival), _TILE):
        source, target = survival[begin : begin + _TILE], out[begin : begin + _TILE]
        for i in range(len(source)):
            above, below = (source[i] - low) * stretch, (high - source[i]) * stretch
            nearer = at_most(at_least(at_most(above, below), _SMALLEST), HALF)
            pieces[i] = _piece(nearer) + (_HALF_PIECES if below < above else 0)
            places[i] = _within(nearer)
        for i in range(len(source)):
            target[i] = _cubic(table, pieces[i], places[i])
    return out


@kernel
def listed_quantiles(survival: Singles, descending: Singles, lowest: float, highest: float) -> Singles:
    """Picks among equally likely values, which keeps zeros and ties as they were observed."""
    out = np.empty(len(survival), f32)
    stretch, last = len(descending) / (highest - lowest), len(descending) - 1
    for i in range(len(survival)):
        out[i] = descending[np.uint64(min(max(int((survival[i] - lowest) * stretch), 0), last))]
    return out


@kernel
def splice(survival: Singles, mass: float, tail: Singles, body: Singles) -> Singles:
    """Overwrites `body` with `tail` where the survival probability is below `mass`."""
    edge = f32(mass)
    for i in range(len(survival)):
        above, below = tail[i], body[i]
        body[i] = above if survival[i] < edge else below
    return body


@kernel
def symmetric_survival(values: Singles, table: Singles, out: Singles) -> None:
    for i in range(len(values)):
        size = at_most(at_least(abs(values[i]), _SMALLEST), _LARGEST)
        beyond = _cubic(table, _piece(size), _within(size))
        out[i] = at_most(at_least(beyond if values[i] > 0 else ONE - beyond, _SMALLEST + _SMALLEST), BELOW_ONE)
