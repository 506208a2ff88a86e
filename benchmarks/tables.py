"""Loss tables of real size, through the command. The tables are synthetic, and their rows are in no order."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import tomli_w
from pyarrow import csv

from benchmarks.clusters import CATCUBE, peaks
from benchmarks.harness import Row, agree, best_of

PERIODS = 1_000_000
LAYER = {"type": "excess_of_loss", "retention": 20_000, "limit": 50_000}
_AT_ONCE = 5_000_000


def write_table(path: Path, rows: int, books: int = 0, periods: int = PERIODS) -> float:
    """Returns the price of the layer on each row alone."""
    random, paid = np.random.default_rng(1), 0.0
    with path.open("wb") as file:
        for start in range(0, rows, _AT_ONCE):
            size = min(_AT_ONCE, rows - start)
            columns: dict[str, Any] = {"Year": random.integers(1, periods + 1, size)}
            columns["EventId"] = random.integers(1, 1_000_000, size)
            columns |= {"Book": random.integers(1, books + 1, size)} if books else {}
            columns |= {"Day": random.integers(1, 366, size), "Loss": np.round(random.pareto(2.5, size) * 3000 + 1, 1)}
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=start == 0))
            paid += np.clip(columns["Loss"] - 20_000, 0, 50_000).sum()
    return paid / periods


class Command:
    """`catcube run` on one worker, on a table in a folder of its own."""

    def __init__(self, folder: Path, rows: int, books: int = 0, periods: int = PERIODS) -> None:
        folder.mkdir()
        self.folder, self.table = folder, folder / "losses.csv"
        self.price = write_table(self.table, rows, books, periods)
        source = {"file": "losses.csv", "format": "yelt", "periods": periods} | ({"by": "Book"} if books else {})
        contract = LAYER | {"subject": {"wind": {"*": 1}}}
        stated = {"hazards": {"wind": {"loss_table": source}}, "contracts": {"layer": contract}}
        (folder / "study.toml").write_text(tomli_w.dumps(stated))

    def run(self, first: bool) -> tuple[float, float]:
        """Seconds, and the largest process in MB."""
        store, out = self.folder / "store", self.folder / "out"
        if first:
            shutil.rmtree(store, ignore_errors=True)
        command = ["run", self.folder / "study.toml", "--store", store, "--out", out, "--direct", "--workers", "1"]
        seconds, client, worker, _ = peaks([*CATCUBE, *command])
        agree("the table's own price", pd.read_csv(out / "prices.csv")["price"][0], self.price, 1e-6 * self.price)
        return seconds, max(client, worker)


def loss_tables() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Command(Path(folder, "small"), 1000, periods=100), Command(Path(folder, "large"), 9_500_000)
        rounds = [
            (
                best_of(1, lambda: len(csv.read_csv(large.table, csv.ReadOptions(use_threads=False))))[0],
                small.run(first=True)[0],
                *large.run(first=True),
                large.run(first=False)[0],
            )
            for _ in range(5)
        ]
        (arrow, start_up, first, _, later), memory = np.min(rounds, axis=0), np.max(rounds, axis=0)[3]
        size = f"9.5 million rows, {large.table.stat().st_size / 1e6:.0f} MB"
    for name, seconds, target in (("first", first - start_up, 5), ("later", later - start_up, 1.5)):
        detail = f"{seconds / arrow:.2g} × ({seconds:.1f} s against {arrow:.1f} s)"
        yield Row(
            f"A period table of {size}: the {name} run, against Arrow",
            detail,
            f"≤ {target} ×",
            seconds <= target * arrow,
        )
    yield Row("Its largest process", f"{memory:,.0f} MB", "< 1,500 MB", memory < 1500)


def huge_loss_table() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = Command(Path(folder, "huge"), 100_000_000).run(first=True)
    yield Row(
        "A period table of 100 million rows: the largest process",
        f"{memory:,.0f} MB ({seconds:.0f} s)",
        "< 1,500 MB",
        memory < 1500,
    )


def many_books() -> Iterator[Row]:
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for books in (20, 2000):
            command = Command(Path(folder, str(books)), 10_000_000, books, 100_000)
            seconds, memory = command.run(first=True)
            stored = sum(path.stat().st_size for path in command.folder.glob("store/*.zarr/**/c.*"))
            found.append((seconds, stored / 1e6, memory))
    (few, small, _), (many, large, memory) = found
    detail = f"{many / few:.2g} × the time ({many:.0f} s), {large / small:.2g} × the cube ({large:,.0f} MB)"
    yield Row("10 million losses in 2,000 books against 20, with every book's curves", detail)
    yield Row("Its largest process", f"{memory:,.0f} MB", "< 1,500 MB", memory < 1500)
