"""What bonds' quotes say: their margins, the price of risk in each, and one price of risk for all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import WANG_RANGE, Bond
from catcube.engine.measures.figures import Figures, Row
from catcube.engine.measures.pricing import value_all
from catcube.engine.measures.survey import Paths
from catcube.engine.measures.valuation import Valuation

_TOLERANCE = 1e-4
_MOST_NAMED = 5
_FAIR = 0.05
"""Per 100 of principal, the gap from the fitted price within which a bond is neither rich nor cheap."""


def discount_margin(bond: Bond, price: float, market: Market) -> float:
    """What must be added to each period's simple forward rate for the flows to be worth `price`."""
    flows = bond.flows(market)
    discounts = market.rates.discount(flows.times)
    growth = np.append(1, discounts[:-1]) / discounts
    if not flows.accruals.any():
        return np.nan

    def gap(margin: float) -> float:
        return float(flows.values @ np.cumprod(growth / (growth + margin * flows.accruals))) - price

    lowest = -0.99 * float(growth.min() / flows.accruals.max())
    return float(scipy.optimize.brentq(gap, lowest, 1e6, xtol=1e-12)) if gap(lowest) > 0 > gap(1e6) else np.nan


def yearly_expected_loss(bond: Bond, expected_loss: float, market: Market) -> float:
    """As a share of today's principal, spread evenly over the time to maturity."""
    principal = bond.principal(market)
    return expected_loss / principal / bond.flows(market).times[-1] if principal else np.nan


def quote_terms(bond: Bond, price: float, expected_loss: float, market: Market) -> Row:
    """`expected_loss` is without any price of risk."""
    margin, yearly = discount_margin(bond, price, market), yearly_expected_loss(bond, expected_loss, market)
    return {
        "clean_per_100": 100 * (price - bond.accrued(market)[0]) / bond.principal(market),
        "discount_margin": margin,
        "yearly_expected_loss": yearly,
        "multiple": margin / yearly if yearly > 0 else np.nan,
        "return_after_loss": margin - yearly,
    }


def at_wang(bond: Bond, wang: float, market: Market) -> Bond:
    own_loss = {} if bond.distorts_events(market) else {"method": "monte_carlo"}
    return bond.model_copy(update={"wang": float(wang), **own_loss})


@dataclass(frozen=True)
class Mark:
    """How a position is valued at market prices: by the model at this κ, plus a gap."""

    wang: float
    gap: float = 0.0


def marked(contract: Contract, mark: Mark | None, market: Market) -> Contract:
    return at_wang(contract, mark.wang, market) if mark and isinstance(contract, Bond) else contract


@dataclass(frozen=True)
class Marks:
    marks: dict[str, Mark] = field(default_factory=dict)
    valuations: dict[str, Valuation] = field(default_factory=dict)
    """Of those positions. Their expected losses and probabilities stay the model's own."""
    wang: float = np.nan
    figures: Figures = field(default_factory=Figures)


