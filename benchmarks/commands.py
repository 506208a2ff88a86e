"""Timing a command as users type it: with its defaults, but on one worker."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.clusters import CATCUBE, peaks


@dataclass(frozen=True)
class Command:
    study: Path
    name: str = "run"
    flags: Sequence[str] = ()
    fresh: bool = False
    """Whether each run begins with an empty store."""
    workers: int = 1

    @classmethod
    def of(cls, folder: Path, stated: dict[str, Any], *flags: str, fresh: bool = True) -> Self:
        folder.mkdir(exist_ok=True)
        (folder / "study.toml").write_text(tomli_w.dumps(stated))
        return cls(folder / "study.toml", "sweep" if "sweeps" in stated else "run", flags, fresh)

    @property
    def folder(self) -> Path:
        return self.study.parent

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / "results" / f"{name}.csv")

    def _prepared(self) -> list[Any]:
        if self.fresh:
            shutil.rmtree(self.folder / "catcube-store", ignore_errors=True)
        return [*CATCUBE, self.name, self.study, "--workers", str(self.workers), *self.flags]

    def memory(self) -> tuple[float, float]:
        """Of one more run: the peak resident MB of its largest process, and of all together."""
        _, own, other, together = peaks(self._prepared(), self.folder)
        return max(own, other), together

    def run(self) -> float:
        """The seconds from the start of its first stage until its results are published, without the cluster's start.

        Prefect's embedded server takes from 10 to 30 s to start and stop, which would drown a difference of wall times.
        """
        with subprocess.Popen(
            self._prepared(), cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            said = [(line, time.time()) for line in process.stderr or ()]
        if process.returncode:
            sys.exit("".join(line for line, _ in said))
        start, results = next(when for line, when in said if line.startswith("read ...")), self.folder / "results"
        timings = json.loads((results / "run.json").read_text())["timings"]
        # With Prefect's embedded server the cluster starts before the first stage.
        return results.stat().st_mtime - start - timings.get("cluster start", 0) * ("--direct" in self.flags)


def beyond_start_up(*commands: Command, repeats: int = 3) -> list[float]:
    """The best time of each, less that of a study with next to no work. They take turns."""
    hazard = {"frequency": {"rate": 1}, "indicators": {"loss": {"model": "exponential", "scale": 1}}}
    contract = {"type": "excess_of_loss", "retention": 1, "limit": 1}
    small = {"simulation": {"paths": 1000}, "hazards": {"h": hazard}, "contracts": {"it": contract}}
    idle = Command.of(commands[0].folder.parent / "idle", small)
    start_up, *best = np.min([[one.run() for one in (idle, *commands)] for _ in range(repeats)], axis=0)
    return [seconds - start_up for seconds in best]
