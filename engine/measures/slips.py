"""Terms that are valid, but more likely a slip than meant."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import Bond
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.contracts.premiums import ExpectedValue, StandardDeviation
from catcube.engine.errors import InputError
from catcube.engine.fit.catalogue import Catalogue
from catcube.engine.hazards.hazard import StatedHazard

_LARGEST_LOADING = 5
_LARGEST_COUPON = 0.5
_LARGEST_RATE = 0.24
_NEARLY_ALL = 0.99
_MOST_POSITIONS_NAMED = 5


def likely_slips(contract: Contract, market: Market) -> list[str]:
    found, principle = [], contract.principle(market)
    if isinstance(principle, ExpectedValue | StandardDeviation) and principle.loading >= _LARGEST_LOADING:
        found.append(
            f"has a loading of {principle.loading:.0%}. If you meant {principle.loading:g}%, write a fraction."
        )
    if isinstance(contract, Bond) and contract.rate >= _LARGEST_COUPON:
        found.append(f"pays {contract.rate:.0%} in interest. If you meant {contract.rate:g}%, write a fraction.")
    if (rate := 1 / float(market.rates.discount(1)) - 1) >= _LARGEST_RATE:
        found.append(f"is discounted at {rate:.0%} in its first year. Check that the rates are fractions, 0.05 for 5%.")
    hazards = [market.hazards[name] for name in contract.hazards]
    if contract.needs_dates and not all(hazard.has_dates for hazard in hazards):
        found.append(
            "depends on when in the year events strike, but its loss table has no Day column, so they are spread "
            "evenly over the year in the order of the file. Add the dates, or give the hazard a season."
        )
    if isinstance(contract, ExcessOfLoss) and contract.limit and all(isinstance(one, StatedHazard) for one in hazards):
        with suppress(InputError):  # Not every loss has a law.
            top, laws = contract.retention + contract.limit, contract.margins(market).values()
            if all(law.sf(top) > _NEARLY_ALL * law.sf(0.0) for law in laws):
                found.append("is exhausted by nearly every event. Check that its terms are in the unit of the losses.")
    if isinstance(contract, MultiTriggerBond):
        with suppress(InputError):
            margins = market.hazards[contract.hazard].stated("this check").indicators
            found += [
                f'attaches at {level:g}, which nearly every "{name}" exceeds. '
                "Check the unit, or write { quantile = 0.9 } for a quantile."
                for name, level in contract.levels(market).items()
                if margins[name].sf(level) > _NEARLY_ALL
            ]
    return found


def contract_slips(market: Market) -> list[str]:
    return [f'contract "{name}" {slip}' for name, one in market.contracts.items() for slip in likely_slips(one, market)]


def position_warnings(
    contracts: Mapping[str, Contract], market: Market, of_prices: Sequence[Sequence[str]] = ()
) -> list[str]:
    """At most one for each position, and only a few by name. `of_prices` holds what pricing each one found."""
    found = [
        f'position "{name}" {warning}'
        for row, (name, contract) in enumerate(contracts.items())
        for warning in (*likely_slips(contract, market), *(of_prices[row] if of_prices else ()))[:1]
    ]
    if (more := len(found) - _MOST_POSITIONS_NAMED) > 0:
        where = "; see attachment_probability in positions.csv" if of_prices else ""
        found[_MOST_POSITIONS_NAMED:] = [f"{more} more positions have such warnings{where}."]
    return found


def season_warnings(
    contracts: Mapping[str, Contract], market: Market, catalogues: Mapping[str, Catalogue]
) -> list[str]:
    """One for each hazard on which part of a year is priced without regard to which part. Names say their kind."""
    found = []
    for name, hazard in market.hazards.items():
        if not (hazard.months or (name in catalogues and catalogues[name].is_seasonal)):
            continue
        own = {key: one for key, one in contracts.items() if name in one.hazards}
        if undated := [key for key, one in own.items() if one.term != one.years]:
            found.append(
                f"{undated[0]} covers part of a year but has no dates, and {name} is seasonal. It is taken to begin "
                f"on 1 January{'' if hazard.months else ', with events even over the year'}. State its dates"
                + ("." if hazard.months else f', and add season = "fitted" to hazards.{name}.')
            )
        elif not hazard.months and (dated := [key for key, one in own.items() if one.inception]):
            found.append(
                f"{dated[0]} has dates, and the catalogue of {name} is seasonal, but its events are simulated evenly "
                f'over the year. Add season = "fitted" to hazards.{name}.'
            )
    return found