@dataclass(frozen=True)
class _Quotes:
    bonds: list[Bond]
    prices: Floats
    market: Market
    paths: Paths

    def at(self, wangs: Sequence[float] | Floats, rows: Sequence[int] | Floats) -> Floats:
        """One reading of the paths prices them all."""
        items = [
            (at_wang(self.bonds[int(row)], wang, self.market), self.market)
            for wang, row in zip(wangs, rows, strict=True)
        ]
        return np.array([one.price for one in value_all(items, self.paths, "marking to market")])

    def implied(self) -> Floats:
        """NaN where no κ gives the quote. The fourth root of the risk's cost is nearly linear in κ."""
        from scipy.optimize.elementwise import find_root

        safe = np.array([bond.untouched(self.market)[0] for bond in self.bonds])
        live = np.flatnonzero([bond.is_at_risk(self.market) for bond in self.bonds] & (safe > self.prices))

        def gap(wangs: Floats, rows: Floats) -> Floats:
            own = rows.astype(int)
            return (np.maximum(safe[own] - self.at(wangs, rows), 0) / (safe[own] - self.prices[own])) ** 0.25 - 1

        found = np.full(len(self.bonds), np.nan)
        if len(live):
            roots = find_root(
                gap, (-WANG_RANGE, WANG_RANGE), args=(live * 1.0,), tolerances={"xatol": _TOLERANCE, "fatol": 1e-6}
            )
            found[live] = np.where(roots.success, roots.x, np.nan)
        return found

    def fitted(self, implied: Floats) -> float:
        """By least squares on the prices for 100 of principal, over the bonds that have a κ of their own."""
        rows = np.flatnonzero(~np.isnan(implied))
        if not len(rows) or np.ptp(implied[rows]) < _TOLERANCE:
            return float(implied[rows].mean()) if len(rows) else np.nan
        principals = np.array([self.bonds[row].principal(self.market) for row in rows])

        def misfit(wang: float) -> float:
            return float((((self.at([wang] * len(rows), rows.tolist()) - self.prices[rows]) / principals) ** 2).sum())

        bounds = implied[rows].min(), implied[rows].max()
        return float(scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 10 * _TOLERANCE}).x)


def mark_to_market(
    contracts: Mapping[str, Contract], own: Mapping[str, Valuation], market: Market, paths: Paths
) -> Marks:
    """A quoted bond is worth its quote. One with neither a quote nor a κ takes the κ that fits the quoted ones."""
    bonds = {name: one for name, one in contracts.items() if isinstance(one, Bond) and one.principal(market)}
    quoted = {name: price for name, bond in bonds.items() if (price := bond.market_price(market)) is not None}
    if not quoted:
        return Marks()
    quotes = _Quotes([bonds[name] for name in quoted], np.array(list(quoted.values())), market, paths)
    implied = dict(zip(quoted, found := quotes.implied(), strict=True))
    common = quotes.fitted(found)
    shared = float(np.nan_to_num(common))
    wangs = {name: shared for name, bond in bonds.items() if "wang" not in bond.model_fields_set or name in quoted}
    wangs |= {name: float(wang) for name, wang in implied.items() if not np.isnan(wang)}
    items = [
        (at_wang(bond, wang, market), market)
        for name, bond in bonds.items()
        for wang in (0, shared, wangs.get(name, bond.wang))
    ]
    values, marks, rows = iter(value_all(items, paths, "marking to market")), Marks(wang=common), []
    for (name, bond), plain, fitted, at_own in zip(bonds.items(), values, values, values, strict=False):
        price = quoted.get(name, at_own.price)
        if name in wangs:
            marks.marks[name] = Mark(wangs[name], price - at_own.price)
            how = replace(at_own, method="quote", std_error=np.nan, influence=None) if name in quoted else at_own
            marks.valuations[name] = replace(
                own[name], price=price, method=how.method, std_error=how.std_error, influence=how.influence
            )
        row = {
            "position": name,
            "quoted": name in quoted,
            "price": price,
            **quote_terms(bond, price, plain.expected_loss, market),
        }
        gap = (
            100 * (fitted.price - price) / bond.principal(market) if name in quoted and not np.isnan(common) else np.nan
        )
        verdict = "" if np.isnan(gap) else "cheap" if gap > _FAIR else "rich" if gap < -_FAIR else "fair"
        rows.append(
            row
            | {
                "implied_wang": implied.get(name, np.nan),
                "fitted_price": fitted.price,
                "cheapness": gap,
                "verdict": verdict,
            }
        )
    beyond = [name for name, wang in implied.items() if np.isnan(wang) and bonds[name].is_at_risk(market)]
    warnings = [
        f'no Wang parameter gives the quote of position "{name}". It is valued at that quote, but left out of the '
        "fitted price of risk. Check quoted_as and the rates."
        for name in beyond[:_MOST_NAMED]
    ]
    return replace(marks, figures=Figures({"market_prices": rows}, warnings))
