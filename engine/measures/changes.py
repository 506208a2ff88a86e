"""Explaining the change in a portfolio's value, one cause at a time."""

from dataclasses import dataclass, replace

import numpy as np

from catcube.engine.contracts.base import Contract, Market
from catcube.engine.errors import InputError
from catcube.engine.measures.figures import Row
from catcube.engine.measures.portfolio_risk import ValuedBook
from catcube.engine.measures.pricing import value_all
from catcube.engine.measures.survey import Paths
from catcube.engine.measures.valuation import check_contract


@dataclass(frozen=True)
class Before:
    """The revaluation before."""

    market: Market
    paths: Paths
    changed: set[str]
    """The hazards whose paths are not today's."""


def _fits(contract: Contract, market: Market) -> bool:
    """A position that the old hazard could not price counts as new, at today's hazard."""
    try:
        check_contract(contract.named(market.hazards), market)
    except InputError:
        return False
    return True


def values_between(now: ValuedBook, paths: Paths, before: Before) -> tuple[float, float]:
    """Today's positions on the hazards of before: with the rates of before, and with today's."""
    contracts, market = [position.contract for position in now.book.positions.values()], now.book.market
    prices = np.array([[one.price for one in now.valuations]] * 2)
    if before.market.rates != market.rates:
        items = [(contract, replace(market, rates=before.market.rates)) for contract in contracts]
        prices[0] = [one.price for one in value_all(items, paths, "repricing at the old rates")]
    rows = [
        row
        for row, one in enumerate(contracts)
        if before.changed.intersection(one.hazards) and _fits(one, before.market)
    ]
    items = [
        (contracts[row], one) for one in (before.market, replace(before.market, rates=market.rates)) for row in rows
    ]
    prices[:, rows] = np.reshape([one.price for one in value_all(items, before.paths, "repricing as before")], (2, -1))
    return (now.book.weights * prices[0]).sum(), (now.book.weights * prices[1]).sum()


def change_rows(value_before: float, old_rates: float, new_rates: float, value: float) -> list[Row]:
    steps = {
        "value before": value_before,
        "positions": old_rates - value_before,
        "rates": new_rates - old_rates,
        "hazard model": value - new_rates,
        "value now": value,
    }
    return [{"step": step, "amount": amount} for step, amount in steps.items()]
