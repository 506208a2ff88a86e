"""What each event takes from a multi-trigger bond (Tang et al. 2023, Equations 1-3)."""

import numpy as np

from catcube.engine.arrays import Singles
from catcube.engine.kernels.compiling import kernel
from catcube.engine.kernels.elementary import ONE, ZERO, f32


@kernel
def excess_share(values: Singles, attachment: float, out: Singles) -> None:
    """(x - u)+ / x."""
    level = f32(attachment)
    for i in range(len(values)):
        out[i] = (values[i] - level) / values[i] if values[i] > level else ZERO


@kernel
def event_cuts(shares: Singles) -> Singles:
    """From excess shares (indicator × event), three rows: 1 - s, 1 - s*, and 1 where three or more exceed."""
    out = np.zeros((3, shares.shape[1]), f32)
    single, pair, exceeding = out[0], out[1], out[2]
    for first in range(len(shares)):
        a = shares[first]
        for i in range(len(a)):
            single[i] += a[i] * (ONE - single[i])
            exceeding[i] += ONE if a[i] > ZERO else ZERO
        for second in range(first):
            b = shares[second]
            for i in range(len(a)):
                pair[i] += a[i] * b[i] * (ONE - pair[i])
    for i in range(len(exceeding)):
        exceeding[i] = ONE if exceeding[i] > f32(2.5) else ZERO
    return out
