"""The quantiles of many different Beta laws, from one table.

The logit of a quantile is smooth in log a, log b and the normal score of its level. So it is interpolated on six, six
and eight nodes. Each cell of the table is checked against SciPy when it is made, and one that fails is left to SciPy.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from scipy import special

from catcube.engine.arrays import Amounts, Flags, Floats, Singles
from catcube.engine.kernels.compiling import interleaved_kernel, intrinsic, kernel
from catcube.engine.kernels.elementary import ONE, at_least, at_most, exp, f32, i32, log
from catcube.engine.kernels.lanes import LANES, address, shuffled, splat

_STEP, _LOWEST, _SIDE = 0.25, -8.0, 96
"""Of log a and log b."""
_SCORE_STEP, _FARTHEST = 0.25, 6.5
_DEPTH = round(2 * _FARTHEST / _SCORE_STEP) + LANES
_NODES = 6
_TILE = 1024
_JUMPING = 28
"""With both shapes in these first cells, the quantile jumps from 0 to 1 too fast for the check to see."""
_NEARLY_NORMAL = 1e6
_TOLERANCE = 2e-5
"""Of a quantile, as a share of itself plus the law's mean."""


def _lagrange(nodes: int) -> Floats:
    """Power × lane: each node's weight as a polynomial in the place within the middle gap."""
    powers = np.zeros((nodes, LANES))
    for node, others in ((k, np.delete(np.arange(nodes), k)) for k in range(nodes)):
        powers[:, node] = np.poly(others - (nodes // 2 - 1)) / np.prod(node - others)
    return powers


@intrinsic
def _interpolated(_typing: Any, table: Any, _corner: Any, _a: Any, _b: Any, _score: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), "llvm.fma.v8f32")

        def weights(place: Any, nodes: int) -> Any:
            value, *rest = (ir.Constant(vector, row.astype(f32).tolist()) for row in _lagrange(nodes))
            for row in rest:
                value = builder.call(fused, [value, splat(builder, place), row])
            return value

        def mixed(rows: list[Any], by: Any) -> Any:
            value = ir.Constant(vector, None)
            for lane, row in enumerate(rows):
                value = builder.call(fused, [row, shuffled(builder, by, by, [lane] * LANES), value])
            return value

        def row(i: int, j: int) -> Any:
            index = builder.add(arguments[1], arguments[1].type((i * _SIDE + j) * _DEPTH))
            return builder.load(address(context, builder, table, arguments[0], index, vector), align=4)

        by_a, by_b = (weights(one, _NODES) for one in arguments[2:4])
        line = mixed([mixed([row(i, j) for j in range(_NODES)], by_b) for i in range(_NODES)], by_a)
        line = builder.fmul(line, weights(arguments[4], LANES))
        for width in (4, 2, 1):
            line = builder.fadd(*(shuffled(builder, line, line, range(at, at + width)) for at in (0, width)))
        return builder.extract_element(line, ir.IntType(32)(0))

    return types.float32(table, types.int64, types.float32, types.float32, types.float32), build


@interleaved_kernel
def places_of(shapes: Singles) -> Singles:
    """On the table's axis. Shapes beyond it fall in its outer cells, which are never sound."""
    out = np.empty(len(shapes), f32)
    for i in range(len(shapes)):
        out[i] = at_most(at_least((log(shapes[i]) - f32(_LOWEST)) * f32(1 / _STEP), f32(0)), f32(_SIDE - 1))
    return out


@kernel
def _quantiles(table: Singles, sound: Flags, of_a: Singles, of_b: Singles, ratios: Singles, scores: Singles) -> Singles:
    """NaN where the cell is not sound. The table holds each logit less log(a / b), and `ratios` b / a."""
    out, is_sound = np.empty(len(scores), f32), sound.ravel()
    cells, corners = np.empty(_TILE, i32), np.empty(_TILE, i32)
    by_a, by_b, by_score = np.empty(_TILE, f32), np.empty(_TILE, f32), np.empty(_TILE, f32)
    for start in range(0, len(scores), _TILE):
        own = slice(start, start + _TILE)
        own_a, own_b, own_scores, logits = of_a[own], of_b[own], scores[own], out[own]
        # Finding the places first leaves the slow loop only its interpolation.
        for i in range(len(logits)):
            score = at_most(at_least(own_scores[i], f32(-_FARTHEST)), f32(_FARTHEST - 1e-3))
            depth = (score + f32(_FARTHEST)) * f32(1 / _SCORE_STEP)
            a, b, z = i32(own_a[i]), i32(own_b[i]), i32(depth)
            cells[i], corners[i] = a * _SIDE + b, ((a - 2) * _SIDE + b - 2) * _DEPTH + z
            by_a[i], by_b[i], by_score[i] = own_a[i] - f32(a), own_b[i] - f32(b), depth - f32(z)
        for i in range(len(logits)):
            logits[i] = np.nan
            if is_sound[np.uint32(cells[i])]:
                logits[i] = _interpolated(table, corners[i], by_a[i], by_b[i], by_score[i])
    for i in range(len(scores)):
        share = ONE / (ONE + ratios[i] * exp(at_most(-out[i], f32(60))))
        out[i] = share if out[i] == out[i] else out[i]
    return out


def _beyond_the_table(a: Floats, b: Floats, scores: Floats) -> Floats:
    """SciPy takes very long on huge shapes, where a normal law with its skew is as good."""
    mean, size, slow = a / (a + b), a + b + 1, np.minimum(a, b) <= _NEARLY_NORMAL
    found = mean + np.sqrt(mean * (1 - mean) / size) * scores + (1 - 2 * mean) * (scores**2 - 1) / (3 * size)
    found[slow] = special.betaincinv(a[slow], b[slow], special.ndtr(scores[slow]))
    return found


def _logits(a: Floats, b: Floats, scores: Floats) -> Floats:
    """Each from whichever of x and 1 - x is the smaller, so that neither end loses its digits."""
    a, b, scores = np.broadcast_arrays(a, b, scores)
    high = special.ndtr(scores) > special.betainc(a[..., :1], b[..., :1], 0.5)
    a, b, scores = np.where(high, b, a), np.where(high, a, b), np.where(high, -scores, scores)
    small, lower = np.empty(a.shape), scores <= 0
    small[lower] = special.betaincinv(a[lower], b[lower], special.ndtr(scores[lower]))
    small[~lower] = special.betainccinv(a[~lower], b[~lower], special.ndtr(-scores[~lower]))
    near_zero = (special.log_ndtr(scores) + np.log(a) + special.betaln(a, b)) / a
    return np.where(high, -1, 1) * np.where(near_zero < -60, near_zero, special.logit(np.maximum(small, 1e-300)))


@dataclass(frozen=True)
class BetaTable:
    """Only the cells that some law needs are made. Their values do not depend on which others are."""

    logits: Singles
    sound: Flags

    @staticmethod
    def cells_of(a: Amounts, b: Amounts) -> Flags:
        used = np.zeros((_SIDE, _SIDE), bool)
        used[places_of(a.astype(f32)).astype(int), places_of(b.astype(f32)).astype(int)] = True
        return used

    @classmethod
    def of(cls, used: Flags) -> Self:
        logits, sound, needed = np.zeros((_SIDE, _SIDE, _DEPTH), f32), np.zeros_like(used), np.zeros_like(used)
        sound[2:-3, 2:-3] = used[2:-3, 2:-3]
        sound[:_JUMPING, :_JUMPING] = False
        for i, j in np.ndindex(_NODES, _NODES):
            needed[i : i + _SIDE - 5, j : j + _SIDE - 5] |= sound[2:-3, 2:-3]
        a, b = (np.exp(_LOWEST + _STEP * one)[:, None] for one in np.nonzero(needed))
        logits[needed] = _logits(a, b, (np.arange(_DEPTH) - 3) * _SCORE_STEP - _FARTHEST) - np.log(a / b)
        table, scores = cls(logits.ravel(), sound), np.arange(-4.5, 5.5, 2 * _SCORE_STEP) + _SCORE_STEP / 2
        a, b, scores = np.broadcast_arrays(
            *(np.exp(_LOWEST + _STEP * (one + 0.5))[:, None] for one in np.nonzero(sound)), scores
        )
        exact, found = (
            special.expit(_logits(a, b, scores)),
            table.quantiles(a.ravel(), b.ravel(), scores.astype(f32).ravel()),
        )
        sound[np.nonzero(sound)] = (np.abs(found.reshape(a.shape) - exact) <= _TOLERANCE * (exact + a / (a + b))).all(
            axis=1
        )
        return table

    def quantiles(self, a: Amounts, b: Amounts, scores: Singles) -> Singles:
        """At the levels whose normal scores are given."""
        of_a, of_b = np.asarray(a, f32), np.asarray(b, f32)
        found = _quantiles(self.logits, self.sound, places_of(of_a), places_of(of_b), of_b / of_a, scores)
        if len(left := np.flatnonzero(np.isnan(found))):
            found[left] = _beyond_the_table(*(one[left].astype(float) for one in (a, b, scores)))
        return found
