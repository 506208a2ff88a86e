"""Contracts on one amount for each event, from one hazard or from several."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.calendars import (
    Past,
)
from catcube.engine.contracts.subjects import Subject
from catcube.engine.errors import InputError, the_only
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.seasons import Clock


class OneLoss(Contract):
    """A contract on one amount for each event: an `indicator` of a `hazard`, or a `subject`."""

    indicator: str = ""
    subject: Annotated[dict[str, Any], Field(min_length=1)] | None = None

    @field_validator("subject")
    @classmethod
    def _has_weights(cls, subject: dict[str, Any] | None) -> dict[str, Any] | None:
        for key, value in (subject or {}).items():
            for name, weight in value.items() if isinstance(value, dict) else [("", value)]:
                if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
                    raise ValueError(
                        f"the weight of {key}{'.' * bool(name)}{name} is {weight!r:.40}. Write a number that is not "
                        "negative, as in { hurricane.damage = 1, quake.loss = 0.5 }"
                    )
        return subject

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.subject is not None and (self.hazard or self.indicator):
            raise ValueError("subject stands in place of hazard and indicator; state one or the other")
        return self

    @property
    def losses(self) -> Subject:
        if self.subject is None:
            return Subject(((self.hazard, ((self.indicator, 1.0),)),))
        return Subject(tuple((hazard, tuple(weights.items())) for hazard, weights in self.subject.items()))

    @property
    def hazards(self) -> list[str]:
        return [self.hazard] if self.subject is None else list(self.subject)

    def indicators_used(self, hazard: str) -> list[str]:
        return [self.indicator] if self.subject is None else list(self.subject[hazard])

    def named(self, hazards: Mapping[str, Hazard]) -> Self:
        if self.subject is None:
            return super().named(hazards)
        losses = Subject.of(self.subject, hazards)
        if plain := losses.plain:
            return self.model_copy(update={"subject": None, "hazard": plain[0], "indicator": plain[1]})
        return self.model_copy(update={"subject": {hazard: dict(weights) for hazard, weights in losses.terms}})

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        return {"indicator": the_only("indicator", self.indicator or None, indicators)}

    def _events(self, blocks: Blocks, clocks: Mapping[str, Clock]) -> Block:
        return self.losses.view(blocks, clocks)

    def _observed(self, market: Market) -> Past:
        return self.losses.past(market.observed)

    def margins(self, market: Market) -> dict[str, Margin]:
        """For each hazard, the law of an event's loss."""
        return {hazard: market.hazards[hazard].law(weights) for hazard, weights in self.losses.terms}

    def precision(self, market: Market) -> float:
        return max(margin.precision for margin in self.margins(market).values())

    def of_each(self, severity: Callable[[Margin], Severity], market: Market) -> dict[str, Severity]:
        return {hazard: severity(margin) for hazard, margin in self.margins(market).items()}


def whole_loss(margin: Margin) -> Layer:
    """An event's amount as a severity, for contracts on a total."""
    if margin.sf(-1e-300) < 1 - 1e-12:
        raise InputError('this method needs amounts that are never negative. Use method = "monte_carlo".')
    return Layer(margin)
