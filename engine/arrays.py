"""Names for the kinds of array that the engine passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Amounts: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Bits: TypeAlias = NDArray[np.uint32]
Flags: TypeAlias = NDArray[np.bool_]

LARGEST_STORED = 1e37


def as_stored(level: float) -> float:
    """A level at the precision of stored events, so that an event equal to it does not exceed it."""
    return float(np.float32(level)) if abs(level) < LARGEST_STORED else level


def spread_places(size: int, most: int) -> Integers:
    """Up to `most` indices, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
