"""Synthetic loss tables."""

import numpy as np
import pandas as pd

WHOLE = {"type": "quota_share", "share": 1}


def period_rows(books=3, periods=400, events=900, hit=0.5, seed=0):
    """Each occurrence strikes each book with the chance `hit`."""
    random = np.random.default_rng(seed)
    occurrences = pd.DataFrame(
        {
            "Year": random.integers(1, periods + 1, events),
            "EventId": random.integers(1, events // 3, events),
            "Day": random.integers(1, 366, events),
            "size": random.pareto(2.5, events) * 40,
        }
    ).drop_duplicates(["Year", "EventId"])
    rows = occurrences.merge(pd.DataFrame({"Book": np.arange(1, books + 1)}), how="cross")
    rows = rows[random.random(len(rows)) < hit]
    losses = (rows.pop("size") * random.random(len(rows)) + 1).round(2)
    return rows.assign(Loss=losses).reset_index(drop=True)


def event_rows(events=40, seed=0, **columns):
    random = np.random.default_rng(seed)
    rates = np.random.default_rng(99).random(events) / 10
    rows = {"EventId": 7 * np.arange(1, events + 1), "Rate": rates, "Mean": random.uniform(5, 80, events).round(1)}
    return pd.DataFrame(rows | columns)


def table(rows, file="losses.csv", **keys):
    rows.to_parquet(file) if file.endswith("parquet") else rows.to_csv(file, index=False)
    return {"file": file, "format": "elt" if "Mean" in rows else "yelt"} | keys


def on(hazard, contracts=None, **sections):
    return {"hazards": {"wind": hazard}, "contracts": contracts or {}} | sections


def events_of(cube):
    return cube.events.compute(scheduler="sync").reset_index(drop=True)
