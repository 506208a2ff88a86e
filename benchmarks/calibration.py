"""How often the parameter interval holds the true price, over many synthetic catalogues.

Each has Poisson 2 events a year for 50 years, with GPD losses of scale 10, and is fitted with a spliced margin whose
threshold leaves 30% of the events in the tail. The figures go to calibration.csv, which the validation page shows.
"""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import catcube
from benchmarks.harness import HERE, Row, agree
from catcube.data.study.inputs import Inputs
from catcube.data.study.schema import Uncertainty
from catcube.data.study.study import Study
from catcube.engine.arrays import Floats
from catcube.engine.measures.intervals import interval
from catcube.flows.fitting import FitCache, fit_study

SHAPES, LAYERS, CATALOGUES = (0.0, 0.3, 0.5, 0.7), (20, 100, 200), 1000
SETTINGS = Uncertainty()


def _area(shape: Any, scale: Any, start: float, width: float) -> Any:
    """Under a GPD's survival function."""
    ends = [
        (scale + shape * max(x, 0)) * stats.genpareto.sf(max(x, 0), shape, 0, scale) for x in (start, start + width)
    ]
    return (ends[0] - ends[1]) / (1 - shape) + np.clip(-start, 0, width)


def _study(shape: float, number: int, folder: str) -> dict[str, Any]:
    law, random = stats.genpareto(shape, 0, 10), np.random.default_rng([round(100 * shape), number])
    pd.DataFrame({"x": law.rvs(random.poisson(100), random)}).to_csv(path := Path(folder, "events.csv"), index=False)
    margin = {"model": "spliced", "threshold": float(law.isf(0.3))}
    contracts = {str(one): {"type": "excess_of_loss", "retention": one, "limit": one} for one in LAYERS}
    hazard = {"catalogue": {"file": str(path), "years": 50}, "indicators": {"x": margin}}
    return {"hazards": {"h": hazard}, "contracts": contracts, "uncertainty": {"families": False}}


def _ends(task: tuple[float, int]) -> Floats:
    """Layer × (lower, upper). The product draws the parameters, and a closed form prices them all at once."""
    with tempfile.TemporaryDirectory() as folder:
        inputs = Inputs.read(Study.load(stated := _study(*task, folder)))
        draws = fit_study(inputs, FitCache(None), evidence=False).draws("h", inputs, SETTINGS.replicates)
        margin, own = draws.document["indicators"]["x"], {place[-1]: one for place, one in draws.values.items()}
        ends = []
        for layer in LAYERS:
            tail = _area(own["shape"], own["scale"], layer - margin["threshold"], layer)
            body, mass = np.clip(np.array(margin["body"]["values"]) - layer, 0, layer).mean(), own["tail_probability"]
            found = interval(own["rate"] * (mass * tail + (1 - mass) * body), SETTINGS.level)
            ends.append([found["parameter_lower"], found["parameter_upper"]])
        if task[1] == 0:
            table = catcube.run(stated, direct=True, no_store=True, workers=1).tables["uncertainty"]
            for ours, its in zip(
                np.ravel(ends), table[["parameter_lower", "parameter_upper"]].to_numpy().ravel(), strict=True
            ):
                agree("the command's interval", ours, its, 2e-3 * ours + 1e-9)
    return np.array(ends)


def calibration() -> Iterator[Row]:
    rows = []
    with ProcessPoolExecutor() as pool:
        for shape in SHAPES:
            ends = np.array(
                [_ends((shape, 0)), *pool.map(_ends, [(shape, k) for k in range(1, CATALOGUES)], chunksize=20)]
            )
            for layer, (lower, upper) in zip(LAYERS, ends.transpose(1, 2, 0), strict=True):
                truth = 2 * _area(shape, 10, layer, layer)
                below, above = np.mean(truth < lower), np.mean(truth > upper)
                rows.append({"shape": shape, "layer": layer, "catalogues": CATALOGUES, "below": below, "above": above})
                measured = f"{1 - below - above:.1%}; the truth is below it {below:.1%} and above it {above:.1%}"
                met = 0.86 <= 1 - below - above <= 0.95 and max(below, above) <= 0.08
                yield Row(f"The 90% interval of {layer} xs {layer} at shape {shape}", measured, "86 to 95%; ≤ 8%", met)
    pd.DataFrame(rows).to_csv(HERE / "calibration.csv", index=False)
