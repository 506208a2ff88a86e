"""The laws of an event's indicators."""

from typing import Annotated

from pydantic import Field

from catcube.engine.hazards.margins.parametric import (
    Exponential,
    Gamma,
    Gev,
    Gpd,
    LogLogistic,
    Lognormal,
    Lomax,
    Parametric,
    Weibull,
)
from catcube.engine.hazards.margins.spliced import Spliced

AnyMargin = Annotated[
    Spliced | Exponential | Gamma | Lognormal | LogLogistic | Lomax | Weibull | Gpd | Gev,
    Field(discriminator="model"),
]

FAMILIES: dict[str, type[Parametric]] = {
    "exponential": Exponential,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "loglogistic": LogLogistic,
    "lomax": Lomax,
    "weibull": Weibull,
    "gpd": Gpd,
    "gev": Gev,
}
