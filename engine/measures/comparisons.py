"""Figures that stand beside the prices: a second method, bonds' terms, towers and approximations."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from catcube.engine.contracts.aggregate_bond import AggregateBond
from catcube.engine.contracts.base import NO_LOADING, Contract, Market
from catcube.engine.contracts.bond import WANG_RANGE, Bond
from catcube.engine.contracts.quota_share import QuotaShare
from catcube.engine.contracts.treaty import IndemnityTreaty, unlimited
from catcube.engine.errors import InputError
from catcube.engine.exact.approximations import APPROXIMATIONS
from catcube.engine.exact.compound import Compound
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, exactly

Row = dict[str, Any]
MOST_COMPARED = 50
_POINTS = 1 << 16


def second_opinion(
    name: str, contract: Contract, market: Market, own: Valuation, simulated: Valuation
) -> tuple[Row, list[str]]:
    """The value without paths beside the simulated one, and a warning if they differ by 4 standard errors."""
    other = own
    if contract.method in PATH_METHODS:
        try:
            other = exactly(contract, market, "fft", tolerance=1e-5)
        except InputError:
            return {}, []
    if np.isnan(simulated.std_error) or (simulated.std_error == 0 and simulated.warnings):
        return {}, []
    own_error = np.nan_to_num(other.numerical_error) + 1e-6 * abs(other.price)
    spread = np.hypot(np.hypot(simulated.std_error, np.nan_to_num(other.std_error)), own_error)
    gap = (simulated.price - other.price) / spread if spread else 0.0
    row = {"contract": name, "method": other.method, "price": other.price, "numerical_error": other.numerical_error}
    row |= {"simulated": simulated.price, "std_error": simulated.std_error, "standard_errors_apart": gap}
    if abs(gap) <= 4:
        return row, []
    return row, [
        f'contract "{name}": the simulated price, {simulated.price:.6g}, and that by {other.method}, '
        f"{other.price:.6g}, "
        f"differ by more than 4 standard errors ({abs(gap):.3g})."
    ]


def implied_wang(bond: Bond, value: Callable[[Bond], Valuation]) -> tuple[float, float]:
    """The κ that gives the quoted price, and its standard error."""
    known: dict[float, Valuation] = {}

    def at(wang: float) -> Valuation:
        if wang not in known:
            known[wang] = value(bond.model_copy(update={"wang": float(wang)}))
        return known[wang]

    quote = bond.quoted_price or 0.0
    direction = 1 if at(0).price > quote else -1
    far = next(
        (
            direction * reach
            for reach in (0.5, 1.5, WANG_RANGE)
            if direction * (at(direction * reach).price - quote) <= 0
        ),
        None,
    )
    if far is None:
        raise InputError(
            f"no Wang parameter gives a price of {quote:g}: from 0 to {direction * WANG_RANGE:g} the price runs from "
            f"{at(0).price:.6g} to {at(direction * WANG_RANGE).price:.6g}. Check quoted_price, "
            "which is in the unit of face."
        )
    root = float(scipy.optimize.brentq(lambda wang: at(wang).price - quote, 0, far, xtol=1e-6))
    if np.isnan(at(root).std_error):
        return root, np.nan
    slope = (at(root - 0.02).price - at(root + 0.02).price) / 0.04
    return root, at(root).std_error / slope if slope > 0 else np.nan


def bond_terms(name: str, bond: Bond, market: Market, valuation: Valuation) -> Row:
    row = {
        "contract": name,
        "solved_for": "coupon" if getattr(bond, "spread", None) is None else "spread",
        "par_rate": valuation.par_rate,
        "par_rate_std_error": valuation.par_rate_error,
        "accrued_interest": bond.accrued(market)[0],
        "expected_loss_rate": valuation.expected_loss / bond.outstanding,
    }
    paid = valuation.price or np.nan
    return row | {f"return_if_{outcome}": amount / paid - 1 for outcome, amount in bond.outcomes().items()}


def tower_contracts(market: Market) -> dict[tuple[str, str | None], IndemnityTreaty]:
    """For each loss with several treaties on it, their first year, and under None the gross loss."""
    towers: dict[tuple[str, str], dict[str, IndemnityTreaty]] = {}
    for name, contract in market.contracts.items():
        if isinstance(contract, IndemnityTreaty):
            towers.setdefault((contract.hazard, contract.indicator), {})[name] = contract
    members: dict[tuple[str, str | None], IndemnityTreaty] = {}
    for (hazard, indicator), treaties in towers.items():
        if 1 < len(treaties) <= MOST_COMPARED:
            members[f"{hazard}.{indicator}", None] = QuotaShare(hazard=hazard, indicator=indicator, share=1)
            for name in sorted(
                treaties,
                key=lambda name: (len(treaties[name].inuring(market)), getattr(treaties[name], "retention", 0)),
            ):
                members[f"{hazard}.{indicator}", name] = treaties[name].model_copy(
                    update={"term": 1, "method": "monte_carlo", "premium": NO_LOADING}
                )
    return members


def _overlap(first: IndemnityTreaty, second: IndemnityTreaty) -> bool:
    """Whether both can pay for the same part of a loss, and more than all of it."""
    if set(first.net_of) != set(second.net_of) or first.share + second.share <= 1:
        return False
    if type(first) is not type(second) or isinstance(first, QuotaShare):
        return True
    layers = [(getattr(one, "retention", 0), unlimited(getattr(one, "limit", None))) for one in (first, second)]
    return max(bottom for bottom, _ in layers) < min(map(sum, layers)) * (1 - 1e-9)


def tower_rows(
    members: Mapping[tuple[str, str | None], IndemnityTreaty], losses: list[float], market: Market
) -> list[Row]:
    """Expected losses in the first year: gross, ceded to each treaty, and net."""
    rows: list[Row] = []
    expected = {
        key: loss if members[key].tail_index(market) > 2 else np.nan for key, loss in zip(members, losses, strict=True)
    }
    for subject in dict.fromkeys(subject for subject, _ in members):
        treaties = {name: treaty for (tower, name), treaty in members.items() if tower == subject and name is not None}
        rows.append({"subject": subject, "role": "gross", "contract": "", "expected_loss": expected[subject, None]})
        for name, treaty in treaties.items():
            clashes = [other for other, one in treaties.items() if other != name and _overlap(treaty, one)]
            terms = {key: getattr(treaty, key, None) for key in ("retention", "limit", "share")}
            row = {
                "subject": subject,
                "role": "ceded",
                "contract": name,
                "expected_loss": expected[subject, name],
                **terms,
            }
            rows.append(row | {"net_of": ", ".join(treaty.net_of), "overlaps": ", ".join(clashes)})
        net = expected[subject, None] - sum(expected[subject, name] for name in treaties)
        if net < -1e-9 * expected[subject, None] or any(row.get("overlaps") for row in rows[-len(treaties) :]):
            net = np.nan
        rows.append({"subject": subject, "role": "net", "contract": "", "expected_loss": net})
    return rows


def distribution_table(total: Compound, amounts: Any = None) -> tuple[dict[str, Any], list[Row]]:
    """A total's CDF by FFT and by each approximation whose moments exist, and their ranking by RMSE."""
    if amounts is None:
        rough = total.lattice(total.reach(1e-3) / 4096, 4096)
        low, high = rough.amounts[np.searchsorted(np.cumsum(rough.masses), [1e-3, 0.999]).clip(max=4095)]
        amounts = np.linspace(low, max(high, rough.step), 161)
    amounts = np.asarray(amounts, dtype=float)

    def by_fft(points: int) -> Any:
        lattice = total.lattice(max(amounts.max(), 1e-300) / (points - 0.5), points)
        knots, cdf = (
            np.append(0, lattice.amounts + lattice.step / 2),
            np.append(1 - total.hit_probability, np.cumsum(lattice.masses)),
        )
        return np.interp(amounts, knots, cdf, left=0)

    table = {"amount": amounts, "fft": by_fft(_POINTS)}
    table["fft_error"] = np.abs(table["fft"] - by_fft(_POINTS // 2))
    for method, (needed, cdf) in APPROXIMATIONS.items():
        with suppress(InputError):
            if (cumulants := total.cumulants(needed, method))[1] > 0:
                table[method] = cdf(amounts, *cumulants)
    ranking = [
        {"method": name, "rmse": np.sqrt(np.mean((table[name] - table["fft"]) ** 2))}
        for name in APPROXIMATIONS
        if name in table
    ]
    return table, sorted(ranking, key=lambda row: row["rmse"])


def approximations(name: str, contract: Contract, market: Market) -> dict[tuple[str, str], Any]:
    if isinstance(contract, AggregateBond):
        with suppress(InputError):
            table, ranking = distribution_table(contract.total_loss(market))
            return {(name, "aggregate_distribution"): table} | ({(name, "approximations"): ranking} if ranking else {})
    return {}
