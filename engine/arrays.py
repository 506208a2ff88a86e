"""The kinds of array that the engine passes around, and their precision, digests and hashes."""

import hashlib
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
RESIDUE = 1.2e-7
"""How far rounding to float32 can move a sum of events and a level apart."""


def as_stored(level: float) -> float:
    """A level at the precision of stored events, so that an event equal to it does not exceed it."""
    return float(np.float32(level)) if abs(level) < LARGEST_STORED else level


def spread_places(size: int, most: int) -> Integers:
    """Up to `most` indices, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def digest(*arrays: Any) -> str:
    return hashlib.sha256(
        b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)
    ).hexdigest()


def scrambled(*columns: Any) -> NDArray[np.uint64]:
    """A well-mixed 64-bit hash of each row of some whole numbers or float64 columns (the SplitMix64 finaliser)."""
    mixed = np.zeros(np.broadcast(*columns).shape, np.uint64)
    for column in map(np.asarray, columns):
        mixed += (column.view(np.uint64) if column.dtype == float else column.astype(np.uint64)) ^ np.uint64(
            0x9E3779B97F4A7C15
        )
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return mixed
