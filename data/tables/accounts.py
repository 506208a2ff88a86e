"""What became of each row and column of a table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from catcube.data.tables.header import plain

_REASONS = {"filtered": "filtered", "outside_period": "outside the period", "empty": "empty", "totals": "totals"}
_MOST_COLUMNS = 12


@dataclass
class Account:
    file: str
    key: str
    read: int = 0
    filtered: int = 0
    outside_period: int = 0
    empty: int = 0
    totals: int = 0
    unused_columns: list[str] = field(default_factory=list)

    def uses(self, header: Iterable[str], columns: Iterable[str]) -> None:
        names, columns = [name.strip() for name in header if name.strip()], list(columns)
        loosely = {plain(name) for name in columns if name not in names}
        self.unused_columns = [name for name in names if name not in columns and plain(name) not in loosely]

    def document(self) -> dict[str, Any]:
        own = vars(self)
        used = self.read - sum(own[reason] for reason in _REASONS)
        return {name: own[name] for name in ("file", "key", "read")} | {"used": used} | own


def in_words(account: dict[str, Any]) -> str:
    counts = "".join(f", {account[key]:,} {words}" for key, words in _REASONS.items() if account[key])
    unused = account["unused_columns"]
    more = f" and {len(unused) - _MOST_COLUMNS:,} more" * (len(unused) > _MOST_COLUMNS)
    columns = f"; columns not used: {', '.join(unused[:_MOST_COLUMNS])}{more}" * bool(unused)
    return f"{account['file']}: {account['read']:,} rows read, {account['used']:,} used{counts}{columns}"
