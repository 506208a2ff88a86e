from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Amounts, Floats, as_stored
from catcube.engine.contracts.indemnity import IndemnityTreaty
from catcube.engine.contracts.treaty import Terms, unlimited
from catcube.engine.errors import InputError
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import from_nth, layer_of_events, spread_over_events, total_by_year
from catcube.engine.spec import Count, NonNegative, Positive, Spec


class Section(Spec):
    """One layer, with annual terms of its own if need be."""

    retention: NonNegative
    limit: Positive
    from_event: Count = 1
    aggregate_deductible: NonNegative = 0
    aggregate_limit: Positive | None = None

    @property
    def has_annual_terms(self) -> bool:
        return bool(self.from_event > 1 or self.aggregate_deductible or self.aggregate_limit)

    def paid(self, losses: Amounts, block: Block) -> Floats:
        amounts = layer_of_events(losses, as_stored(self.retention), as_stored(self.retention), self.limit)
        if not self.has_annual_terms:
            return amounts
        amounts = from_nth(amounts, block.counts, self.from_event)
        totals = total_by_year(amounts, block.counts)[0]
        yearly = np.clip(totals - self.aggregate_deductible, 0, unlimited(self.aggregate_limit))
        return spread_over_events(
            amounts, block.counts, np.full(yearly.shape, float(self.aggregate_deductible)), 1.0, yearly
        )


class TopAndDrop(IndemnityTreaty):
    """Several `layers` of each event's loss that share one limit: `aggregate_limit` a year, or `term_limit`."""

    type: Literal["top_and_drop"] = "top_and_drop"
    layers: Annotated[list[Section], Field(min_length=2, max_length=50)]
    aggregate_limit: Positive | None = None

    @model_validator(mode="after")
    def _share_a_limit(self) -> Self:
        if self.aggregate_limit is None and self.term_limit is None:
            raise ValueError("state the limit that the layers share: aggregate_limit for a year, or term_limit")
        for (_, top), (bottom, _) in pairwise(self.bands):
            if bottom < top * (1 - 1e-9):
                raise ValueError(
                    f"one layer reaches {top:g} and the next begins at {bottom:g}, so both would pay for the same "
                    "loss; separate them"
                )
        return self

    @property
    def bands(self) -> list[tuple[float, float]]:
        return sorted((layer.retention, layer.retention + layer.limit) for layer in self.layers)

    @property
    def terms(self) -> Terms:
        return Terms(sum(layer.limit for layer in self.layers), limit=unlimited(self.aggregate_limit))

    def covered(self, block: Block) -> Amounts:
        return np.sum([layer.paid(block.values(self.indicator), block) for layer in self.layers], axis=0)

    def severity(self, margin: Margin) -> Severity:
        if any(layer.has_annual_terms for layer in self.layers):
            raise InputError('layers with annual terms of their own have no exact law. Use method = "monte_carlo".')
        return Layer(_Stacked(original=margin, layers=self.bands), limit=self.terms.event_limit)


class _Stacked(Margin):
    """The law of the sum of an amount's parts in some ascending layers."""

    original: Margin
    layers: list[tuple[float, float]]

    @property
    def _tops(self) -> Floats:
        """The sum once each layer is full."""
        return np.cumsum([top - bottom for bottom, top in self.layers])

    def _stacked(self, amounts: Floats) -> Floats:
        return np.sum([np.clip(amounts - bottom, 0, top - bottom) for bottom, top in self.layers], axis=0)

    def sf(self, x: Any) -> Floats:
        x, tops = np.asarray(x, dtype=float), self._tops
        layer = np.minimum(np.searchsorted(tops, x, side="right"), len(tops) - 1)
        amounts = np.array(self.layers)[layer, 1] - (tops[layer] - x)
        return np.where(x < 0, 1.0, np.where(x < tops[-1], self.original.sf(amounts), 0.0))

    def isf(self, s: Any) -> Floats:
        return self._stacked(self.original.isf(s))

    @property
    def atoms(self) -> Floats:
        return np.union1d(self._tops, self._stacked(self.original.atoms))

    def _kinks(self) -> Floats:
        return self._stacked(self.original._kinks())
