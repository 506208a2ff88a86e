"""The dependence among an event's indicators."""

from typing import Annotated

from pydantic import Field

from catcube.engine.copulas.archimedean import Clayton, Frank, Gumbel
from catcube.engine.copulas.base import Independent
from catcube.engine.copulas.elliptical import Gaussian, StudentT

AnyCopula = Annotated[Independent | Gumbel | Clayton | Frank | Gaussian | StudentT, Field(discriminator="copula")]
