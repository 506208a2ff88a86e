"""The one interface through which every contract is priced."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from catcube.engine.arrays import Amounts, Flags, Floats
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.premiums import ExpectedValue, Principle
from catcube.engine.contracts.rates import Flat, Rates
from catcube.engine.errors import InputError, suggestion
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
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


def the_only(kind: str, name: str | None, known: list[str]) -> str:
    """A name that is known; it may be left out where there is just one."""
    if name is None and len(known) == 1:
        return known[0]
    if name is None:
        raise InputError(f'"{kind}" is missing. {suggestion("", known)}')
    if name not in known:
        raise InputError(f'there is no {kind} "{name}". {suggestion(name, known)}')
    return name


class Contract(Spec):
    """Turns a block of scenarios into cash flows. Discounting, premiums and statistics are shared."""

    methods: ClassVar[tuple[str, ...]] = ("monte_carlo", "control_variate", "fft")

    type: str
    hazard: str = ""
    term: float
    method: str = "monte_carlo"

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
        if self.method != "monte_carlo":
            market.hazards[self.hazard].stated(f'method = "{self.method}"')

    def compound(self, severity: Severity, market: Market, start: float, end: float) -> Compound:
        return Compound(severity, market.hazards[self.hazard].stated("this method").frequency, window(start, end))


class OneIndicator(Contract):
    indicator: str = ""

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        return {"indicator": the_only("indicator", self.indicator or None, indicators)}

    def margin(self, market: Market) -> Margin:
        return market.hazards[self.hazard].stated("this method").indicators[self.indicator]


def whole_loss(margin: Margin) -> Layer:
    """An event's amount as a severity, for contracts on a total."""
    if margin.sf(-1e-300) < 1 - 1e-12:
        raise InputError('this method needs amounts that are never negative. Use method = "monte_carlo".')
    return Layer(margin)
