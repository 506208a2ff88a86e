"""Maximum likelihood for the GPD as a root in one variable, t = shape / scale (Grimshaw 1993)."""

import math

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.kernels.compiling import kernel

_RUN = 8


@kernel
def _profile(y: Floats, t: float) -> tuple[float, float]:
    """The best shape at t, and the slope in t of the likelihood there."""
    shape = slope = 0.0
    if abs(t) < 1e-3:
        for value in y:
            shape += math.log1p(t * value)
    else:
        # One logarithm serves a product of several terms.
        for start in range(0, len(y), _RUN):
            product = 1.0
            for value in y[start : start + _RUN]:
                product *= 1 + t * value
            shape += math.log(product)
    for value in y:
        slope += value / (1 + t * value)
    shape, slope = shape / len(y), slope / len(y)
    return shape, 1 / t - slope / shape - slope


@kernel
def fit_gpd_rows(excesses: Floats) -> Floats:
    """Shape and scale for each row. Where the likelihood has no peak above a shape of -1, that edge."""
    out = np.empty((len(excesses), 2))
    for row in range(len(excesses)):
        unit = excesses[row].mean()
        y = excesses[row] / unit
        top = y.max()
        near, near_slope = 0.0, (y * y).mean() / 2 - 1
        out[row, 0], out[row, 1] = (0.0, unit) if abs(near_slope) < 1e-9 else (-1.0, top * unit)
        if abs(near_slope) < 1e-9:
            continue
        for step in range(60):
            far = 0.3 * 3.0**step if near_slope > 0 else -(1 - 0.6 ** (step + 1)) / top
            shape, far_slope = _profile(y, far)
            if far_slope * near_slope <= 0 or shape <= -1:
                break
            near, near_slope = far, far_slope
        if not far_slope * near_slope <= 0:
            continue
        # Regula falsi with the Anderson-Björck correction.
        for _ in range(100):
            t = far - far_slope * (far - near) / (far_slope - near_slope)
            shape, slope = _profile(y, t)
            moved = abs(t - far)
            if slope * far_slope < 0:
                near, near_slope = far, far_slope
            else:
                near_slope *= 1 - slope / far_slope if abs(slope) < abs(far_slope) else 0.5
            far, far_slope = t, slope
            if moved <= 1e-11 * abs(t) or slope == 0:
                break
        if shape > -1:
            out[row, 0], out[row, 1] = shape, unit * shape / far
    return out
