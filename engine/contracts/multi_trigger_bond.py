from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Floats, Singles
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.bond import Bond, Flows, WrittenDown
from catcube.engine.contracts.calendars import DAY, months_after
from catcube.engine.contracts.rates import Coupon
from catcube.engine.contracts.settlement import Settlement
from catcube.engine.errors import InputError, the_only
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import spread_over_events, total_by_year
from catcube.engine.kernels.sums import weighted_rows
from catcube.engine.kernels.triggers import event_cuts
from catcube.engine.spec import Positive, Probability, Spec


class Quantile(Spec):
    quantile: Probability


Retention = Literal["mean", "max", "min"]


class Retentions(Spec):
    """The paper's functions from a year's events to its α, β and γ."""

    f: Retention = "mean"
    g: Retention = "mean"
    h: Retention = "mean"


class MultiTriggerBond(Bond):
    """Keeps a share α of each year's coupon and β of the principal, halved when three or more
    indicators exceed their attachments in one event (Tang et al. 2023, Equations 1-5).

    α and β are the `yearly_retention` of the events' shares. A bond bought after `start` years
    runs from then to `term`, and is valued at that time.
    """

    methods = ("monte_carlo", "sobol")

    type: Literal["multi_trigger_bond"] = "multi_trigger_bond"
    term: Annotated[int, Field(gt=0)]
    start: Annotated[int, Field(ge=0)] = 0
    coupon: Coupon = 0
    attachments: Annotated[dict[str, Positive | Quantile], Field(min_length=1)]
    indicators: Annotated[list[str], Field(min_length=1)] | None = None
    yearly_retention: Retention | Retentions = "mean"
    written_down: WrittenDown = 0

    @model_validator(mode="after")
    def _starts_before_maturity(self) -> Self:
        if self.start >= self.term:
            raise ValueError(f"start ({self.start}) must be before the term ({self.term}), which is the maturity")
        if self.inception and self.maturity:
            if self.start:
                raise ValueError("start is for an undated bond; a dated one is valued on as_of")
            if self.maturity != months_after(self.inception, 12 * self.term) or self.expiry != self.maturity - DAY:
                raise ValueError(
                    "this bond settles whole years, so it matures on an anniversary, with no earlier expiry"
                )
        return self

    def indicators_used(self, hazard: str) -> list[str]:
        return self.indicators or list(self.attachments)

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        for name in self.attachments:
            the_only("indicator", name, indicators)
        for name in self.indicators or []:
            the_only("attachment", name, list(self.attachments))
        return {}

    def levels(self, market: Market) -> dict[str, float]:
        """The attachments in use, as amounts. Quantiles are those of the margins before any distortion or view."""
        levels = {}
        for name, level in self.attachments.items():
            if self.indicators is None or name in self.indicators:
                if isinstance(level, Quantile):
                    margin = (
                        market.hazards[self.hazard].stated("an attachment as a quantile").without_view.indicators[name]
                    )
                    level = float(margin.isf(1 - level.quantile))
                levels[name] = level
        return levels

    def check(self, market: Market) -> None:
        super().check(market)
        for name, level in self.levels(market).items():
            if level <= 0:
                raise InputError(f'the attachment of "{name}" comes to {level:g}. Choose a higher quantile.')
        if self.method == "sobol" and self.inception:
            raise InputError('method = "sobol" takes no dates. Use method = "monte_carlo".')
        if self.method == "sobol" and (self.functions[:2] != ["mean"] * 2 or self.functions[2] == "max"):
            raise InputError('method = "sobol" needs yearly_retention = "mean". Use method = "monte_carlo".')

    @property
    def rate(self) -> float:
        return self.coupon

    @property
    def outstanding(self) -> float:
        return self.face * (1 - self.written_down)

    def _discounts(self, market: Market) -> Floats:
        if dates := self.calendar(market):
            return market.rates.ahead(dates.year_ends[self.start :])
        return market.rates.discount(np.arange(self.start + 1, self.term + 1)) / market.rates.discount(self.start)

    def riskless(self, market: Market) -> tuple[float, float]:
        discounts = self.outstanding * self._discounts(market)
        return float(self.coupon * discounts.sum() + discounts[-1]), float(discounts.sum())

    def flows(self, market: Market) -> Flows:
        dates = self.calendar(market)
        times = dates.year_ends if dates else np.arange(1.0, self.term - self.start + 1)
        kept, past = np.ones((2, len(times))), self.so_far(market)
        if past is not None:
            kept = np.concatenate(self._kept(past, market))
        principal = self.outstanding * np.cumprod(kept[1])
        amounts = self.coupon * kept[0] * np.append(self.outstanding, principal[:-1])
        amounts[-1] += principal[-1]
        ahead = times > 0
        return Flows(times[ahead], (amounts * self._discounts(market))[ahead], np.diff(times[ahead], prepend=0))

    def accrued(self, market: Market) -> tuple[float, float]:
        """On the principal with which the present year began."""
        dates, past = self.calendar(market), self.so_far(market)
        if not dates or not dates.years_left or market.as_of <= dates.inception:
            return 0.0, 0.0
        year = dates.years_left[0]
        start, end = dates.days[year : year + 2]
        opening = self.outstanding * (1 if past is None else float(self._kept(past, market)[1][0, :year].prod()))
        return self.coupon * (unit := opening * ((market.as_of - start) / (end - start))), unit

    def dearest(self, market: Market) -> float:
        """Small events raise a year's mean or largest share again, so the bond can recover what it has lost."""
        return self.riskless(market)[0] if self.past(market) else self.untouched(market)[0]

    def cuts(self, values: dict[str, Singles], levels: dict[str, float]) -> Singles:
        """For each event: the cut in the coupon, the cut in the principal, and 1 if three or more exceed."""
        return event_cuts(tuple(values[name] for name in levels), np.array(list(levels.values()), np.float32))

    def _block_cuts(self, block: Block, market: Market) -> Singles:
        levels = self.levels(market)
        return self.cuts({name: block.values(name) for name in levels}, levels)

    @property
    def functions(self) -> list[Retention]:
        stated = self.yearly_retention
        return [stated] * 3 if isinstance(stated, str) else [stated.f, stated.g, stated.h]

    def _yearly(self, cuts: Singles, block: Block, function: Retention) -> Floats:
        if function == "max":
            return -total_by_year(-cuts, block.counts)[1]
        sums, largest = total_by_year(cuts, block.counts)
        return largest if function == "min" else sums / np.maximum(block.counts, 1)

    def from_retentions(self, coupon_kept: Floats, principal_kept: Floats, market: Market) -> Settlement:
        """Cash flows from the shares that each year of the bond keeps (path × year)."""
        discounts = self.outstanding * self._discounts(market)
        principal = np.cumprod(principal_kept, axis=1)
        opening = np.concatenate([np.ones((len(principal), 1)), principal[:, :-1]], axis=1)
        leg = weighted_rows(coupon_kept * opening - 1, discounts)
        lost = np.zeros((len(principal), self.term))
        lost[:, self.start :] = self.outstanding * (opening - principal)
        return Settlement(lost, self.coupon * leg + discounts[-1] * (principal[:, -1] - 1), leg=leg)

    def _kept(self, block: Block, market: Market) -> tuple[Floats, Floats]:
        years = slice(self.start, self.term)
        rows = zip(self._block_cuts(block, market), self.functions, strict=True)
        coupon, principal, triple = (self._yearly(row, block, function)[:, years] for row, function in rows)
        return 1 - coupon, (1 - principal) * np.where(triple > 0, 0.5, 1)

    def indices(self, block: Block, market: Market) -> Floats:
        """α, β and γ (Equations 1-3), by path and year."""
        cuts = self._block_cuts(block, market)
        events = np.flatnonzero(cuts[2])
        shares = [
            1 - level / np.maximum(block.values(name)[events], level) for name, level in self.levels(market).items()
        ]
        cuts[2, events] = 1 - np.prod([1 - a * b * c for a, b, c in combinations(shares, 3)], axis=0)
        rows = zip(cuts, self.functions, strict=True)
        return 1 - np.array([self._yearly(row, block, function)[:, self.start : self.term] for row, function in rows])

    def settle(self, block: Block, market: Market) -> Settlement:
        return self.from_retentions(*self._kept(block, market), market)

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        """A year's loss is settled as a whole, so it goes to the first event that cut the principal."""
        cuts, deductibles = self._block_cuts(block, market)[1], np.zeros(settled.yearly_loss.shape)
        return spread_over_events(cuts, block.counts, deductibles, np.inf, settled.yearly_loss)
