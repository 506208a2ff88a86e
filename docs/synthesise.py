"""Draws the synthetic catalogues of the papers' examples from their printed models. Run it from the repository's
root."""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

import catcube

EXAMPLES = Path("data/examples")


def hazards(example: str) -> dict[str, Any]:
    return tomllib.loads((EXAMPLES / f"{example}.toml").read_text())["hazards"]


def draw(file: str, paper: str, hazard: dict[str, Any], first: int, last: int) -> None:
    with tempfile.TemporaryDirectory() as store:
        study = {"simulation": {"paths": last - first + 1}, "hazards": {"drawn": hazard}}
        events = catcube.open_cube(catcube.run(study, direct=True, store=store).cubes["drawn"]).events.compute()
    table = events.assign(year=first + events["path"])[["year", *hazard["indicators"]]]
    title = f"Synthetic data: events drawn from the model that {paper} printed\n"
    (EXAMPLES / file).write_text(title + table.to_csv(index=False, float_format="%.5g", lineterminator="\n"))


def quakes() -> dict[str, Any]:
    """The printed tails, on made-up bodies that pass through the thresholds of Table 7."""
    hazard, shares = hazards("double-risk")["earthquake"], (np.arange(900) + 0.5) / 1000
    for name, levels in (("houses", [1, 582, 735, 859, 1487]), ("deaths", [0.5, 7, 10, 17, 27])):
        values = np.exp(np.interp(shares, [0, 0.75, 0.8, 0.85, 0.9], np.log(levels)))
        hazard["indicators"][name]["body"]["values"] = values.tolist()
    return hazard


if __name__ == "__main__":
    draw("synthetic-quakes.csv", "Surya et al. (2023)", quakes(), 1991, 2020)
    draw("synthetic-floods.csv", "Ibrahim et al. (2023)", hazards("aggregate-bond")["floods"], 1991, 2020)
    rain = hazards("multi-trigger-bond")["rain"] | {"frequency": {"rate": 41}}
    draw("synthetic-rainstorms.csv", "Tang et al. (2023)", rain, 1986, 2020)
    li = hazards("tiered-bond")
    both = {"indicators": li["storm"]["indicators"] | li["flood"]["indicators"]}
    draw(
        "synthetic-rainfall.csv",
        "Li et al. (2023)",
        li["storm"] | both | {"dependence": {"copula": "gumbel", "theta": 1 / 0.6734}},
        1721,
        2020,
    )
