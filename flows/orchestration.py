"""The Prefect flows. A stage is a Prefect task; blocks are plain Dask futures, which cost forty times less."""

from catcube.cluster.pool import heartbeat

import catcube.flows.prefect_setup  # noqa: F401  # isort: skip

import datetime
import importlib
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd
from prefect import Flow, Task, flow, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from catcube.data.results import Results
from catcube.data.storage import refuse_credentials
from catcube.data.study.inputs import Inputs
from catcube.data.study.validation import validated
from catcube.engine.errors import InputError, TransientError
from catcube.flows.checking import check_study
from catcube.flows.job import Job, Options, open_job
from catcube.flows.prefect_server import reach_server
from catcube.flows.stages import stages_of

_RETRY_SECONDS = "CATCUBE_RETRY_SECONDS"
_MOST_ARTIFACT_ROWS = 1000
_QUICK_FILE = 20_000_000
_LAUNCHED: ContextVar[Job | None] = ContextVar("launched", default=None)


def _is_transient(_task: Any, _run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), TransientError)


def _as_tasks(job: Job, retry_seconds: str) -> Callable[[str, Callable[[], Any]], Any]:
    delays = [float(delay) for delay in os.environ.get(_RETRY_SECONDS, retry_seconds).split(",") if delay]

    def run_stage(name: str, work: Callable[[], Any]) -> Any:
        # The result stays out of Prefect's hands, which would walk through all of it.
        done = []

        def stage() -> None:
            try:
                done.append(work())
            except TransientError as error:
                job.say(f"{name} failed: {error}")
                job.drop_cluster()
                raise

        retrying: dict[str, Any] = (
            {"retries": len(delays), "retry_delay_seconds": delays, "retry_condition_fn": _is_transient}
            if delays
            else {}
        )
        Task(stage, name=name, cache_policy=NO_CACHE, persist_result=False, **retrying)()
        return done[-1]

    return run_stage


def _show(results: Results) -> None:
    for warning in results.warnings:
        get_run_logger().warning("%s", warning)
    for name in ("prices", "portfolio", "revaluation", "programme", "solution"):
        if len(table := results.tables.get(name, pd.DataFrame()).head(_MOST_ARTIFACT_ROWS)):
            rows = table.astype(object).where(table.notna(), None).to_dict("records")
            create_table_artifact(
                rows, key=f"catcube-{name}", description=f"{name}.csv in {results.out}" if results.out else None
            )


class _Outcome:
    """Carries the results past Prefect unopened."""

    def __init__(self, results: Results) -> None:
        self.results = results


def _due() -> datetime.datetime:
    return flow_run.scheduled_start_time or datetime.datetime.now(datetime.UTC)


def _day_due(timezone: str | None) -> datetime.date | None:
    try:
        return _due().astimezone(ZoneInfo(timezone)).date() if timezone else None
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f'"{timezone}" is no time zone, such as "Europe/Zurich".') from None


def _own_folder(out: str) -> str:
    """Each scheduled run keeps its results, under the time that it was due."""
    return f"{out.rstrip('/')}/{_due().astimezone(datetime.UTC):%Y-%m-%dT%H%M%SZ}-{str(flow_run.id)[-8:]}"


def _execute(command: str, study: str, out: str | None, **options: Any) -> _Outcome:
    def run(job: Job, retry_seconds: str) -> _Outcome:
        job.run_stage = _as_tasks(job, retry_seconds)
        job.facts["flow_run"] = str(flow_run.id)
        results = stages_of(command)(job)
        _show(results)
        return _Outcome(results)

    if launched := _LAUNCHED.get():
        return run(launched, "2,10")  # Someone is waiting.
    with open_job(command, study, validated(Options, options | {"out": out and _own_folder(out)})) as job:
        return run(job, "30,120,600")


@flow(name="catcube-fit", persist_result=False)
def fit(study: str, out: str | None = "results", excel: bool = False) -> _Outcome:
    """Fits a study and writes every diagnostic."""
    return _execute("fit", study, out, no_store=True, excel=excel)


