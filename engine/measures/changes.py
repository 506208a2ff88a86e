"""Explaining the change in a portfolio's value, one cause at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import Bond
from catcube.engine.errors import InputError
from catcube.engine.measures.figures import Figures
from catcube.engine.measures.market_prices import Mark, marked
from catcube.engine.measures.portfolio_risk import ValuedBook
from catcube.engine.measures.pricing import Item, value_all
from catcube.engine.measures.survey import Paths
from catcube.engine.measures.valuation import check_contract

STEPS = (
    "positions",
    "passage of time",
    "observed events",
    "cash",
    "rates",
    "hazard model",
    "market prices",
    "exchange rates",
)
_UNDATED = ("positions", "rates", "hazard model")


@dataclass(frozen=True)
class Held:
    """A position in the revaluation before."""

    value: float
    exchange_rate: float = 1.0
    mark: Mark | None = None


@dataclass(frozen=True)
class Before:
    """The revaluation before."""

    positions: Mapping[str, Held]
    market: Market
    paths: Paths
    changed: set[str]
    """The hazards whose paths are not today's."""
    only_shorter: set[str]
    """Of those, the ones that a new calendar year alone has changed."""


class _State(NamedTuple):
    """Which causes have had their turn."""

    date: bool = False
    observed: bool = False
    rates: bool = False
    hazards: bool = False


_STATES = [_State(*[True] * turn) for turn in range(5)]


def _fits(contract: Contract, market: Market) -> bool:
    try:
        check_contract(contract.named(market.hazards), market)
    except InputError:
        return False
    return True


@dataclass(frozen=True)
class _Repricing:
    now: ValuedBook
    paths: Paths
    before: Before

    def market(self, state: _State) -> Market:
        old, new = self.before.market, self.now.book.market
        return replace(
            new if state.hazards else old,
            as_of=(new if state.date else old).as_of,
            observed=(new if state.observed else old).observed,
            rates=(new if state.rates else old).rates,
        )

    @cached_property
    def _same_rates(self) -> bool:
        return self.before.market.rates == self.now.book.market.rates

    def _states(self, contract: Contract) -> list[_State] | None:
        """With the causes that cannot move this contract taken as done. None if it could not have been valued then.

        One that the old hazard could not price is taken at today's hazard.
        """
        old, new, states = self.before.market, self.now.book.market, []
        changed = self.before.changed.intersection(contract.hazards)
        dated = contract.inception is not None
        if not (changed or dated) and self._same_rates and old.hazards.keys() >= set(contract.hazards):
            return [_STATES[-1]] * len(_STATES)
        for state in _STATES:
            same_paths = not changed or (dated and state.date and changed <= self.before.only_shorter)
            state = _State(
                state.date or not dated or old.as_of == new.as_of,
                state.observed
                or not dated
                or not any(name in old.observed or name in new.observed for name in contract.hazards),
                state.rates or self._same_rates,
                state.hazards or (same_paths and set(contract.hazards) <= old.hazards.keys()),
            )
            options = [state, state._replace(hazards=True)]
            fitting = next((one for one in options if all(one) or _fits(contract, self.market(one))), None)
            if fitting is None:
                return None
            states.append(fitting)
        return states

    def unit_values(self) -> tuple[Floats, Floats]:
        """Position × state, at the market prices of before; NaN for a position that enters at today's value.

        And the cash that each has paid since: had the observed events been those known before, and as they are.
        """
        book, markets = self.now.book, {}
        wanted: dict[bool, dict[tuple[int, _State], Item]] = {False: {}, True: {}}
        plans, found, cash = {}, {}, np.zeros((len(book.positions), 2))
        for row, (name, position) in enumerate(book.positions.items()):
            held, contract = self.before.positions.get(name), position.contract
            if held is None and (contract.inception or name in self.now.marks.marks):
                continue
            mark = held.mark if held else None
            if isinstance(contract, Bond):
                contract = marked(contract.model_copy(update={"quoted_price": None}), mark, book.market)
            if (states := self._states(contract)) is None:
                continue
            plans[row] = contract, states, mark
            for state in states:
                if state not in markets:
                    markets[state] = self.market(state)
                if all(state) and mark is None and name not in self.now.marks.marks:
                    found[row, state] = self.now.valuations[row]
                else:
                    wanted[state.hazards][row, state] = contract, markets[state]
            if contract.inception:
                cash[row] = np.diff([contract.paid(markets[state]) for state in states[:3]]).cumsum()
        for items, paths in zip(wanted.values(), (self.before.paths, self.paths), strict=True):
            found |= zip(items, value_all(list(items.values()), paths, "repricing as before"), strict=True)
        values = np.full((len(book.positions), len(_STATES)), np.nan)
        for row, (contract, states, mark) in plans.items():
            values[row] = [found[row, state].price + found[row, state].unpaid for state in states]
            if mark and isinstance(contract, Bond):
                # The gap to the old quote goes with the principal.
                left = np.array([contract.principal(markets[state]) for state in states])
                values[row] += mark.gap * left / (left[0] or 1)
        return values, cash


def _steps(repricing: _Repricing) -> Floats:
    """Position × step."""
    now, held = repricing.now, repricing.before.positions
    units, cash = repricing.unit_values()
    before = np.array([held[name].value if name in held else 0 for name in now.book.positions])
    rates = [
        held[name].exchange_rate / one.exchange_rate if name in held else 1 for name, one in now.book.positions.items()
    ]
    weights, enters = now.book.weights * rates, np.isnan(units[:, 0])
    start, aged, struck, *later = np.where(enters, now.values, weights * units.T)
    start = np.where(np.isclose(start, before, rtol=1e-12, atol=0), before, start)
    known, paid = weights * cash.T
    levels = [
        before,
        start,
        aged + known,
        struck + paid,
        struck,
        *later,
        now.values * np.where(enters, 1, rates),
        now.values,
    ]
    steps = np.diff(levels, axis=0).T
    # What is left of a cause that did not act is rounding.
    return np.where(np.abs(steps) <= 1e-13 * np.abs(levels).max(axis=0)[:, None], 0, steps)


def change_figures(now: ValuedBook, paths: Paths, before: Before | None, held: Mapping[str, Held]) -> Figures:
    """Without `before`, only the two ends are known. Cash received leaves the value, so its step is negative."""
    steps = _steps(_Repricing(now, paths, before)) if before else np.full((len(now.values), len(STEPS)), np.nan)
    gone = [name for name in held if name not in now.book.positions]
    names = [*now.book.positions, *gone]
    steps = np.vstack([steps, *(-held[name].value * np.eye(1, len(STEPS)) + 0 for name in gone)])
    positions = now.book.positions.values()
    in_time = (
        any(one.contract.inception or one.currency for one in positions)
        or now.marks.marks
        or any(one.mark or one.exchange_rate != 1 for one in held.values())
    )
    columns: dict[str, Any] = {"value before": np.array([held[name].value if name in held else 0.0 for name in names])}
    columns |= {step: column for step, column in zip(STEPS, steps.T, strict=True) if in_time or step in _UNDATED}
    columns["value now"] = np.append(now.values, np.zeros(len(gone)))
    return Figures(
        {
            "revaluation": {"step": list(columns), "amount": [column.sum() for column in columns.values()]},
            "revaluation_positions": {"position": names}
            | {step.replace(" ", "_"): one for step, one in columns.items()},
        }
    )
