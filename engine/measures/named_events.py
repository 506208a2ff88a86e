"""What each position would lose in one named event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.contracts.base import Market
from catcube.engine.errors import InputError, located, the_only
from catcube.engine.hazards.block import Block, Blocks, ListedBlock
from catcube.engine.hazards.books import LossTable, Strikes, event_id
from catcube.engine.measures.figures import Figures, Row
from catcube.engine.measures.portfolio import Position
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
        hazard = market.hazards[name]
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
            return cls(stated.name or f"event {number}", name, ListedBlock(counts, np.zeros(1, np.float32), values))
        if not (isinstance(hazard, LossTable) and hazard.has_ids):
            raise InputError(f"the events of {name} have no ids. State the event's values instead.")
        code = event_id(str(stated.event), hazard.event_names())
        paths, losses = (0, None) if code is None else hazard.strikes_of(code, seed)
        if not paths or losses is None:
            raise InputError(f'{name} has no event "{stated.event}". Write its id as the loss table does.')
        return cls(stated.name or str(stated.event), name, Strikes(hazard, paths, losses, market.years))

    def blocks(self, market: Market) -> Blocks:
        """Nothing else happens."""
        counts, nothing = np.zeros_like(self.block.counts), np.empty(0, np.float32)
        quiet = {
            name: ListedBlock(counts, nothing, dict.fromkeys(one.names, nothing))
            for name, one in market.hazards.items()
        }
        return Blocks(quiet | {self.hazard: self.block})


def strikes_of(
    events: Sequence[NamedEvent], market: Market, positions: Mapping[str, Position], seed: int
) -> list[Strike]:
    found = []
    for number, stated in enumerate(events, start=1):
        with located(f"portfolio.events[{number}]"):
            found.append(Strike.of(stated, number, market, positions, seed))
    return found


def event_losses(strikes: Sequence[Strike], positions: Mapping[str, Position], market: Market) -> Figures:
    rows: list[Row] = []
    for strike in strikes:
        blocks = strike.blocks(market)
        for name, position in positions.items():
            contract, loss = position.undistorted, 0.0
            if strike.hazard in contract.hazards:
                loss = contract.settle(contract.view(blocks, market), market).loss.sum() / blocks.paths
            rows.append(
                {
                    "event": strike.name,
                    "hazard": strike.hazard,
                    "position": name,
                    "loss": position.loss_weight * loss + 0,
                }
            )
    return Figures({"event_losses": rows} if rows else {})
