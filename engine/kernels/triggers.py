"""What each event takes from a multi-trigger bond (Tang et al. 2023, Equations 1-3)."""

import numpy as np

from catcube.engine.arrays import Singles
from catcube.engine.kernels.compiling import inlined, kernel
from catcube.engine.kernels.elementary import ONE, ZERO, at_least, at_most, f32
from catcube.engine.kernels.lanes import fma

_TILE = 1024


def event_cuts(indicators: tuple[Singles, ...], attachments: Singles) -> Singles:
    """Three rows: 1 - s, 1 - s*, and 1 where three or more indicators exceed their attachments."""
    return _of_three(*indicators, attachments) if len(indicators) == 3 else _of_any(indicators, attachments)


@inlined
def _share(value: np.float32, level: np.float32) -> np.float32:
    return (at_least(value, level) - level) / at_least(value, level)


@inlined
def _either(share: np.float32, so_far: np.float32) -> np.float32:
    return fma(share, ONE - so_far, so_far)


@kernel
def _of_three(first: Singles, second: Singles, third: Singles, attachments: Singles) -> Singles:
    """The usual case in one pass, with the same bits as `_of_any`."""
    out = np.empty((3, len(first)), f32)
    single, pair, triple = out[0], out[1], out[2]
    x, y, z = attachments[0], attachments[1], attachments[2]
    for i in range(len(first)):
        a, b, c = _share(first[i], x), _share(second[i], y), _share(third[i], z)
        single[i], pair[i] = _either(c, _either(b, a)), _either(c * b, _either(c * a, b * a))
        triple[i] = ONE if at_most(at_most(a, b), c) > ZERO else ZERO
    return out


@kernel
def _of_any(indicators: tuple[Singles, ...], attachments: Singles) -> Singles:
    out, shares = np.empty((3, len(indicators[0])), f32), np.empty((len(indicators), _TILE), f32)
    for begin in range(0, out.shape[1], _TILE):
        end = begin + _TILE
        single, pair, exceeding = out[0, begin:end], out[1, begin:end], out[2, begin:end]
        for row in (single, pair, exceeding):
            for i in range(len(row)):
                row[i] = ZERO
        for first in range(len(indicators)):
            values, level, a = indicators[first][begin:end], attachments[first], shares[first]
            for i in range(len(values)):
                a[i] = share = _share(values[i], level)
                single[i] = _either(share, single[i])
                exceeding[i] += ONE if share > ZERO else ZERO
            for second in range(first):
                b = shares[second]
                for i in range(len(values)):
                    pair[i] = _either(a[i] * b[i], pair[i])
        for i in range(len(exceeding)):
            exceeding[i] = ONE if exceeding[i] > f32(2.5) else ZERO
    return out
