"""What all reinsurance shares: annual terms, inuring, discounting and the premium."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from catcube.engine.arrays import Amounts, Flags, Floats, Singles
from catcube.engine.contracts.base import (
    NEVER,
    NO_LOADING,
    NOTHING,
    Contract,
    Market,
    OneIndicator,
    Settlement,
    row_sums,
)
from catcube.engine.contracts.expectation import Expectation, YearOfCover, over_term
from catcube.engine.contracts.premiums import AnyPrinciple, ExpectedValue, MomentPrinciple, Principle
from catcube.engine.errors import InputError, suggestion
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.exact.payments import annual_payment
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.block import Altered, Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import layer_by_year, spread_over_events, total_by_year
from catcube.engine.kernels.sums import weighted_rows
from catcube.engine.spec import Count, Fraction

USED_UP = 1 - 1e-9
"""A limit counts as reached despite rounding."""


@dataclass(frozen=True)
class Terms:
    """The limit on each event, and the deductible and limit on each year's sum."""

    event_limit: float = np.inf
    deductible: float = 0.0
    limit: float = np.inf

    @property
    def annual(self) -> bool:
        return self.deductible > 0 or self.limit < np.inf


def unlimited(limit: float | None) -> float:
    return np.inf if limit is None else limit


class Treaty(Contract):
    """Pays `share` of each year's covered losses, after the annual terms, at the end of that year."""

    methods: ClassVar[tuple[str, ...]] = ("monte_carlo", "control_variate", "fft", "closed_form")

    term: Count = 1
    share: Annotated[Fraction, Field(gt=0)] = 1
    premium: AnyPrinciple = NO_LOADING

    @property
    @abstractmethod
    def terms(self) -> Terms: ...

    @abstractmethod
    def covered(self, block: Block) -> Amounts:
        """Each event's amount in the cover, before the annual terms and the share."""

    @abstractmethod
    def severity(self, market: Market) -> Severity:
        """The law of `covered`."""

    @abstractmethod
    def _loss_tail_index(self, market: Market) -> float: ...

    def covered_by_year(self, block: Block) -> tuple[Floats, Floats]:
        """The sum and the largest of `covered`, by path and year."""
        return total_by_year(self.covered(block), block.counts)

    def subject(self, block: Block, market: Market) -> Block:
        """The losses that the treaty sees."""
        return block

    def reinstatement_cost(self, used: Floats) -> Floats | None:
        """The further premium, as a share of a year's premium, when this much of the cover is used."""
        return None

    @property
    def principle(self) -> Principle:
        return self.premium

    def discounts(self, market: Market) -> Floats:
        return market.rates.discount(np.arange(1, self.term + 1))

    def settle(self, block: Block, market: Market) -> Settlement:
        terms, discounts = self.terms, self.discounts(market)
        sums, largest = self.covered_by_year(self.subject(block, market))
        used = np.ascontiguousarray(sums[:, : self.term])
        if terms.annual:
            used = np.clip(used - terms.deductible, 0, terms.limit)
        exhausted: Flags = NEVER
        if terms.limit < np.inf:
            exhausted = _in_any_year(used >= terms.limit * USED_UP)
        elif terms.event_limit < np.inf:
            exhausted = _in_any_year(largest[:, : self.term] >= terms.event_limit * USED_UP)
        cost = self.reinstatement_cost(used)
        yearly = used if self.share == 1 else self.share * used
        leg = NOTHING if cost is None else weighted_rows(cost, discounts / self.term)
        return Settlement(yearly, weighted_rows(yearly, discounts), exhausted, leg)

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        covered = self.covered(self.subject(block, market))
        deductibles = np.full(settled.yearly_loss.shape, self.terms.deductible)
        return spread_over_events(covered, block.counts, deductibles, float(self.share), settled.yearly_loss)

    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        return premium / (1 + leg), 1 / (1 + leg), -premium / (1 + leg) ** 2

    def tail_index(self, market: Market) -> float:
        return np.inf if min(self.terms.limit, self.terms.event_limit) < np.inf else self._loss_tail_index(market)

    def check(self, market: Market) -> None:
        super().check(market)
        if self.method == "control_variate" and not isinstance(self.premium, MomentPrinciple):
            raise InputError(
                f"a control variate cannot steady a {self.premium.principle} premium. "
                'Use method = "fft" or "monte_carlo".'
            )
        index, needed = self.tail_index(market), self.principle.moments_needed[0]
        tail = f"the cover is unlimited and the tail's shape is {1 / index:.3g}"
        if index <= 1:
            raise InputError(f"{tail}, so the mean loss is infinite and no premium exists. Give the cover a limit.")
        if index <= needed:
            infinite = "variance" if isinstance(self.premium, MomentPrinciple) else "distorted mean"
            raise InputError(
                f"{tail}, so the {infinite} is infinite and there is no {self.premium.principle} premium. "
                "Give the cover a limit."
            )
        if index <= 2 and self.method in ("monte_carlo", "control_variate"):
            raise InputError(
                f"{tail}, so the variance is infinite: a simulated price would usually be too low, and has no "
                'valid standard error. Give the cover a limit, or use method = "closed_form" or "fft".'
            )

    def control(self, block: Block, market: Market) -> Floats:
        terms = self.terms
        sums, _ = layer_by_year(self.covered(block), block.counts, 0.0, terms.deductible + terms.limit)
        return row_sums(np.ascontiguousarray(sums[:, : self.term]))

    def control_mean(self, market: Market) -> float:
        whole = self.compound(self.severity(market), market, 0, self.term)
        return whole.events * whole.severity.limited_mean(self.terms.deductible + self.terms.limit)

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        severity = self.severity(market)
        years = [self.compound(severity, market, year, year + 1) for year in range(self.term)]
        # Years with the same rate have the same law.
        covers = {year.events: year for year in years}
        laws = {events: self.year_of_cover(year, market, resolution) for events, year in covers.items()}
        return over_term([laws[year.events] for year in years], self.discounts(market), self.principle, resolution)

    def year_of_cover(self, year: Compound, market: Market, resolution: Resolution) -> YearOfCover:
        terms, exact = self.terms, resolution.method == "closed_form"
        by_moments = isinstance(self.premium, MomentPrinciple)
        if exact and (terms.annual or not by_moments):
            reason = "an annual deductible or limit" if terms.annual else f"a {self.premium.principle} premium"
            raise InputError(f'there is no closed form with {reason}. Use method = "fft" or "monte_carlo".')
        if not by_moments and self.tail_index(market) < np.inf:
            raise InputError(
                f"a lattice cannot hold the heavy tail that a {self.premium.principle} premium weighs up. "
                'Give the cover a limit, or use method = "monte_carlo".'
            )
        full = year.severity.reaching(terms.event_limit) if terms.event_limit < np.inf else 0.0
        one_full_event = 1 - float(year.frequency.pgf(1 - full, year.span))
        if exact:
            cumulants = [*year.cumulants(1 if isinstance(self.premium, ExpectedValue) else 2, "this premium"), 0.0]
            mean, variance = self.share * cumulants[0], self.share**2 * cumulants[1]
            return YearOfCover(mean, variance, year.hit_probability, one_full_event)
        used, probabilities, attached, exhausted = annual_payment(year, terms.deductible, terms.limit, resolution)
        cost = self.reinstatement_cost(used)
        return YearOfCover.of(
            self.share * used,
            probabilities,
            attached,
            exhausted if terms.limit < np.inf else one_full_event,
            0.0 if cost is None else float(cost @ probabilities),
        )


