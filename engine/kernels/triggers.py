"""What each event takes from a multi-trigger bond (Tang et al. 2023, Equations 1-3)."""

import numpy as np

from catcube.engine.arrays import Singles
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.elementary import ONE, ZERO, at_least, f32
from catcube.engine.kernels.lanes import fma

_TILE = 1024


@kernel
def event_cuts(indicators: tuple[Singles, ...], attachments: Singles) -> Singles:
    """Three rows: 1 - s, 1 - s*, and 1 where three or more indicators exceed their attachments."""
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
                x = at_least(values[i], level)
                a[i] = share = (x - level) / x
                single[i] = fma(share, ONE - single[i], single[i])
                exceeding[i] += ONE if x > level else ZERO
            for second in range(first):
                b = shares[second]
                for i in range(len(values)):
                    pair[i] = fma(a[i] * b[i], ONE - pair[i], pair[i])
        for i in range(len(exceeding)):
            exceeding[i] = ONE if exceeding[i] > f32(2.5) else ZERO
    return out
