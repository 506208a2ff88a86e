"""What each position would lose in one named event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.contracts.base import Market, quiet_blocks
from catcube.engine.contracts.calendars import Observed
from catcube.engine.errors import InputError, located, the_only
from catcube.engine.hazards.block import Block, Blocks, ListedBlock
from catcube.engine.hazards.books import LossTable, Strikes, event_id
from catcube.engine.hazards.seasons import time_of_year
from catcube.engine.measures.figures import Figures, Row
from catcube.engine.measures.portfolio import Position
from catcube.engine.measures.pricing import value_all
from catcube.engine.measures.survey import Paths
from catcube.engine.spec import Spec


class NamedEvent(Spec):
    """An `event` of a loss table by its id, or one that is made up by its indicators' `values`."""

    name: str | None = None
    hazard: str | None = None
    event: int | str | None = None
    values: Annotated[dict[str, float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.event is None) == (self.values is None):
            raise ValueError("state either event, for an id in a loss table, or values, such as { damage = 90 }")
        return self


@dataclass(frozen=True)
class Strike:
    """A named event, with a path for each of its equally likely outcomes."""

    name: str
    hazard: str
    block: Block

    @classmethod
    def of(cls, stated: NamedEvent, number: int, market: Market, positions: Mapping[str, Position], seed: int) -> Self:
        name = the_only("hazard", stated.hazard, list(market.hazards))
        hazard, time = market.hazards[name], time_of_year(market.as_of, 0.25)
        time = float(np.interp(time, *hazard.clock[::-1])) if hazard.clock else time
        if stated.values is not None:
            needed = {
                one
                for held in positions.values()
                if name in held.contract.hazards
                for one in held.contract.indicators_used(name)
            }
            for indicator in stated.values:
                the_only("indicator", indicator, hazard.names)
            if lacking := sorted(needed - stated.values.keys()):
                raise InputError(f'a position depends on "{lacking[0]}", so values needs it too. Write 0 for no loss.')
            counts = np.eye(1, market.years, dtype=np.int32)
            values = {key: np.array([value], np.float32) for key, value in stated.values.items()}
            return cls(
                stated.name or f"event {number}", name, ListedBlock(counts, np.full(1, time, np.float32), values)
            )
        if not (isinstance(hazard, LossTable) and hazard.has_ids):
            raise InputError(f"the events of {name} have no ids. State the event's values instead.")
        code = event_id(str(stated.event), hazard.event_names())
        paths, losses = (0, None) if code is None else hazard.strikes_of(code, seed)
        if not paths or losses is None:
            raise InputError(f'{name} has no event "{stated.event}". Write its id as the loss table does.')
        return cls(stated.name or str(stated.event), name, Strikes(hazard, paths, losses, market.years, time))

    def blocks(self, market: Market) -> Blocks:
        """Nothing else happens."""
        return Blocks(quiet_blocks(market, market.hazards, self.block.paths) | {self.hazard: self.block})

    def as_observed(self, market: Market, indicators: set[str]) -> Market:
        """The market once the event has struck, with its mean losses."""
        values = {name: float(self.block.values(name).mean(dtype=float)) for name in indicators}
        past = market.observed.get(self.hazard) or Observed()
        return replace(market, observed={**market.observed, self.hazard: past.and_then(market.as_of, values)})


def strikes_of(
    events: Sequence[NamedEvent], market: Market, positions: Mapping[str, Position], seed: int
) -> list[Strike]:
    found = []
    for number, stated in enumerate(events, start=1):
        with located(f"portfolio.events[{number}]"):
            found.append(Strike.of(stated, number, market, positions, seed))
    return found


def _value_changes(strike: Strike, positions: Mapping[str, Position], market: Market, paths: Paths) -> dict[str, float]:
    """Of the dated positions that the event touches: it erodes their terms as an observed one would."""
    touched = {
        name: one for name, one in positions.items() if one.contract.inception and strike.hazard in one.contract.hazards
    }
    indicators = {name for one in touched.values() for name in one.contract.indicators_used(strike.hazard)}
    markets = market, strike.as_observed(market, indicators)
    found = value_all([(one.contract, own) for one in touched.values() for own in markets], paths, "supposing events")
    values = np.reshape([one.price + one.unpaid for one in found], (-1, 2))
    return {
        name: one.value_weight * (after - now) + 0
        for (name, one), (now, after) in zip(touched.items(), values, strict=True)
    }


def event_losses(strikes: Sequence[Strike], positions: Mapping[str, Position], market: Market, paths: Paths) -> Figures:
    rows, dated = [], any(position.contract.inception for position in positions.values())
    for strike in strikes:
        blocks, changes = strike.blocks(market), _value_changes(strike, positions, market, paths) if dated else {}
        for name, position in positions.items():
            contract, loss = position.contract.undistorted, 0.0
            if strike.hazard in contract.hazards:
                contract = contract.begun_on(market.as_of)
                own = (
                    replace(
                        market, contracts={key: one.begun_on(market.as_of) for key, one in market.contracts.items()}
                    )
                    if getattr(contract, "net_of", None)
                    else market
                )
                loss = contract.to_come(contract.view(blocks, own), own).loss.sum() / blocks.paths
            row: Row = {
                "event": strike.name,
                "hazard": strike.hazard,
                "position": name,
                "loss": position.loss_weight * loss + 0,
            }
            # An undated position has no past, so all that it loses is the loss.
            rows.append(row | ({"value_change": changes.get(name, 0 - row["loss"])} if dated else {}))
    return Figures({"event_losses": rows} if rows else {})
