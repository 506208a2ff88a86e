"""The dependence among an event's indicators."""

from typing import Annotated

from pydantic import Field

from catcube.engine.hazards.copulas.archimedean import Clayton, Frank, Gumbel
from catcube.engine.hazards.copulas.base import Independent
from catcube.engine.hazards.copulas.elliptical import Gaussian, StudentT

AnyCopula = Annotated[Independent | Gumbel | Clayton | Frank | Gaussian | StudentT, Field(discriminator="copula")]
