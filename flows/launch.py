"""Starting a command, with Prefect or without."""

import importlib
from collections.abc import Callable
from typing import Any

from catcube.data.results import Results
from catcube.data.study.study import StudyInput
from catcube.data.study.validation import validated
from catcube.flows.job import Job, Options, open_job

_STAGES = {
    "fit": ("fitting", "fit_flow"),
    "run": ("pricing", "run_flow"),
    "sweep": ("sweeping", "sweep_flow"),
    "optimize": ("optimising", "optimize_flow"),
}


def stages_of(command: str) -> Callable[[Job], Results]:
    module, name = _STAGES[command]
    return getattr(importlib.import_module(f"catcube.flows.{module}"), name)


def launch(command: str, study: StudyInput, **options: Any) -> Results:
    with open_job(command, study, validated(Options, options)) as job:
        if job.options.direct:
            return stages_of(command)(job)
        from catcube.flows.orchestration import run_as_flow

        return run_as_flow(job)
