"""The same work in the open peers. It runs in their own environment, and prints one line of JSON."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats


def pal_layer() -> tuple[float, Any]:
    from pal import contracts, distributions, frequency_severity

    paths, start = 500_000, time.perf_counter()
    losses = frequency_severity.FrequencySeverityModel(
        distributions.Poisson(30), distributions.GPD(0.3, 10, 0)
    ).generate(paths)
    paid = contracts.XoL("layer", limit=50, excess=20, premium=0).apply(losses).recoveries.aggregate().values
    return time.perf_counter() - start, {
        "events": 30 * paths,
        "price": paid.mean(),
        "error": paid.std() / np.sqrt(paths),
    }


def pal_gumbel() -> tuple[float, Any]:
    from pal import copulas

    draws, start = 2_000_000, time.perf_counter()
    sample = copulas.GumbelCopula(2, 3).generate(draws)
    return time.perf_counter() - start, {
        "events": draws,
        "tau": stats.kendalltau(sample[0].values[:50_000], sample[2].values[:50_000]).statistic,
    }


def gemact_layer() -> tuple[float, Any]:
    from gemact import Frequency, Layer, LossModel, PolicyStructure, Severity

    paths, start = 100_000, time.perf_counter()
    model = LossModel(
        frequency=Frequency("poisson", {"mu": 30}),
        severity=Severity("genpareto", {"c": 0.3, "scale": 10}),
        policystructure=PolicyStructure(layers=Layer(cover=50, deductible=20)),
        aggr_loss_dist_method="mc",
        n_sim=paths,
        random_state=1,
    )
    price, spread = model.mean(use_dist=True), model.std(use_dist=True)
    return time.perf_counter() - start, {"events": 30 * paths, "price": price, "error": spread / np.sqrt(paths)}


WORK: dict[str, Callable[[], tuple[float, Any]]] = {
    "pal_layer": pal_layer,
    "pal_gumbel": pal_gumbel,
    "gemact_layer": gemact_layer,
}

if __name__ == "__main__":
    seconds, facts = min((WORK[sys.argv[1]]() for _ in range(3)), key=lambda run: run[0])
    print(json.dumps({"seconds": seconds} | {name: float(value) for name, value in facts.items()}))
