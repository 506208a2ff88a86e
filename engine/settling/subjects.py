"""The usual subjects: weighted indicators, other terms' payments, and either of those net of recoveries."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats, Integers, Singles
from catcube.engine.errors import InputError
from catcube.engine.exact.severity import Layer, Listed, Severity
from catcube.engine.hazards.block import Altered, Block, Weights
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.distorted import Distorted, normal_scores
from catcube.engine.hazards.rolling import RollingBlock
from catcube.engine.settling.terms import ANY_AMOUNT, FIXED_AMOUNT, Known, Subject, YearTerms
from catcube.engine.settling.timeline import Stream, Timeline

_HIGHEST_SCORE = 4.0
_MOST_APART = 64
"""Up to so many payers' rows are kept until they are needed. More are added up as they come."""


class WeightedSum(Subject):
    """A weighted sum of parts. A recovery is shared among them, so it can inure to a cover on only some."""

    @abstractmethod
    def common(self, other: "WeightedSum") -> Self | None:
        """The parts that both have, each at the lower of its weights."""


@dataclass(frozen=True)
class OneHazard(Subject):
    """For a type that makes its own amount of an event's indicators."""

    hazard: str

    @property
    def hazards(self) -> tuple[str, ...]:
        return (self.hazard,)


def distorted(margin: Margin, wang: float) -> Margin:
    return Distorted(original=margin, wang=wang) if wang else margin


def distorted_block(timeline: Timeline, name: str, wang: float) -> Block:
    """A hazard's events under the Wang transform. Real events are what they were."""
    block = timeline.blocks[name]
    if not wang or timeline.is_observed:
        return block
    hazard = timeline.hazards[name].stated("the Wang transform")

    def values(indicator: str) -> Singles:
        margin, index = hazard.indicators[indicator], hazard.names.index(indicator)
        scores = block.keep(
            ("scores", indicator),
            lambda: normal_scores(block.values(indicator), margin, lambda: hazard.survivals(block)[index]),
        )
        return Distorted(original=margin, wang=wang).from_scores(scores)

    return Altered(block, values)


def _distorted_above(timeline: Timeline, name: str, indicator: str, wang: float, level: float) -> Stream | None:
    """Distorts only the events that might then exceed the level. Quoted bonds each try several κ of their own."""
    block, hazard = timeline.blocks[name], timeline.hazards[name].stated("the Wang transform")
    margin, index = hazard.indicators[indicator], hazard.names.index(indicator)
    # A little below the least score that matters, and rounded so that several κ share one search.
    least = np.floor(2 * (-special.ndtri(margin.sf(level)) - wang) - 0.1) / 2 if level > 0 else -np.inf
    if not least > 0:
        return None
    least = min(float(least), _HIGHEST_SCORE)

    def scored() -> tuple[Integers, Singles]:
        values = block.values(indicator)
        events = np.flatnonzero(values >= np.float32(margin.isf(special.ndtr(-least))))
        return events, normal_scores(values[events], margin, lambda: hazard.survivals(block)[index][events])

    events, scores = block.keep(("scores", indicator, least), scored)
    return timeline.part(name, events, Distorted(original=margin, wang=wang).from_scores(scores))


def whole_loss(margin: Margin) -> Layer:
    """An event's amount as a severity, for contracts on a total."""
    if margin.sf(-1e-300) < 1 - 1e-12:
        raise InputError('this method needs amounts that are never negative. Use method = "monte_carlo".')
    return Layer(margin)


def severity_of(margin: Margin, year: YearTerms, scale: float) -> Severity:
    if year.deducted == FIXED_AMOUNT:
        return Listed(np.array([scale * year.event_limit]), margin.sf([year.trigger]))
    if year.trigger == ANY_AMOUNT:
        whole_loss(margin)
    return Layer(margin, year.deducted, year.event_limit, max(year.trigger, 0), scale)


@dataclass(frozen=True)
class Losses(WeightedSum):
    """Weighted indicators of one hazard or of several."""

    weights: tuple[tuple[str, tuple[tuple[str, float], ...]], ...]
    """Each hazard with its indicators' weights. They are sorted, so that the order of stating them changes no digit."""
    wang: float = 0.0

    @property
    def hazards(self) -> tuple[str, ...]:
        return tuple(hazard for hazard, _ in self.weights)

    @property
    def label(self) -> str:
        return " + ".join(
            f"{weight:g} × " * (weight != 1) + f"{hazard}.{indicator}"
            for hazard, weights in self.weights
            for indicator, weight in weights
        )

    @property
    def book(self) -> str | None:
        (name, weight), *others = (one for _, weights in self.weights for one in weights)
        return name if weight == 1 and not others and not self.wang else None

    def common(self, other: WeightedSum) -> Self | None:
        theirs = {hazard: dict(own) for hazard, own in other.weights} if isinstance(other, Losses) else {}
        shared = [
            (hazard, tuple((name, min(weight, theirs[hazard][name])) for name, weight in own if name in theirs[hazard]))
            for hazard, own in self.weights
            if hazard in theirs
        ]
        weights = tuple((hazard, own) for hazard, own in shared if own)
        return type(self)(weights, self.wang) if weights else None

    def _of_hazard(self, timeline: Timeline, hazard: str, weights: Weights) -> Stream:
        block = distorted_block(timeline, hazard, self.wang)
        if block.is_sparse:
            return timeline.part(hazard, *block.weighted_losses(weights))
        return timeline.whole(hazard, block.weighted_values(weights))

    def stream(self, timeline: Timeline, known: Known) -> Stream:
        return timeline.merged([self._of_hazard(timeline, hazard, weights) for hazard, weights in self.weights])

    def reaching(self, timeline: Timeline, level: float) -> Stream | None:
        hazard, weights = self.weights[0]
        if len(self.weights) > 1 or timeline.is_observed:
            return None
        if self.wang:
            is_one_indicator = len(weights) == 1 and weights[0][1] == 1
            return _distorted_above(timeline, hazard, weights[0][0], self.wang, level) if is_one_indicator else None
        if not isinstance(block := timeline.blocks[hazard], RollingBlock):
            return None
        events, amounts = block.listed.weighted_losses(weights)
        return Stream(events.astype(np.int32, copy=False), amounts, listed_in=hazard)

    def tail_index(self, hazards: Mapping[str, Hazard]) -> float:
        return min(hazards[hazard].tail_index(name) for hazard, weights in self.weights for name, _ in weights)

    def margins(self, hazards: Mapping[str, Hazard]) -> dict[str, Margin]:
        """For each hazard, the law of an event's loss."""
        return {hazard: distorted(hazards[hazard].law(weights), self.wang) for hazard, weights in self.weights}

    def severities(self, hazards: Mapping[str, Hazard], year: YearTerms, scale: float = 1) -> dict[str, Severity]:
        return {hazard: severity_of(margin, year, scale) for hazard, margin in self.margins(hazards).items()}

    def precision(self, hazards: Mapping[str, Hazard]) -> float:
        return max(hazards[hazard].law(weights).precision for hazard, weights in self.weights)


