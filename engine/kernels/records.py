"""Arrays of records, which keep all the fields of one entry in one line of the processor's cache."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]


def record(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype([(name, "i4") for name in whole.split()] + [(name, "f8") for name in real.split()], align=True)
