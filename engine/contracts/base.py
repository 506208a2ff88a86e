"""The one interface through which every contract is priced."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from catcube.engine.arrays import Amounts, Flags, Floats
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.premiums import ExpectedValue, Principle
from catcube.engine.contracts.rates import Flat, Rates
from catcube.engine.contracts.subjects import Subject
from catcube.engine.errors import InputError, suggestion, the_only
from catcube.engine.exact.compound import Compound, Resolution, Stream
from catcube.engine.exact.counts import Arrivals
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.hazards.frequency import window
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import add_weighted, total_by_year
from catcube.engine.kernels.sums import weighted_rows
from catcube.engine.spec import Spec

NOTHING = np.empty(0)
NEVER = np.empty(0, bool)
NO_RATES = Flat(rate=0)
NO_LOADING = ExpectedValue()


@dataclass(frozen=True)
class Market:
    """What a contract needs to know of the study around it."""

    hazards: Mapping[str, Hazard]
    years: int
    rates: Rates = NO_RATES
    contracts: Mapping[str, "Contract"] = field(default_factory=dict)

    def alike_paths(self, names: Collection[str], years: int) -> float:
        """At most how many paths count as one in the error of a figure over these hazards and years."""
        return self.cluster_paths(names) * max(1, *(years * self.hazards[name].most_repeats for name in names))

    def cluster_paths(self, names: Iterable[str]) -> int:
        """How many consecutive paths share events of these hazards, and so are not independent."""
        return math.lcm(*(self.hazards[name].cluster_paths for name in names))


@dataclass(frozen=True)
class Settlement:
    """A contract's cash flows on each path, as changes from a path with no event."""

    yearly_loss: Floats
    """Path × year: what a reinsurer pays, or the principal that an investor loses. Not discounted."""
    value: Floats
    """Present value."""
    exhausted: Flags = field(default_factory=lambda: NEVER)
    leg: Floats = field(default_factory=lambda: NOTHING)
    """Present value of a premium of 1 with its reinstatements, or of a coupon rate of 1."""

    @property
    def loss(self) -> Floats:
        return row_sums(self.yearly_loss)


def row_sums(amounts: Floats) -> Floats:
    return amounts[:, 0] if amounts.shape[1] == 1 else weighted_rows(amounts, np.ones(amounts.shape[1]))


def sums_by_year(amounts: Amounts, block: Block) -> Floats:
    return total_by_year(amounts, block.counts)[0]


class Contract(Spec):
    """A payment rule: it turns its `view` of the paths into cash flows. Premiums and statistics are shared."""

    methods: ClassVar[tuple[str, ...]] = ("monte_carlo", "control_variate", "fft")

    type: str
    hazard: str = ""
    term: float
    method: str = "monte_carlo"

    @property
    def hazards(self) -> list[str]:
        return [self.hazard]

    @abstractmethod
    def indicators_used(self, hazard: str) -> list[str]:
        """Those of one of its hazards on which its payments depend."""

    def view(self, blocks: Blocks, market: Market) -> Block:
        """The events as this contract sees them. Every method that takes a block takes this one."""
        return blocks[self.hazard]

    @abstractmethod
    def settle(self, block: Block, market: Market) -> Settlement: ...

    @abstractmethod
    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        """Each year's loss, attributed to the events that caused it."""

    @abstractmethod
    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        """The price, given the premium on `value` and the mean of `leg`; and its slopes in both."""

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        """The exact counterpart of `settle`. Raises InputError, with the reason, where there is none."""
        raise InputError(f'type = "{self.type}" cannot be priced with method = "{resolution.method}".')

    def control(self, block: Block, market: Market) -> Floats:
        """Something on each path that moves with the value and whose mean `control_mean` knows exactly."""
        raise NotImplementedError

    def control_mean(self, market: Market) -> float:
        raise NotImplementedError

    @property
    def principle(self) -> Principle:
        return NO_LOADING

    @property
    def undistorted(self) -> Self:
        """Without any price of risk that would change its losses."""
        return self

    @property
    def years(self) -> int:
        return int(np.ceil(self.term - 1e-9))

    def tail_index(self, market: Market) -> float:
        """Moments of the loss of this order and above are infinite."""
        return np.inf

    def add_event_losses(self, total: Floats, weight: float, block: Block, market: Market, settled: Settlement) -> None:
        add_weighted(total, weight, self.event_losses(block, market, settled))

    def largest_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        """Path × year: the largest loss from one event."""
        losses = self.event_losses(block, market, settled)
        return total_by_year(losses, block.counts)[1][:, : self.years]

    def named(self, hazards: Mapping[str, Hazard]) -> Self:
        """This contract with the hazard and indicator filled in where the study has only one."""
        hazard = the_only("hazard", self.hazard or None, list(hazards))
        names = self._names(hazards[hazard].names) | {"hazard": hazard}
        return self if names.items() <= self.__dict__.items() else self.model_copy(update=names)

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        return {}

    def check(self, market: Market) -> None:
        """Raises InputError if the contract cannot be priced in this market."""
        if self.method not in self.methods:
            raise InputError(
                f'method = "{self.method}" does not suit type = "{self.type}". {suggestion(self.method, self.methods)}'
            )
        if self.years > market.years:
            raise InputError(
                f"the term of {self.term:g} years is longer than the cube, which has {market.years}. "
                f"Set simulation.years = {self.years}, or shorten the term."
            )
        for hazard in self.hazards if self.method in ("control_variate", "sobol") else ():
            market.hazards[hazard].stated(f'method = "{self.method}"')

    def precision(self, market: Market) -> float:
        """The relative error of the laws on which an exact price rests."""
        return 0

    @property
    def needs_dates(self) -> bool:
        """Whether its payments depend on when in the year events strike."""
        return self.term != self.years

    def compound(self, severities: Mapping[str, Severity], market: Market, start: float, end: float) -> Compound:
        """The sum over a span of the term, given each hazard's severity."""
        return Compound(
            tuple(
                Stream(severity, Arrivals(market.hazards[name].arrivals(), window(start, end)))
                for name, severity in severities.items()
            )
        )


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

    def view(self, blocks: Blocks, market: Market) -> Block:
        return self.losses.view(blocks)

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
