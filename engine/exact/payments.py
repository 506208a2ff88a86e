"""From the law of a year's losses to the premium of a treaty over its term."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.exact.severity import convolve, share_out
from catcube.engine.premiums import Distortion, MomentPrinciple, Principle


@dataclass(frozen=True)
class Expectation:
    """The means of a contract's cash flows, and the premium that the principle puts on its value."""

    premium: float
    leg: float
    loss: float
    attachment_probability: float
    exhaustion_probability: float


@dataclass(frozen=True)
class YearOfCover:
    mean: float
    variance: float
    attachment_probability: float
    exhaustion_probability: float
    reinstatement_cost: float = 0.0
    law: tuple[Floats, Floats] = (np.empty(0), np.empty(0))

    @classmethod
    def of(cls, payments: Floats, probabilities: Floats, attached: float, exhausted: float, cost: float = 0) -> Self:
        mean = float(payments @ probabilities)
        variance = float((payments - mean) ** 2 @ probabilities)
        return cls(mean, max(variance, 0), attached, exhausted, cost, (payments, probabilities))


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
        first, second = (year.events * year.severity.excess_moment(level, order, room) for order in (1, 2))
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


def over_term(years: list[YearOfCover], discounts: Floats, principle: Principle, resolution: Resolution) -> Expectation:
    """Years are independent, so their discounted moments add and their laws convolve."""
    mean = float(discounts @ [year.mean for year in years])
    if isinstance(principle, MomentPrinciple):
        premium = principle.premium(mean, float(discounts**2 @ [year.variance for year in years]))[0]
    else:
        assert isinstance(principle, Distortion)
        premium = mean + principle.load(*_discounted_law(years, discounts, resolution.points))[0]
    return Expectation(
        premium,
        float(discounts @ [year.reinstatement_cost for year in years]) / len(years),
        sum(year.mean for year in years),
        1 - float(np.prod([1 - year.attachment_probability for year in years])),
        1 - float(np.prod([1 - year.exhaustion_probability for year in years])),
    )


def _discounted_law(years: list[YearOfCover], discounts: Floats, points: int) -> tuple[Floats, Floats]:
    if len(years) == 1:
        return discounts[0] * years[0].law[0], years[0].law[1]
    step = max(discount * year.law[0][-1] for discount, year in zip(discounts, years, strict=True)) / points or 1.0
    masses = np.ones(1)
    for discount, year in zip(discounts, years, strict=True):
        masses = convolve(masses, share_out(discount * year.law[0] / step, year.law[1], points + 2))
    return np.arange(len(masses), dtype=float) * step, masses
