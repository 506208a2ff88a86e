"""From the law of a year's losses to that of its payment under an annual deductible and limit."""

from collections.abc import Iterable, Iterator
from operator import methodcaller

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.exact.compound import Compound, Lattice, Resolution
from catcube.engine.exact.severity import convolve, share_out


def annual_payment(
    year: Compound, deductible: float, limit: float, resolution: Resolution
) -> tuple[Floats, Floats, float, float]:
    """The law of `clip(sum - deductible, 0, limit)`, and the chances that it is positive and that it is full."""
    # The reach grows with the resolution, so the error estimate covers the treatment of the tail too.
    reach = max(year.reach(1e-2 / resolution.points), 2 * deductible)
    capped = deductible + limit <= 8 * reach
    lattice = year.up_to(deductible + limit if capped else reach, resolution)
    amounts, masses, beyond = lattice.amounts, lattice.masses, lattice.beyond
    end, far = amounts[-1] + lattice.step, np.full(2, deductible + limit)
    shares = np.array([1.0, 0.0])
    if not capped:
        # A sum gets this far by one large event on top of an ordinary year. Two points match its moments.
        level = max(end - lattice.limited_mean(end), end / 2)
        room = deductible + limit - end
        first, second = (year.expected(methodcaller("excess_moment", level, order, room)) for order in (1, 2))
        jump = second / first if first > 0 and np.isfinite(second) else first / max(beyond, 1e-300)
        far = np.array([end, end + jump])
        weight = first / jump if first > 0 else 0.0
        beyond = max(beyond, weight)
        shares = np.array([beyond - weight, weight]) / max(beyond, 1e-300)
    attached = lattice.exceeding(deductible) if deductible else year.hit_probability
    exhausted = 0.0
    if capped:
        exhausted = lattice.reaching(deductible + limit)
    elif limit < np.inf:
        exhausted = year.exceeding(deductible + limit, resolution)
    payments = np.clip(np.concatenate([amounts, far]) - deductible, 0, limit)
    return payments, np.concatenate([masses, beyond * shares]), attached, exhausted


def running_totals(laws: Iterable[tuple[Floats, Floats]], cap: float, points: int) -> Iterator[Lattice]:
    """After each of some independent payments, the law of their sum up to `cap`."""
    step, masses = cap / points, np.ones(1)
    for amounts, probabilities in laws:
        masses = convolve(masses, share_out(amounts / step, probabilities, points + 1))[: points + 1]
        yield Lattice(step, masses)
