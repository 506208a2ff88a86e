"""The dated fund as users run it: against its rivals, on the next day, ten times as large, and on more workers."""

import datetime
import operator
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from distributed import Client

import catcube
from benchmarks import fund_data
from benchmarks.clusters import cpu_seconds, own_scheduler
from benchmarks.commands import Command, beyond_start_up
from benchmarks.fund_data import AS_OF, BOOKS, TVAR, YEARS
from benchmarks.harness import Row, agree, best_of, peer
from catcube.cluster.dask_pool import DaskPool
from catcube.engine.hazards.block import Source
from catcube.engine.measures.reduction import tree_total
from catcube.engine.measures.survey import Survey
from catcube.flows.cubes import Cubes

_PROJECTED_YEARS = 1_000_000
_MANY_WORKERS = 500


@dataclass(frozen=True)
class Fund:
    """Its jobs each have a folder and a store, and share one file of losses."""

    folder: Path
    years: int
    books: int

    @property
    def losses(self) -> Path:
        return self.folder / "losses.parquet"

    @property
    def market(self) -> dict[str, Any]:
        return fund_data.market(self.losses, self.years)

    def job(self, name: str, times: int = 1) -> Command:
        job = Command.of(self.folder / name, self.market | {"portfolio": {"table": "positions.csv"}}, fresh=False)
        fund_data.write_positions(job.folder / "positions.csv", fund_data.deals(self.books, times))
        return job

    def covered(self) -> Command:
        """With three covers on all of it, each net of the one before."""
        year = {"side": "ceded", "protects": "all", "inception": AS_OF, "expiry": AS_OF.replace(year=AS_OF.year + 1)}
        size = self.books / BOOKS * TVAR
        covers = [
            {"type": "quota_share", "share": 0.2},
            {"type": "excess_of_loss", "retention": size / 10, "limit": size / 4, "reinstatements": [1]},
            {"type": "stop_loss", "retention": size / 4, "limit": size / 4},
        ]
        positions = [year | one | {"inuring_priority": place} for place, one in enumerate(covers, start=1)]
        stated = self.market | {"portfolio": {"table": "positions.csv", "positions": positions}}
        job = Command.of(self.folder / "covered", stated, fresh=False)
        fund_data.write_positions(job.folder / "positions.csv", fund_data.deals(self.books))
        return job

    def next_day(self, today: Command) -> Command:
        """In the same store, after an event that strikes a tenth of the books."""
        losses = {book: 30.0 * (place % 10 == 0) for place, book in enumerate(fund_data.book_names(self.books))}
        pd.DataFrame([{"date": AS_OF} | losses]).to_csv(today.folder / "observed.csv", index=False)
        stated = self.market | {"as_of": AS_OF + datetime.timedelta(days=1)}
        stated["hazards"]["wind"]["observed"] = {"file": "observed.csv", "date": "date"}
        return Command.of(today.folder, stated | {"portfolio": {"table": "positions.csv"}}, fresh=False)

    def sweep(self) -> Command:
        """The whole fund at four rates, with and without one of its layers."""
        axes = {"rates.rate": [0.02, 0.03, 0.05, 0.06], "portfolio.positions.b0-0.quantity": [0, 1]}
        stated = self.market | {"portfolio": {"table": "positions.csv"}, "sweeps": {"grid": {"axes": axes}}}
        job = Command.of(self.folder / "sweep", stated, fresh=False)
        fund_data.write_positions(job.folder / "positions.csv", fund_data.deals(self.books))
        return job


@contextmanager
def written_fund(years: int, books: int) -> Iterator[Fund]:
    with tempfile.TemporaryDirectory() as folder:
        fund = Fund(Path(folder), years, books)
        fund_data.write_losses(fund.losses, years, books)
        yield fund


def _tvar(job: Command) -> float:
    return job.table("portfolio").set_index("measure")["value"]["tvar_net"]


def _rivals(fund: Fund, job: Command) -> dict[str, float]:
    """The seconds of each, whose answers must be ours."""
    seconds, tvar, positions = {}, _tvar(job), job.table("positions")
    for name in ("DuckDB", "Polars"):
        theirs = peer(f"{name.lower()}_fund", str(fund.losses), str(job.folder / "positions.csv"), str(fund.years))
        agree(f"{name}'s TVaR", tvar, theirs["tvar"], 1e-7 * tvar)
        agree(f"{name}'s shares", 0, np.abs(positions["tvar_share"] - theirs["shares"]).sum(), 1e-6 * tvar)
        agree(f"{name}'s losses", 0, np.abs(positions["horizon_loss"] - theirs["losses"]).sum(), 1e-7 * tvar)
        seconds[name] = theirs["seconds"]
    return seconds


