"""Figures that stand beside the prices: a second method, and the approximations."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from catcube.engine.contracts.aggregate_bond import AggregateBond
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.errors import InputError, located
from catcube.engine.exact.approximations import APPROXIMATIONS
from catcube.engine.exact.compound import Compound
from catcube.engine.measures.figures import Figures, Row
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, by_own_method, exactly

CHECK_COLUMNS = ["contract", "method", "price", "numerical_error", "simulated", "std_error", "standard_errors_apart"]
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
    cells = name, other.method, other.price, other.numerical_error, simulated.price, simulated.std_error, gap
    row = dict(zip(CHECK_COLUMNS, cells, strict=True))
    if abs(gap) <= 4:
        return row, []
    return row, [
        f'contract "{name}": the simulated price, {simulated.price:.6g}, and that by {other.method}, '
        f"{other.price:.6g}, "
        f"differ by more than 4 standard errors ({abs(gap):.3g})."
    ]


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


def own_valuations(
    market: Market, simulated: Mapping[str, Valuation], seed: int, targets: Mapping[str, float]
) -> dict[str, Valuation]:
    """Each contract by its own method."""
    found = dict(simulated)
    for name, contract in market.contracts.items():
        if contract.method not in PATH_METHODS:
            with located(f"contracts.{name}"):
                found[name] = by_own_method(contract, market, simulated[name], seed, targets.get(name))
    return found


def second_opinions(market: Market, own: Mapping[str, Valuation], simulated: Mapping[str, Valuation]) -> Figures:
    rows, figures = [], Figures()
    for place, (name, contract) in enumerate(market.contracts.items()):
        if place < MOST_COMPARED or contract.method not in PATH_METHODS:
            row, warnings = second_opinion(name, contract, market, own[name], simulated[name])
            rows += [row] if row else []
            figures.warnings.extend(warnings)
        if place < MOST_COMPARED:
            figures.diagnostics.update(approximations(name, contract, market))
    return figures + Figures({"checks": rows} if rows else {})
