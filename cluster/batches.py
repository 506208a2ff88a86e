"""Pricing one batch of a sweep's points, all on the same paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from catcube.cluster.blocks import run_survey
from catcube.cluster.pool import InProcess, Pool
from catcube.data.study.model import rates_of
from catcube.data.study.schema import Document
from catcube.data.study.sweeps import Row, applied
from catcube.data.study.validation import validated
from catcube.engine.arrays import Floats
from catcube.engine.contracts import AnyContract
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.errors import InputError, located
from catcube.engine.hazards.block import Source
from catcube.engine.measures.grid import GridPricing
from catcube.engine.measures.pricing import Item
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, from_paths, without_paths

SOUND, DOUBTFUL, INVALID = 0, 1, 2
_EXACT_ITEMS = 32


@dataclass(frozen=True)
class Batch:
    """`rows` gives the values of the axes `keys`, which change only contracts and rates."""

    document: Document
    keys: list[list[str]]
    rows: list[Row]
    contracts: list[str]
    market: Market
    sources: Mapping[str, Source]
    paths: int
    seed: int

    def _contract(self, name: str, row: Row, axes: list[int]) -> Contract:
        stated = applied(
            self.document["contracts"][name], [self.keys[axis][2:] for axis in axes], tuple(row[axis] for axis in axes)
        )
        contract: Contract = validated(AnyContract, stated, f"contracts.{name}")
        with located(f"contracts.{name}"):
            return contract.named(self.market.hazards)

    def _market(self, row: Row, axes: list[int]) -> Market:
        changed = applied(self.document, [self.keys[axis] for axis in axes], tuple(row[axis] for axis in axes))
        return replace(self.market, rates=rates_of(changed.get("rates")))

    def _item(self, name: str, row: Row, own: Mapping[str, list[int]], market: Market) -> Item:
        contract = self._contract(name, row, own[name])
        if getattr(contract, "net_of", None):
            market = replace(market, contracts={other: self._contract(other, row, own[other]) for other in own})
        with located(f"contracts.{name}"):
            contract.check(market)
            if contract.method == "control_variate":
                contract.control_mean(market)
        return contract, market

    def items(self) -> tuple[list[Item | InputError], list[int]]:
        """The distinct things to price, and for each point and contract the index of its own."""
        stated = self.document["contracts"]
        own = {
            name: [axis for axis, keys in enumerate(self.keys) if keys[:2] == ["contracts", name]] for name in stated
        }
        of_rates = [axis for axis, keys in enumerate(self.keys) if keys[0] == "rates"]
        linked = any("net_of" in terms for terms in stated.values()) or any(
            "net_of" in keys or len(keys) == 2 for keys in self.keys if keys[0] == "contracts"
        )
        markets, found, items, slots = dict[str, Market](), dict[tuple[str, str], int](), list[Item | InputError](), []
        for row in self.rows:
            rates = repr([row[axis] for axis in of_rates])
            for name in self.contracts:
                key = name, repr(row) if linked else rates + repr([row[axis] for axis in own[name]])
                if key not in found:
                    found[key] = len(items)
                    try:
                        if rates not in markets:
                            markets[rates] = self._market(row, of_rates)
                        items.append(self._item(name, row, own, markets[rates]))
                    except InputError as error:
                        items.append(error)
                slots.append(found[key])
        return items, slots


def _outcome(valuation: Valuation) -> tuple[float, float, int]:
    return valuation.price, valuation.std_error, DOUBTFUL if valuation.warnings else SOUND


def _price_without_paths(seed: int, items: list[Item]) -> list[tuple[float, float, int]]:
    outcomes = []
    for contract, market in items:
        try:
            outcomes.append(_outcome(without_paths(contract, market, seed)))
        except InputError:
            outcomes.append((np.nan, np.nan, INVALID))
    return outcomes


def price_batch(batch: Batch, pool: Pool, block_paths: int | None = None, label: str = "") -> Floats:
    """Point × contract × (price, standard error, state). Each block is read once for all the points."""
    items, slots = batch.items()
    outcomes = np.tile([np.nan, np.nan, INVALID], (len(items), 1))
    valid = {row: item for row, item in enumerate(items) if isinstance(item, tuple)}
    if simulated := {row: item for row, item in valid.items() if item[0].method in PATH_METHODS}:
        summary = run_survey(
            pool, GridPricing.of(list(simulated.values())), batch.sources, batch.paths, block_paths, label
        )
        for i, (row, item) in enumerate(simulated.items()):
            outcomes[row] = _outcome(from_paths(*item, summary.sums[i], summary.laws.get(i)))
    if exact := [row for row in valid if row not in simulated]:
        shares = [
            [valid[row] for row in exact[start : start + _EXACT_ITEMS]] for start in range(0, len(exact), _EXACT_ITEMS)
        ]
        outcomes[exact] = [
            one for share in pool.map(_price_without_paths, batch.seed, shares, label, len(shares)) for one in share
        ]
    return outcomes[slots].reshape(len(batch.rows), len(batch.contracts), 3)


def price_whole_batch(_: None, batch: Batch) -> Floats:
    """As one task, for sweeps with more batches than workers."""
    return price_batch(batch, InProcess())
