"""The river module: floods, dikes, and the water that gets past them."""

from itertools import product
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from catcube.engine.arrays import Flags, Floats
from catcube.engine.spec import Fraction, NonNegative, Positive, Spec

MOST_DIKES = 8
_WEIR = 1.7
"""A broad-crested weir passes this × width × head^1.5, in metres and seconds."""
_TIME_STEPS = 2000

Series = Annotated[list[NonNegative], Field(min_length=2)]


def check_curve(name: str, rising: list[float], other: list[float]) -> None:
    if len(rising) != len(other) or np.any(np.diff(rising) <= 0):
        raise ValueError(f"{name} must rise, and both lists need the same length")


class Flood(Spec):
    """The upstream discharge, in m³/s, of the flood that is reached once in `return_period` years."""

    return_period: Annotated[float, Field(gt=1)]
    hours: Series
    discharge: Series

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        check_curve("hours", self.hours, self.discharge)
        return self


class Rating(Spec):
    """The water's level above the dike's foot, in metres, at each discharge. It runs on straight past the last."""

    discharge: Series
    level: Series

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        check_curve("discharge", self.discharge, self.level)
        check_curve("level", self.level, self.discharge)
        return self

    def level_at(self, discharge: Floats) -> Floats:
        slope = (self.level[-1] - self.level[-2]) / (self.discharge[-1] - self.discharge[-2])
        return np.interp(discharge, self.discharge, self.level, left=0) + slope * np.maximum(
            discharge - self.discharge[-1], 0
        )


class Dike(Spec):
    """Breaks with `break_probability`, one for each flood. Raising it by `height_scale` divides the odds by e."""

    name: str = ""
    x: float
    y: float
    height: Positive
    breach_width: Positive
    rating: Rating
    break_probability: list[Fraction]
    max_raise: NonNegative = 0
    cost_per_metre: NonNegative | None = None
    height_scale: Positive = 0.5

    @model_validator(mode="after")
    def _raising_has_a_cost(self) -> Self:
        if self.max_raise and self.cost_per_metre is None:
            raise ValueError("max_raise needs cost_per_metre")
        return self

    def outflow(self, discharge: Floats, raised: float) -> Floats:
        """It gives way when the water reaches its crest, or else at the peak; then the breach is a weir."""
        level = self.rating.level_at(discharge)
        opens = np.argmax(level >= min(self.height + raised, level.max()))
        flow = np.minimum(_WEIR * self.breach_width * level**1.5, np.maximum(discharge - self.rating.discharge[0], 0))
        return np.where(np.arange(len(flow)) >= opens, flow, 0)


class River(Spec):
    """Dikes are listed from upstream down, and break independently of each other in a given flood."""

    floods: Annotated[list[Flood], Field(min_length=1, max_length=20)]
    dikes: Annotated[list[Dike], Field(min_length=1, max_length=MOST_DIKES)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if np.any(np.diff([flood.return_period for flood in self.floods]) <= 0):
            raise ValueError("list the floods from the shortest return period to the longest")
        if any(len(dike.break_probability) != len(self.floods) for dike in self.dikes):
            raise ValueError(f"each dike needs {len(self.floods)} break probabilities, one for each flood")
        if not any(any(dike.break_probability) for dike in self.dikes):
            raise ValueError("no dike ever breaks, so there is nothing to insure")
        return self

    @property
    def breaks(self) -> Flags:
        """Each set of one or more broken dikes."""
        return np.array(list(product([False, True], repeat=len(self.dikes))))[1:]

    def outcome_probabilities(self, raised: Floats) -> Floats:
        """Flood × set of breaks: the chance that a year's worst flood is this one and breaks just these."""
        worst = -np.diff([1 / flood.return_period for flood in self.floods], append=0)
        odds = special.logit([dike.break_probability for dike in self.dikes]).T
        chance = special.expit(odds - raised / [dike.height_scale for dike in self.dikes])[:, None]
        return worst[:, None] * np.where(self.breaks, chance, 1 - chance).prod(axis=2)

    def volumes(self, flood: Flood, broken: Flags, raised: Floats) -> tuple[float, ...]:
        """Cubic metres through each dike. A breach takes its water from the dikes below it."""
        hours = np.linspace(flood.hours[0], flood.hours[-1], _TIME_STEPS + 1)
        discharge, released = np.interp(hours, flood.hours, flood.discharge), []
        for dike, breaks, extra in zip(self.dikes, broken, raised, strict=True):
            flow = dike.outflow(discharge, extra) * breaks
            released.append(float(np.round(np.trapezoid(flow, 3600 * hours))))
            discharge = discharge - flow
        return tuple(released)

    def outcome_volumes(self, raised: Floats) -> list[tuple[float, ...]]:
        """In the order of the flattened `outcome_probabilities`."""
        return [self.volumes(flood, broken, raised) for flood in self.floods for broken in self.breaks]
