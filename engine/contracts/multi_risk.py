from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from catcube.engine.arrays import Amounts, as_stored
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.expectation import YearOfCover
from catcube.engine.contracts.premiums import ExpectedValue
from catcube.engine.contracts.treaty import Terms, Treaty, unlimited
from catcube.engine.errors import InputError, the_only
from catcube.engine.exact.compound import Resolution
from catcube.engine.exact.severity import IndependentSum, Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.margins.spliced import Spliced
from catcube.engine.spec import NonNegative, Positive, Spec


class Cover(Spec):
    indicator: str
    retention: NonNegative | Literal["threshold"]
    unit_cost: Positive = 1

    @property
    def level(self) -> float:
        assert not isinstance(self.retention, str)
        return self.retention

    def at_threshold(self, hazard: Hazard) -> Self:
        """With the threshold of its indicator's tail, if that is its retention."""
        if self.retention != "threshold":
            return self
        margin = hazard.stated('retention = "threshold"').without_view.indicators[self.indicator]
        if not isinstance(margin, Spliced):
            raise InputError(f'retention = "threshold" needs a spliced margin for "{self.indicator}". State an amount.')
        return self.model_copy(update={"retention": margin.threshold})


class MultiRiskExcessOfLoss(Treaty):
    """Each event pays Σ unit_cost · (x - retention) over its covers (Surya et al. 2023).

    `separate` retentions take the positive part of each term, `pooled` ones that of the sum.
    The limits and the annual deductible are in money.
    """

    type: Literal["multi_risk_excess_of_loss"] = "multi_risk_excess_of_loss"
    covers: Annotated[list[Cover], Field(min_length=1)]
    retentions: Literal["separate", "pooled"] = "separate"
    limit: Positive | None = None
    aggregate_deductible: NonNegative = 0
    aggregate_limit: Positive | None = None

    def indicators_used(self, hazard: str) -> list[str]:
        return [cover.indicator for cover in self.covers]

    def named(self, hazards: Mapping[str, Hazard]) -> Self:
        own = super().named(hazards)
        return own.model_copy(update={"covers": [cover.at_threshold(hazards[own.hazard]) for cover in self.covers]})

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        covered = [the_only("indicator", cover.indicator, indicators) for cover in self.covers]
        if len(set(covered)) < len(covered):
            raise InputError("covers names an indicator twice. Give each further layer a contract of its own.")
        return {}

    @property
    def terms(self) -> Terms:
        return Terms(unlimited(self.limit), self.aggregate_deductible, unlimited(self.aggregate_limit))

    def covered(self, block: Block) -> Amounts:
        floor = 0 if self.retentions == "separate" else -np.inf
        claim = np.zeros(block.offsets[-1])
        for cover in self.covers:
            excess = np.subtract(block.values(cover.indicator), as_stored(cover.level), dtype=float)
            claim += cover.unit_cost * np.maximum(excess, floor, out=excess)
        return np.clip(claim, 0, unlimited(self.limit), out=claim)

    def loss_tail_index(self, market: Market) -> float:
        return min(market.hazards[self.hazard].tail_index(cover.indicator) for cover in self.covers)

    def severities(self, market: Market) -> dict[str, Severity]:
        return {self.hazard: self._severity(market)}

    def _severity(self, market: Market) -> Severity:
        margins = market.hazards[self.hazard].stated("this method").indicators
        layers = [Layer(margins[cover.indicator], cover.level, factor=cover.unit_cost) for cover in self.covers]
        if len(layers) == 1:
            return replace(layers[0], limit=unlimited(self.limit) / layers[0].factor)
        if self.retentions == "pooled" or self.limit is not None:
            reason = "pooled retentions" if self.retentions == "pooled" else "a limit"
            raise InputError(f'several covers with {reason} have no exact law. Use method = "monte_carlo".')
        return IndependentSum(tuple(layers))

    def year_of_cover(self, number: int, market: Market, resolution: Resolution) -> YearOfCover:
        hazard = market.hazards[self.hazard].stated("this method")
        if len(self.covers) == 1 or hazard.dependence.copula == "independent":
            return super().year_of_cover(number, market, resolution)
        if resolution.method != "closed_form" or not isinstance(self.premium, ExpectedValue) or self.from_event > 1:
            raise InputError(
                "of several dependent covers only the mean is exact. "
                'Use method = "monte_carlo", or "closed_form" with an expected_value premium.'
            )
        retentions = {cover.indicator: cover.level for cover in self.covers}
        below = np.array([1 - hazard.indicators[name].sf(retentions.get(name, np.inf)) for name in hazard.names])
        quiet = hazard.dependence.cdf(below, hazard.names)
        attached = np.nan if quiet is None else self.events_of(number, market).chance_of_any(lambda _: 1 - float(quiet))
        return replace(super().year_of_cover(number, market, resolution), attachment_probability=attached)
