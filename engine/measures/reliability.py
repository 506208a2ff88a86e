"""When a simulated price's standard error can be believed, and what it must at least be."""

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.bond import Bond
from catcube.engine.contracts.industry_loss_warranty import IndustryLossWarranty
from catcube.engine.contracts.premiums import CostOfCapital
from catcube.engine.contracts.treaty import Treaty
from catcube.engine.hazards.hazard import StatedHazard
from catcube.engine.kernels.sums import Sum

FEWEST_HITS = 50
"""With fewer paths in a layer, an interval of two standard errors misses noticeably more than 1 in 20."""

_FEWEST_LARGE = 30
_HEAVIEST = 0.45
"""The shape of a tail of influences above which a sample's variance says little of the true one."""
MISSED = 1.5
"""Three such paths may well be missed, so two standard errors must cover three."""


def hits_of(sums: Floats) -> int:
    return int(np.ceil(sums[Sum.CLUSTER_ATTACHED if sums[Sum.CLUSTER_N2] else Sum.ATTACHED] - 1e-3))


def _is_heavy(influences: Floats, counts: Floats) -> bool:
    """By Hill's estimate on the largest of some ascending influences."""
    above = np.cumsum(counts[::-1])[::-1]
    top = min(200, counts[influences > influences[0]].sum() / 5)
    start = max(int(np.searchsorted(-above, -top, side="right")) - 1, 0)
    if top < 10 or influences[start] <= 0:
        return False
    return bool(counts[start:] @ np.log(influences[start:] / influences[start]) / top > _HEAVIEST)


def why_no_error(
    contract: Contract, market: Market, sums: Floats, by_variance: bool, scores: tuple[Floats, Floats] | None
) -> str:
    """Empty if the error is valid. `scores` holds a distortion's ascending influences, and their paths' number."""
    needed = contract.principle(market).moments_needed[1]
    if contract.tail_index(market) <= needed and contract.tail_index(market) < np.inf:
        return "the cover is unlimited and its premium leans on the far tail"
    if not isinstance(contract, Treaty):
        return ""
    capped = contract.terms.limit < np.inf or contract.term_limit is not None
    heavy, few = contract.loss_tail_index(market) <= needed, False
    if scores is not None and not isinstance(contract.premium, CostOfCapital):
        at_top = capped and sums[Sum.EXHAUSTED] >= (_FEWEST_LARGE if needed == np.inf else _FEWEST_LARGE / 6)
        few = not at_top and (needed == np.inf or _is_heavy(*scores))
    elif hits_of(sums) >= FEWEST_HITS and sums[Sum.X4] > 0 and sums[Sum.EXHAUSTED] < _FEWEST_LARGE:
        # Were the large payments all alike, this would be their size, and each ratio below their number.
        size = sums[Sum.X4] / sums[Sum.X3]
        if by_variance:
            far_from_limit = heavy and size < contract.share * contract.line / 2
            few = far_from_limit or sums[Sum.X3] / size**3 < _FEWEST_LARGE / (1 if heavy else 3)
        elif heavy:
            few = sums[Sum.X2] ** 2 / sums[Sum.X4] < _FEWEST_LARGE / 2
    return "its premium leans on the largest payments, which too few paths reach" * bool(few)


def least_error(contract: Contract, market: Market, sums: Floats) -> float:
    """Paths that differ from the rest may be too rare to have been drawn, and then the sample shows no spread."""
    exact_control = isinstance(contract, Treaty) and not (contract.terms.annual or contract.term_limit)
    steadied = contract.method == "control_variate" and not exact_control
    if (hits_of(sums) >= FEWEST_HITS and not steadied) or not contract.is_at_risk(market):
        return 0.0
    hazards = [market.hazards[name] for name in contract.hazards]
    if all(isinstance(one, StatedHazard) and not np.any(one.frequency.rate) for one in hazards):
        return 0.0
    size = sums[Sum.X2] / abs(sums[Sum.X]) if sums[Sum.X] else 0.0
    if not size and isinstance(contract, Bond):
        size = contract.face
    elif not size and isinstance(contract, Treaty) and contract.line < np.inf:
        size = contract.share * contract.line
    return MISSED * size / sums[Sum.PATHS]


def sampling_warnings(contract: Contract, market: Market, sums: Floats, spread: float) -> list[str]:
    """`spread` is the variance of a path's value, over its squared mean."""
    warnings, paths, hits = [], int(sums[Sum.PATHS]), hits_of(sums)
    # A bond that can lose only coupons moves without ever attaching.
    if hits < FEWEST_HITS and (hits or not sums[Sum.X2]) and contract.is_at_risk(market):
        warnings.append(
            f"was hit by {hits} independent paths of {paths:,}, too few for its standard error to be more than a rough "
            'bound. Simulate more paths, or use method = "fft" where that applies.'
        )
    spared = int(paths - sums[Sum.EXHAUSTED])
    if spared < FEWEST_HITS and paths * spread < FEWEST_HITS and isinstance(contract, Bond | IndustryLossWarranty):
        warnings.append(
            f"was exhausted on all but {spared} of {paths:,} paths, too few for its standard error to mean anything."
        )
    return warnings
