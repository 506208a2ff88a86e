"""The order of a settlement: subject by subject, each after all that it is made from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from catcube.engine.arrays import Integers
from catcube.engine.settling.table import TermsTable
from catcube.engine.settling.terms import ANY_AMOUNT, Subject, Terms, YearTerms
from catcube.engine.settling.timetables import Timing

_MOST_SUMS = 32
"""With more kinds of event terms than this, one pass over the events that reach them is quicker than a sum for each."""


class Detail(IntEnum):
    """What a caller needs to know of the events behind a year's payment."""

    YEARS = 0
    LARGEST = 1
    EVENTS = 2


def detail_of_sums(terms: Terms) -> Detail | None:
    """The short cut adds up each year's events first. This is the most that it can then tell of these terms.

    It names what it accepts, so terms with any other field go the one way.
    """
    if len(terms.years) != 1 or terms.timetable.timing != Timing.YEARS:
        return None
    (year,) = terms.years
    trigger = ANY_AMOUNT if year[:3] == (ANY_AMOUNT, 0, np.inf) else year.deducted
    layer = YearTerms(trigger, year.deducted, year.event_limit, factor=year.factor)
    if terms == Terms(terms.subject, terms.timetable, (layer,)) and trigger != ANY_AMOUNT:
        return Detail.LARGEST
    summed = layer._replace(deductible=year.deductible, limit=year.limit, all_or_nothing=year.all_or_nothing)
    rule = terms.rule if terms.rule and terms.rule.takes_sums else None
    accepted = Terms(
        terms.subject, terms.timetable, (summed,), terms.carried, terms.term_limit, terms.reinstatements, rule
    )
    return Detail.YEARS if terms == accepted else None


class Group(NamedTuple):
    """Terms on one subject that look at much the same events, by rising trigger."""

    numbers: Integers
    timing: Timing
    above: float
    start: float
    stop: float
    least_sum: float
    """No path on which the subject's amounts add up to this or less can pay."""
    sums_tell: Detail | None
    by_event_terms: list[Integers]
    """The same numbers, split by their terms on each event, if the short cut accepts them."""


@dataclass
class Step:
    number: int
    """Of the subject."""
    subject: Subject
    groups: list[Group] = field(default_factory=list)
    ruled: list[int] = field(default_factory=list)
    """The terms that only their rule settles."""


def _group(numbers: list[int], timing: Timing, sums_tell: Detail | None, table: TermsTable) -> Group:
    own = table.terms[numbers]
    ordered = np.array(numbers)[np.argsort(own["lowest"], kind="stable")]
    kinds: dict[tuple[float, ...], list[int]] = defaultdict(list)
    if sums_tell is not None:
        years = table.years[table.terms["first_year"][ordered]]
        for number, kind in zip(ordered.tolist(), years[["trigger", "deducted", "event_limit"]].tolist(), strict=True):
            kinds[kind].append(number)
    split = [np.array(one) for one in kinds.values()] if len(kinds) <= _MOST_SUMS else []
    first_years = table.years[own["first_year"]]
    is_bounded = not own["year_step"].any() and first_years["deducted"].min() >= 0
    least_sum = float((first_years["deductible"] - own["open_sum"].clip(0)).min()) if is_bounded else 0.0
    span = float(own["start"].min()), float(own["stop"].max())
    return Group(ordered, timing, float(own["lowest"].min()), *span, least_sum, sums_tell, split)


def _length_class(terms: Terms, sums_tell: Detail | None) -> int:
    """Terms of about one length share a search. Few paths pass a deductible, so there all long terms can share one.

    The short cut does not look at dates, so its terms must all have the same years.
    """
    years = math.ceil(terms.timetable.stop - terms.timetable.start)
    return -1 if years > 1 and terms.years[0].deductible > 0 and sums_tell is None else years


def steps_for(
    wanted: Iterable[int],
    listed: Sequence[Terms],
    subject_of: Sequence[int],
    subjects: Sequence[Subject],
    table: TermsTable,
) -> list[Step]:
    """Those that settle the wanted terms, and all whose payments they need. A subject only reads earlier ones."""
    on_subject: dict[int, set[int]] = defaultdict(set)
    for number in wanted:
        on_subject[subject_of[number]].add(number)
    steps, read = [], set[int]()
    for place in range(max(on_subject, default=-1), -1, -1):
        if place not in on_subject:
            continue
        subject, step = subjects[place], Step(place, subjects[place])
        for base in subject.bases:
            on_subject.setdefault(base, set())
        for payer in subject.payers:
            on_subject[subject_of[payer]].add(payer)
        read.update(subject.payers)
        alike: dict[tuple[Timing, int, Detail | None], list[int]] = defaultdict(list)
        for number in sorted(on_subject[place]):
            terms = listed[number]
            if terms.years:
                sums_tell = None if number in read else detail_of_sums(terms)
                alike[terms.timetable.timing, _length_class(terms, sums_tell), sums_tell].append(number)
            else:
                step.ruled.append(number)
        step.groups = [_group(own, timing, sums_tell, table) for (timing, _, sums_tell), own in alike.items()]
        steps.append(step)
    return steps[::-1]
