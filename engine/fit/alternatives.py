"""Other models that the same data would have allowed."""

from collections.abc import Iterator

from catcube.engine.fit.catalogue import Catalogue
from catcube.engine.fit.copulas import FIT_KEYS, rank_copulas
from catcube.engine.fit.covariates import terms_of
from catcube.engine.fit.families import rank_families
from catcube.engine.fit.hazard import observations
from catcube.engine.fit.margins import TAILS, Document, Fitted, family_sample, fitted_sample
from catcube.engine.hazards.margins import FAMILIES

_LEVEL = 0.05
_CLEARLY_WORSE = 10
"""In AIC. A goodness-of-fit test has little power with few events, so this excludes a family too."""

Alternative = tuple[str, float, float, Document]
"""A family, its p-value, its AIC, and the table that asks for it."""


def _plausible(found: list[Alternative]) -> list[Alternative]:
    best = min(aic for _, _, aic, _ in found)
    return [one for one in found if (one[1] >= _LEVEL and one[2] <= best + _CLEARLY_WORSE) or one[2] <= best + 2]


def _margins(stated: Document, catalogue: Catalogue, indicator: str, replicates: int) -> list[Alternative]:
    recorded = catalogue.recorded(indicator)
    if stated["model"] == "spliced":
        ranking = rank_families(fitted_sample(stated, recorded)[0], TAILS, replicates)
        return [
            (one.model, one.p_values[1], one.estimate.aic, stated | {"tail": {"model": one.model}}) for one in ranking
        ]
    sample, zeros = family_sample(stated, recorded)
    kept = {key: stated[key] for key in ("column", "restate", "cutoff", "zero_probability") if key in stated}
    ranking = rank_families(sample, [model for model in FAMILIES if model != "gev" or not zeros], replicates)
    return [(one.model, one.p_values[1], one.estimate.aic, kept | {"model": one.model}) for one in ranking]


def alternatives(fitted: Fitted, catalogue: Catalogue, part: str, replicates: int) -> Iterator[Alternative]:
    """The hazard with one fitted `part`, "dependence" or "indicators.NAME", in each family that the data allow."""
    structure = fitted.structure
    if part == "dependence":
        options = {key: structure[part][key] for key in FIT_KEYS if key in structure[part]}
        ranking = rank_copulas(observations(fitted.document, catalogue), replicates)
        for family, p, aic, table in _plausible(
            [(fit.label, row["p_value"], row["aic"], fit.document) for fit, row in ranking]
        ):
            yield family, p, aic, fitted.document | {part: table | options}
    elif not terms_of(structure["indicators"][part.removeprefix("indicators.")]):
        indicator = part.removeprefix("indicators.")
        for family, p, aic, table in _plausible(
            _margins(structure["indicators"][indicator], catalogue, indicator, replicates)
        ):
            yield family, p, aic, fitted.document | {"indicators": fitted.document["indicators"] | {indicator: table}}