def _in_any_year(flags: Flags) -> Flags:
    return flags[:, 0] if flags.shape[1] == 1 else np.asarray(flags.any(axis=1))


class IndemnityTreaty(Treaty, OneIndicator):
    """A treaty that repays the losses in one indicator, so that another can apply net of it."""

    net_of: Annotated[list[str], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)] = Field(
        default_factory=list
    )

    def inuring(self, market: Market, above: tuple[str, ...] = ()) -> dict[str, "IndemnityTreaty"]:
        """The treaties that pay first: those named, and those that they are net of in turn."""
        found: dict[str, IndemnityTreaty] = {}
        for name in self.net_of:
            other = market.contracts.get(name)
            if other is None:
                raise InputError(f'net_of names "{name}", which is no contract. {suggestion(name, market.contracts)}')
            if name in above:
                raise InputError(f"net_of runs in a circle: {' → '.join([*above, name])}. Remove one of them.")
            same_losses = (other.hazard, getattr(other, "indicator", None)) == (self.hazard, self.indicator)
            if not isinstance(other, IndemnityTreaty) or not same_losses:
                raise InputError(
                    f'net_of names "{name}", but only an excess_of_loss, quota_share or stop_loss on '
                    f"{self.hazard}.{self.indicator} can inure to this treaty."
                )
            found |= other.inuring(market, (*above, name)) | {name: other}
        return found

    def subject(self, block: Block, market: Market) -> Block:
        return Altered(block, partial(self._net, block, market)) if self.net_of else block

    def _net(self, block: Block, market: Market, indicator: str) -> Singles:
        gross = block.values(indicator)
        net = gross.astype(float)
        for other in self.inuring(market).values():
            net -= other.event_losses(block, market, other.settle(block, market))
        rounding = 1e-6 * np.abs(gross)
        if np.any((net < -rounding - 1e-9 * block.total(indicator).max()) & (gross >= 0)):
            raise InputError(
                f"the treaties {', '.join(self.net_of)} in net_of overlap, and recover more than an event's loss. "
                "Separate their layers, lower their shares, or make one net_of another."
            )
        return np.where(net > rounding / 8, net, 0).astype(np.float32)

    def check(self, market: Market) -> None:
        self.inuring(market)
        super().check(market)

    def margin(self, market: Market) -> Margin:
        if self.net_of:
            raise InputError('losses net of another treaty have no exact law. Use method = "monte_carlo".')
        return super().margin(market)

    def _loss_tail_index(self, market: Market) -> float:
        for other in self.inuring(market).values():
            if other.share == 1 and other.term >= self.term and other.terms.limit == other.terms.event_limit == np.inf:
                return np.inf
        return market.hazards[self.hazard].tail_index(self.indicator)
