"""Terms that are valid, but more likely a slip than meant."""

from collections.abc import Mapping
from contextlib import suppress

from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import Bond
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.contracts.premiums import ExpectedValue, StandardDeviation
from catcube.engine.errors import InputError

_LARGEST_LOADING = 5
_LARGEST_COUPON = 0.5
_LARGEST_RATE = 0.24
_NEARLY_ALL = 0.99


def likely_slips(contract: Contract, market: Market) -> list[str]:
    found, principle = [], contract.principle
    if isinstance(principle, ExpectedValue | StandardDeviation) and principle.loading >= _LARGEST_LOADING:
        found.append(
            f"has a loading of {principle.loading:.0%}. If you meant {principle.loading:g}%, write a fraction."
        )
    if isinstance(contract, Bond) and contract.rate >= _LARGEST_COUPON:
        found.append(f"pays {contract.rate:.0%} in interest. If you meant {contract.rate:g}%, write a fraction.")
    if (rate := 1 / float(market.rates.discount(1)) - 1) >= _LARGEST_RATE:
        found.append(f"is discounted at {rate:.0%} in its first year. Check that the rates are fractions, 0.05 for 5%.")
    if isinstance(contract, ExcessOfLoss) and contract.limit:
        with suppress(InputError):  # Not every loss has a law.
            margin = contract.margin(market)
            if margin.sf(contract.retention + contract.limit) > _NEARLY_ALL * margin.sf(0.0):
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


def slips_of(kind: str, contracts: Mapping[str, Contract], market: Market) -> list[str]:
    return [f'{kind} "{name}" {slip}' for name, one in contracts.items() for slip in likely_slips(one, market)]