@dataclass(frozen=True)
class Paid(WeightedSum):
    """What other terms pay in each event, each at a weight."""

    weights: tuple[tuple[int, float], ...]
    """By the numbers of those terms."""
    on: tuple[str, ...]
    """Their hazards."""

    @property
    def hazards(self) -> tuple[str, ...]:
        return self.on

    def __hash__(self) -> int:
        """A whole book has thousands of weights, and is looked up for every batch."""
        return hash((self.weights[:4], self.weights[-4:], len(self.weights)))

    @cached_property
    def payers(self) -> tuple[int, ...]:
        return tuple(number for number, _ in self.weights)

    @property
    def pool(self) -> tuple[float, ...]:
        return tuple(weight for _, weight in self.weights) if len(self.weights) > _MOST_APART else ()

    def common(self, other: WeightedSum) -> Self | None:
        theirs = dict(other.weights) if isinstance(other, Paid) else {}
        weights = tuple((number, min(weight, theirs[number])) for number, weight in self.weights if number in theirs)
        return type(self)(weights, self.on) if weights else None

    def stream(self, timeline: Timeline, known: Known) -> Stream:
        if len(self.weights) > _MOST_APART:
            return timeline.nonzero(known.pooled.pop(self), self.on)
        total = np.zeros(timeline.size)
        for number, weight in self.weights:
            total[known.paid[number].events] += weight * known.paid[number].amounts
        return timeline.nonzero(total, self.on)


class Recovery(NamedTuple):
    """What one cover pays, of which the share `part` / `whole` inures. Those two are numbers of subjects."""

    payer: int
    part: int
    whole: int


@dataclass(frozen=True)
class Net(Subject):
    """A subject, less recoveries. To keep a chain linear, `base` may be net of some of them already."""

    gross: int
    base: int
    recoveries: tuple[Recovery, ...]
    on: tuple[str, ...]
    tail: float
    """Its tail index."""
    refusal: str = ""
    """What to say if more than an event's loss is recovered. Without it, nothing is left of such an event."""

    @property
    def hazards(self) -> tuple[str, ...]:
        return self.on

    @property
    def bases(self) -> tuple[int, ...]:
        shared = [(one.part, one.whole) for one in self.recoveries if one.part != one.whole]
        return self.gross, self.base, *(number for pair in shared for number in pair)

    @property
    def payers(self) -> tuple[int, ...]:
        return tuple(recovery.payer for recovery in self.recoveries)

    def tail_index(self, hazards: Mapping[str, Hazard]) -> float:
        return self.tail

    def _recovered(self, recovery: Recovery, timeline: Timeline, known: Known) -> Floats:
        events = known.streams[self.gross].events
        paid = timeline.amounts_of(known.paid[recovery.payer], events)
        if recovery.part == recovery.whole:
            return paid
        part, whole = (timeline.amounts_of(known.streams[number], events) for number in recovery[1:])
        return paid * np.divide(np.maximum(part, 0), whole, out=np.zeros(len(events)), where=whole > 0)

    def stream(self, timeline: Timeline, known: Known) -> Stream:
        gross, base = known.streams[self.gross], known.streams[self.base]
        net = (base.amounts if base.unrounded is None else base.unrounded).astype(float)
        for recovery in self.recoveries:
            net -= self._recovered(recovery, timeline, known)
        rounding = 1e-6 * np.abs(gross.amounts)
        # A payment is a difference of running sums, so a small event's is only as exact as the large ones before it.
        noise = 1e-9 * np.abs(gross.amounts).max(initial=0)
        if self.refusal and np.any((net < -rounding - noise) & (gross.amounts >= 0)):
            raise InputError(self.refusal)
        return Stream(gross.events, np.where(net > rounding / 8, net, 0).astype(np.float32), unrounded=net)

    def severities(self, hazards: Mapping[str, Hazard], year: YearTerms, scale: float = 1) -> dict[str, Severity]:
        raise InputError('losses net of another treaty have no exact law. Use method = "monte_carlo".')
