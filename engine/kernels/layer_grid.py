"""Many layers on the same losses in one pass over the events.

With A(t) a path's discounted sum of (x - t)+, the layer from r to t pays A(r) - A(t). Its first two
moments need Σ A(t), Σ A(t)² and Σ A(r)·A(t) over paths. Each is a polynomial in t between knots,
so every event adds its coefficients to one bin, and sums from the top bin down give all knots at once.
"""

import numpy as np

from catcube.engine.arrays import Floats, Integers, Singles
from catcube.engine.kernels.compiling import kernel


@kernel
def layer_grid_sums(
    values: Singles, counts: Integers, discounts: Floats, knots: Floats, retentions: Integers, layers: Integers
) -> Floats:
    """For each layer, the sum of its value over paths, of its square, and the number of paths that reach it.

    `retentions` indexes the ascending `knots`. A row of `layers` holds an index into `retentions`
    and the index of its top among the knots.
    """
    size, levels = len(retentions), knots[retentions]
    # Row k gathers the events that exceed knot k and no higher one.
    cross, own = np.zeros((len(knots), 2 * size)), np.zeros((len(knots), 6))
    longest = counts.max() * counts.shape[1] + 1
    amounts, weights, above = np.empty(longest), np.empty(longest), np.empty(size)
    event = 0
    for path in range(counts.shape[0]):
        kept = 0
        for year in range(counts.shape[1]):
            if year < len(discounts):
                for k in range(event, event + counts[path, year]):
                    amounts[kept], weights[kept] = min(values[k], knots[-1]), discounts[year]
                    kept += values[k] > knots[0]
            event += counts[path, year]
        order = np.argsort(amounts[:kept])[::-1] if kept > 1 else np.zeros(kept, np.int64)[::-1]
        above[:] = 0.0
        for e in range(kept):
            x, w = amounts[e], weights[e]
            for r in range(size):
                above[r] += w * max(x - levels[r], 0.0)
        weight_so_far = amount_so_far = 0.0
        for e in order:
            x, w = amounts[e], weights[e]
            row = np.searchsorted(knots, x) - 1
            flat, sloped = cross[row, :size], cross[row, size:]
            for r in range(size):
                flat[r] += w * x * above[r]
            for r in range(size):
                sloped[r] += w * above[r]
            # This event's square, and twice its product with each larger one, is w·(x - t)·(p - q·t).
            p, q = 2 * amount_so_far + w * x, 2 * weight_so_far + w
            own[row, 0] += w * x
            own[row, 1] += w
            own[row, 2] += w * p * x
            own[row, 3] += w * (p + q * x)
            own[row, 4] += w * q
            own[row, 5] += weight_so_far == 0
            weight_so_far, amount_so_far = weight_so_far + w, amount_so_far + w * x
    for row in range(len(knots) - 2, -1, -1):
        for column in range(2 * size):
            cross[row, column] += cross[row + 1, column]
        for column in range(6):
            own[row, column] += own[row + 1, column]
    first, second = own[:, 0] - knots * own[:, 1], own[:, 2] - knots * (own[:, 3] - knots * own[:, 4])
    out = np.empty((len(layers), 3))
    for i in range(len(layers)):
        r, top = layers[i, 0], layers[i, 1]
        bottom, product = retentions[r], cross[top, r] - knots[top] * cross[top, size + r]
        out[i, 0], out[i, 1], out[i, 2] = (
            first[bottom] - first[top],
            second[bottom] - 2 * product + second[top],
            own[bottom, 5],
        )
    return out
