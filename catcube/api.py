"""What the commands do, as functions. A study is a TOML file's path, or the same content as a dictionary."""

import datetime
import os
from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd

from catcube.data import examples
from catcube.data.results import Results
from catcube.data.storage import Location
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.data.study.study import Study, StudyInput
from catcube.data.study.validation import validated
from catcube.engine.contracts.one_loss import whole_loss
from catcube.engine.errors import InputError, the_only
from catcube.engine.exact.compound import Compound, Stream
from catcube.engine.exact.counts import Arrivals
from catcube.engine.hazards.frequency import window
from catcube.engine.measures.comparisons import distribution_table
from catcube.flows.checking import check_study
from catcube.flows.fitting import FitCache, fit_study
from catcube.flows.job import store_at
from catcube.flows.launch import launch


class Settings(TypedDict, total=False):
    """The commands' flags, under the same names."""

    store: Location | None
    workers: int | None
    cluster: Location | None
    paths: int | None
    seed: int | None
    block_paths: int | None
    no_store: bool
    as_of: datetime.date | str | None
    direct: bool
    progress: bool


def _as_text(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in settings.items()}


def run(study: StudyInput, out: Location | None = None, **settings: Unpack[Settings]) -> Results:
    """Fits, simulates or reuses, and prices. Result files are written only if `out` is given."""
    return launch("run", study, **_as_text({"out": out, **settings}))


def sweep(study: StudyInput, out: Location | None = None, **settings: Unpack[Settings]) -> Results:
    """Prices the study and each point of its sweeps; `Results.sweeps` holds a Dataset for each."""
    return launch("sweep", study, **_as_text({"out": out, **settings}))


def optimize(study: StudyInput, out: Location | None = None, **settings: Unpack[Settings]) -> Results:
    """Optimises the study's insurance programme."""
    return launch("optimize", study, **_as_text({"out": out, **settings}))


def fit(study: StudyInput, out: Location | None = None, *, direct: bool = False, progress: bool = False) -> Results:
    """Fits what the study leaves out; `Results.diagnostics` holds the evidence."""
    return launch("fit", study, **_as_text({"out": out, "direct": direct, "progress": progress, "no_store": True}))


def check(
    study: StudyInput,
    *,
    store: Location | None = None,
    paths: int | None = None,
    seed: int | None = None,
    no_store: bool = False,
    as_of: datetime.date | str | None = None,
) -> dict[str, Any]:
    """Validates the study, reads its inputs and returns the size of the work."""
    return check_study(
        Study.load(study, paths=paths, seed=seed),
        None if no_store else store_at(store),
        as_of=validated(datetime.date | None, as_of, "as_of"),
    )


def demo(name: str = "hurricanes", out: Location | None = None, **settings: Unpack[Settings]) -> Results:
    """Runs a bundled example, and leaves its study file beside the results in `out`, by default results/NAME."""
    out = os.path.join("results", name) if out is None else out
    study = examples.copy_to(name, out)
    stated = Study.load(study).settings
    if name in examples.EARLIER_DAYS and not settings.get("no_store"):
        earlier: Settings = {**settings, "as_of": examples.EARLIER_DAYS[name], "direct": True}
        run(study, **earlier)
    return (optimize if stated.programme else sweep if stated.sweeps else run)(study, out, **settings)


def serve(
    study: Location,
    cron: str,
    out: Location = "results",
    *,
    flow: str = "run",
    timezone: str = "UTC",
    **settings: Unpack[Settings],
) -> None:
    """Runs `flow` on a schedule until interrupted. Each run's results go to a new folder in `out`."""
    from catcube.flows import schedules

    schedules.serve(os.fspath(study), cron, flow, timezone, **_as_text({"out": out, **settings}))


def aggregate_distribution(
    study: StudyInput,
    years: float = 1,
    *,
    hazard: str | None = None,
    indicator: str | None = None,
    amounts: Sequence[float] | None = None,
) -> pd.DataFrame:
    """The CDF of the total over `years`, by FFT and by each approximation that exists, best first.

    `attrs["rmse"]` holds each approximation's distance from the FFT.
    """
    inputs = Inputs.read(Study.load(study))
    hazards = Model.of(fit_study(inputs, FitCache(None), evidence=False).document, inputs, priced=False).market.hazards
    stated = hazards[the_only("hazard", hazard, list(hazards))].stated("an aggregate distribution")
    listed = len(stated.frequency.rate) if isinstance(stated.frequency.rate, list) else 1000
    if not 0 < years <= listed:
        raise InputError(f"years must be above 0 and at most {listed}.")
    margin = stated.indicators[the_only("indicator", indicator, stated.names)]
    table, ranking = distribution_table(
        Compound((Stream(whole_loss(margin), Arrivals(stated.frequency, window(0, years))),)), amounts
    )
    frame = pd.DataFrame(table)[["amount", "fft", "fft_error", *(row["method"] for row in ranking)]].set_index("amount")
    frame.attrs["rmse"] = {row["method"]: float(row["rmse"]) for row in ranking}
    return frame