def _on_a_cluster(command: str, description: str) -> Flow[..., _Outcome]:
    def command_flow(
        study: str,
        out: str | None = "results",
        store: str | None = None,
        cluster: str | None = None,
        workers: int | None = None,
        paths: int | None = None,
        seed: int | None = None,
        block_paths: int | None = None,
        no_store: bool = False,
        as_of: datetime.date | None = None,
        timezone: str | None = None,
        excel: bool = False,
        what_if: bool = False,
    ) -> _Outcome:
        return _execute(
            command,
            study,
            out,
            store=store,
            cluster=cluster,
            workers=workers,
            paths=paths,
            seed=seed,
            block_paths=block_paths,
            no_store=no_store,
            as_of=as_of or _day_due(timezone),
            excel=excel,
            what_if=what_if,
        )

    # Prefect finds a deployed flow again by this name.
    command_flow.__name__ = command_flow.__qualname__ = command
    return flow(name=f"catcube-{command}", description=description, persist_result=False)(command_flow)


run = _on_a_cluster("run", "Fits, simulates or reuses, prices, and revalues the portfolio.")
sweep = _on_a_cluster("sweep", "Prices each point of the study's sweeps.")
optimize = _on_a_cluster("optimize", "Optimises the study's insurance programme.")
FLOWS: dict[str, Flow[..., _Outcome]] = {"fit": fit, "run": run, "sweep": sweep, "optimize": optimize}
"""Those that can be put on a schedule."""


@flow(name="catcube-solve", persist_result=False)
def solve(
    study: str,
    goal: dict[str, Any],
    out: str | None = "results",
    store: str | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    no_store: bool = False,
    as_of: datetime.date | None = None,
    excel: bool = False,
) -> _Outcome:
    """Finds the value of the goal's `term` at which its `figure` meets its `target`."""
    size = {"paths": paths, "seed": seed, "store": store, "no_store": no_store, "cluster": cluster, "workers": workers}
    return _execute("solve", study, out, goal=goal, as_of=as_of, excel=excel, **size)


_EVERY_FLOW = FLOWS | {"solve": solve}


def parameters_of(command: str, study: str, options: Options) -> dict[str, Any]:
    """What Prefect stores of a run, so no credential may be in it."""
    for what, url in (("--out", options.out), ("the store", options.store), ("the cluster", options.cluster)):
        refuse_credentials(url or "", what)
    known = _EVERY_FLOW[command].parameters.properties
    return {"study": study} | {key: value for key, value in options.model_dump().items() if key in known}


def refuse_bad_input(job: Job) -> None:
    """A slip in the study should not cost the wait for a server. What would be slow to do twice is left to the flow."""
    study = job.study
    if sum(os.path.getsize(path) for path in study.files() if os.path.isfile(path)) < _QUICK_FILE:
        if job.command == "fit" or "'auto'" in str(study.document) or "'arma'" in str(study.document):
            Inputs.read(study, job.store, writes=False, as_of=job.options.as_of)
        else:
            check_study(study, job.store, sweeps=job.command == "sweep", as_of=job.options.as_of)


@contextmanager
def _quiet_console() -> Iterator[None]:
    """On the console, Prefect's logs would bury ours and print tracebacks. They still reach its server."""
    loggers = [logging.getLogger(name) for name in ("", "prefect", "prefect.flow_runs", "prefect.task_runs")]
    consoles = {
        handler: handler.level
        for logger in loggers
        for handler in logger.handlers
        if type(handler).__name__ == "PrefectConsoleHandler"
    }
    for handler in consoles:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in consoles.items():
            handler.setLevel(level)


def _import_for_later(job: Job) -> None:
    """Slow modules that the stages will need, while there is nothing to do but wait."""
    if job.out is not None:
        importlib.import_module("catcube.data.report.page")
    if job.study.settings.uncertainty:
        importlib.import_module("scipy.stats")


def run_as_flow(job: Job) -> Results:
    parameters = parameters_of(
        job.command, os.fspath(job.source) if isinstance(job.source, str | os.PathLike) else "(in memory)", job.options
    )
    with heartbeat("checking the study", job.options.progress):
        refuse_bad_input(job)
    with _quiet_console():
        if get_current_settings().api.url:
            url = reach_server()
        else:
            job.say("starting Prefect's embedded server, which takes 5 to 30 s (--direct skips it) ...")
            with ThreadPoolExecutor(1) as background:
                server = background.submit(reach_server)
                if job.command != "fit" and job.cluster.kind == "local":
                    job.pool  # noqa: B018
                _import_for_later(job)
                url = server.result()
        token = _LAUNCHED.set(job)
        try:
            with temporary_settings({PREFECT_API_URL: url}):
                return _EVERY_FLOW[job.command](**parameters).results
        finally:
            _LAUNCHED.reset(token)
