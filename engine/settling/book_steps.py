"""The steps that one call can settle together, where a hazard's block is a table of books."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from catcube.engine.arrays import Integers
from catcube.engine.kernels.book_settling import SEARCH
from catcube.engine.kernels.records import Records
from catcube.engine.settling.steps import Group, Step
from catcube.engine.settling.timetables import Timing


class Searches(NamedTuple):
    """Groups of terms, laid out for the kernel."""

    timing: Timing
    searches: Records
    numbers: Integers


class BookSteps(NamedTuple):
    """Of one hazard. It accepts a step whose subject is one book as it stands, and is read by no other subject."""

    steps: frozenset[int]
    books: list[str]
    by_timing: list[Searches]


def _searches(timing: Timing, groups: Sequence[tuple[int, Group]]) -> Searches:
    ends = np.cumsum([len(group.numbers) for _, group in groups]).tolist()
    rows = [
        (book, end - len(group.numbers), end, group.above, group.start, group.stop, group.least_sum)
        for (book, group), end in zip(groups, ends, strict=True)
    ]
    return Searches(timing, np.array(rows, SEARCH), np.concatenate([group.numbers for _, group in groups]))


def _together(steps: Sequence[Step]) -> BookSteps:
    by_timing: dict[Timing, list[tuple[int, Group]]] = defaultdict(list)
    for book, step in enumerate(steps):
        for group in step.groups:
            by_timing[group.timing].append((book, group))
    searches = [_searches(timing, groups) for timing, groups in by_timing.items()]
    return BookSteps(frozenset(step.number for step in steps), [str(step.subject.book) for step in steps], searches)


def book_steps(steps: Sequence[Step], bases: Collection[int]) -> dict[str, BookSteps]:
    """By hazard. `bases` are the subjects that others read."""
    by_hazard: dict[str, list[Step]] = defaultdict(list)
    for step in steps:
        if step.subject.book is not None and step.groups and not step.ruled and step.number not in bases:
            by_hazard[step.subject.hazards[0]].append(step)
    return {hazard: _together(own) for hazard, own in by_hazard.items() if len(own) > 1}
