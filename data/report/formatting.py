"""Numbers and models, short enough to read."""

from typing import Any

import numpy as np
import pandas as pd


def cell(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        size = abs(float(value))
        if size == np.inf:
            return "infinite"
        return f"{value:,.0f}" if 1e5 <= size < 1e15 else f"{value + 0:,.6g}" if size >= 0.1 else f"{value + 0:.4g}"
    return str(value)


def abridged(stated: Any) -> Any:
    """A study or a model with its long lists of numbers cut out."""
    if isinstance(stated, dict):
        return {key: abridged(value) for key, value in stated.items()}
    if isinstance(stated, list):
        return f"({len(stated):,} values)" if len(stated) > 20 else [abridged(value) for value in stated]
    return stated