def dated_fund(years: int = YEARS, books: int = BOOKS) -> Iterator[Row]:
    with written_fund(years, books) as fund:
        job = fund.job("fund")
        first = job.run()
        (ours,) = beyond_start_up(job)
        if (years, books) == (YEARS, BOOKS):
            agree("the known TVaR", _tvar(job), TVAR, 2e-4)
        rivals = _rivals(fund, job)
        start, stages = time.perf_counter(), job.run()
        whole, (largest, together) = time.perf_counter() - start, job.memory()
        tomorrow = fund.next_day(job)
        (explained,) = beyond_start_up(tomorrow)
        assert (job.folder / "results" / "revaluation.csv").exists()
    detail = f"{ours:.1f} s against " + " and ".join(f"{name}'s {one:.1f} s" for name, one in rivals.items())
    work = f"The dated fund: {20 * books:,} positions on {years:,} years, against the faster rival"
    yield Row.at_least(work, min(rivals.values()) / ours, 8, detail)
    yield Row("The same against DuckDB", f"{rivals['DuckDB'] / ours:.3g} ×")
    yield Row("Its stages with nothing taken off, and the whole command", f"{stages:.1f} s and {whole:.1f} s")
    yield Row("The stages of its first run, which reads the table and writes the cube", f"{first:.1f} s")
    yield Row(
        "Its largest process, and all together", f"{largest:,.0f} and {together:,.0f} MB", "< 1,500 MB", together < 1500
    )
    yield Row.at_most("The next day, with a real event and the change explained, against that", explained, ours, 3)


def fund_covers(years: int = YEARS, books: int = BOOKS) -> Iterator[Row]:
    with written_fund(years, books) as fund:
        plain, covered = fund.job("fund"), fund.covered()
        plain.run()
        covered.run()
        short, long = beyond_start_up(plain, covered, repeats=2)
        gross = covered.table("portfolio").set_index("measure")["value"]["tvar_gross"]
        agree("the gross TVaR", gross, _tvar(plain), 1e-6 * gross)
        assert (covered.table("covers")["recoveries"] > 0).all()
    yield Row.at_most("The dated fund with three covers on all of it, against none", long, short, 1.5)


def _tenfold(what: str, plain: Command, large: Command) -> Iterator[Row]:
    first, _ = large.memory()
    short, long = beyond_start_up(plain, large, repeats=2)
    yield Row.at_most(f"The dated fund at ten times the {what}", long, short, 11)
    later, _ = large.memory()
    detail = f"{first:,.0f} and {later:,.0f} MB"
    yield Row("Its largest process, in the first run and in later ones", detail, "< 2,000 MB", max(first, later) < 2000)


def fund_tenfold(years: int = YEARS, books: int = BOOKS) -> Iterator[Row]:
    with written_fund(years, books) as fund:
        plain = fund.job("fund")
        plain.run()
        yield from _tenfold("positions", plain, fund.job("many", times=10))
        with written_fund(10 * years, books) as longer:
            yield from _tenfold("years", plain, longer.job("fund"))


def fund_workers(years: int = YEARS, books: int = BOOKS) -> Iterator[Row]:
    with written_fund(years, books) as fund:
        for what, job in (("the dated fund", fund.job("fund")), ("a sweep of it at eight points", fund.sweep())):
            job.run()
            one, two = beyond_start_up(job, replace(job, workers=2))
            yield Row.at_least(
                f"Two workers against one, on {what}", one / two, 1.7, f"{two:.1f} s against {one:.1f} s"
            )


def _passes(job: Command) -> list[tuple[Survey[Any], Mapping[str, Source]]]:
    """Those of a run whose cube is stored."""
    run = partial(catcube.run, job.study, store=job.folder / "store", direct=True, workers=1)
    run()
    with mock.patch.object(Cubes, "survey", autospec=True, side_effect=Cubes.survey) as asked:
        run()
    return [call.args[1:3] for call in asked.call_args_list if call.args[1].hazards]


def fund_projection(years: int = YEARS, books: int = BOOKS) -> Iterator[Row]:
    """One worker stands in for hundreds: it hands back a real part's summary at once, for each part of each pass."""
    with written_fund(years, books) as fund, own_scheduler() as (address, processes), Client(address) as client:
        pool, work, costs = DaskPool(client, _MANY_WORKERS), 0.0, np.zeros(len(processes))
        for survey, sources in (passes := _passes(fund.job("fund"))):
            part = sources["wind"].part_paths
            parts = -(-_PROJECTED_YEARS // part)
            seconds, summary = best_of(5, partial(survey.over, sources, 0, part))
            turns = []
            for _ in range(3):
                before = cpu_seconds(processes)
                tree_total(pool.map(operator.getitem, [summary], [0] * parts))
                turns.append(cpu_seconds(processes) - before)
            work, costs = work + seconds / len(passes), costs + np.min(turns, axis=0) / parts / len(passes)
    scheduler, _, in_client = costs
    detail = ", ".join(f"{1000 * one:.1f} ms" for one in (work, scheduler, in_client))
    yield Row(f"CPU for a task of {part:,} paths: its work, the scheduler and the client", detail)
    busy = min(work / max(scheduler, in_client), parts)
    # With one task each, W workers have parts / W parts apiece, and are kept busy while W <= busy * parts / W.
    detail = f"{busy:,.0f}; {np.sqrt(busy * parts):,.0f} with one task for each worker"
    yield Row("Projection, a million years of the fund: workers kept busy", detail, "≥ 500", busy >= 500)
