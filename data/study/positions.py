"""Reading a portfolio's positions, from the study and from a table."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import numpy as np

from catcube.data.study.dotted import assigned
from catcube.data.study.files import Files
from catcube.data.study.schema import Document, Holding, Portfolio, PositionTable, Settings
from catcube.data.study.toml_files import parsed
from catcube.data.study.validation import validated
from catcube.data.tables.header import choose_columns, plain
from catcube.data.tables.table import Table
from catcube.engine.contracts import AnyContract
from catcube.engine.contracts.base import DATE_KEYS, Contract
from catcube.engine.errors import InputError, Problems, located, suggestion
from catcube.engine.fit.hazard import without
from catcube.engine.measures.portfolio import Position

MAX_POSITIONS = 100_000
_WORDS = (
    "side",
    "type",
    "method",
    "basis",
    "retentions",
    "yearly_retention",
    "premium.principle",
    "day_count",
    "quoted_as",
)
_NAMES = ("position", "contract", "hazard", "indicator", "currency")
_INLINE = (
    "net_of",
    "reinstatements",
    "tiers",
    "covers",
    "attachments",
    "indicators",
    "premium",
    "subject",
    "layers",
    "payouts",
    "basis_risk",
)
_SYNONYMS = {"notional": "face", "principal": "face", "nominal": "face", "peril": "hazard", "ccy": "currency"}
_SYNONYMS |= {
    "name": "position",
    "bond": "position",
    "deal": "position",
    "issuedate": "inception",
    "price": "quoted_price",
}
_NUMBER_OR_LIST = ("attachment", "exhaustion")
_EITHER = [(("subject",), ("hazard", "indicator")), (("quoted_premium",), ("rate_on_line",)), (("term",), DATE_KEYS)]
_PREMIUM = ("premium.loading", "premium.exponent", "premium.rate", "premium.level")


_CURE = "Write the number. A blank cell takes the contract's own term or the default, so a blank limit may mean none."
_SPREADSHEET_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|N/A|SPILL!|CALC!|#+)", re.I)


def _keys() -> list[str]:
    terms = [key for kind in get_args(get_args(AnyContract)[0]) for key in kind.model_fields]
    return list(dict.fromkeys(["quantity", *_WORDS, *_NAMES, *_PREMIUM, *terms]))


def _inline(text: str) -> Any:
    """A list or table written as in a study; anything else stays text."""
    try:
        return parsed(f"value = {text}")["value"] if text[0] in "[{" else text
    except tomllib.TOMLDecodeError:
        return text


def _numbers(table: Table, column: str, lists: bool) -> list[Any]:
    texts = table.texts(column) if lists else [""] * len(table)
    listed = np.array([text.startswith("[") for text in texts])
    numbers = iter(table.rows(~listed).numbers(column, True, _CURE).tolist() if not listed.all() else [])
    cells = [_inline(text) if is_list else next(numbers) for text, is_list in zip(texts, listed, strict=True)]
    return [None if isinstance(cell, float) and np.isnan(cell) else cell for cell in cells]


def _terms(table: Table, column: str, key: str) -> list[Any]:
    written = table.texts(column, as_written=True)
    broken = np.array([bool(_SPREADSHEET_ERROR.fullmatch(text)) for text in written])
    table.require(
        ~broken, column, f'"{written[broken.argmax()]}" is a spreadsheet\'s error, not a term. Mend its formula.'
    )
    if key in (*_INLINE, *_NUMBER_OR_LIST):
        commas = (table.source.decimal or table.decimal_shown()) == ","
        doubtful = re.compile(
            r"[\[{].*" + (r"\d,\d" if commas else r"(?<![\d.])0,\d" if table.cells.delimiter == ";" else "$.")
        )
        table.require(
            np.array([not doubtful.match(text) for text in written]),
            column,
            "a comma between digits could be a decimal sign. In a list, write [0.5] for a half and [0, "
            "5] for two numbers.",
        )
    if key in (*_WORDS, *_NAMES, *_INLINE):
        return [
            (text.lower() if key in _WORDS else _inline(text) if key in _INLINE else text) if text else None
            for text in table.texts(column)
        ]
    return table.days(column) if key in DATE_KEYS else _numbers(table, column, key in _NUMBER_OR_LIST)


def _columns(table: Table, source: PositionTable) -> dict[str, list[Any]]:
    keys, ignored = {plain(key): key for key in _keys()}, {plain(name) for name in source.ignore}
    for term, column in source.columns.items():
        if plain(term) not in keys and not term.startswith("subject."):
            raise InputError(f"portfolio.table.columns.{term}: unknown key. {suggestion(term, keys.values())}")
        choose_columns(table.cells.header, [column], ())
    renamed = {plain(column): keys.get(plain(key), key) for key, column in source.columns.items()}
    used = {
        column: renamed.get(plain(column))
        or (column if plain(column).startswith("subject.") else keys.get(plain(column)))
        for column in table.cells.columns
        if plain(column) not in ignored
    }
    table.account.uses(table.cells.header, [*used, *source.where])
    columns, names = dict[str, list[Any]](), dict[str, str]()
    with Problems() as problems:
        with problems.noted():
            if unknown := [column for column, key in used.items() if key is None and column not in source.where]:
                hints = [suggestion(_SYNONYMS.get(plain(column), column), keys.values()) for column in unknown]
                lines = [
                    f'{table.name}: column "{column}" is no term of a contract. {hint * hint.startswith("Did")}\n'
                    for column, hint in zip(unknown, hints, strict=True)
                ]
                listed = json.dumps([*source.ignore, *unknown], ensure_ascii=False)
                raise InputError(
                    f"{''.join(lines[:20])}To read a column as a term, name it under that term in "
                    f"portfolio.table.columns. "
                    f"If {'it does' if len(unknown) == 1 else 'they do'} not matter to the price, "
                    f"add ignore = {listed} to portfolio.table."
                )
        for column, key in used.items():
            with problems.noted():
                if key is not None and names.setdefault(key, column) != column:
                    raise InputError(
                        f'{table.name}: columns "{names[key]}" and "{column}" both state {key}. Remove one.'
                    )
                if key is not None:
                    columns[key] = _terms(table, column, key)
    return columns


def _rows(source: PositionTable, files: Files) -> Iterator[tuple[str, Document]]:
    table = files.table(source, "portfolio.table", [], None)
    if len(table) > MAX_POSITIONS:
        raise InputError(f"{table.name} has {len(table):,} positions; the limit is {MAX_POSITIONS:,}.")
    columns = _columns(table, source)
    files.warnings += table.duplicate_note()
    for key, default in (("quantity", "1"), ("side", "held")):
        if blanks := columns.get(key, []).count(None):
            line = table.cells.lines[columns[key].index(None)]
            files.warnings.append(
                f"{table.name}: {key} is blank in {blanks:,} of its rows, first on line {line}, and taken as {default}."
            )
    paths = [
        (["subject", key.partition(".")[2]] if plain(key).startswith("subject.") else key.split("."), values)
        for key, values in sorted(columns.items())
    ]
    for row, line in enumerate(table.cells.lines):
        stated: Document = {}
        for path, values in paths:
            stated = stated if values[row] is None else assigned(stated, path, values[row])
        yield f"{table.name}, line {line}", stated


def _replaced_by(terms: Document) -> tuple[str, ...]:
    """The keys of a contract that give way when a position states the same thing in another manner."""
    pairs = [(one, other) for pair in _EITHER for one, other in (pair, pair[::-1])]
    return tuple(key for one, other in pairs if terms.keys() & set(one) for key in other)


def _cover(contract: Contract) -> Document:
    return {
        key: value
        for key, value in contract.document().items()
        if key not in ("premium", "method", "quoted_premium", "rate_on_line")
    }


def _inuring_warnings(positions: Mapping[str, Position], origins: Mapping[str, str], files: Files) -> Iterator[str]:
    """`net_of` names a study's contract, which may not be the treaty that the book holds."""
    stated = files.study.settings.contracts
    inuring = {other: name for name, one in positions.items() for other in getattr(one.contract, "net_of", ())}
    for other, name in inuring.items():
        copies = [copy for copy, origin in origins.items() if origin == other]
        if copies and all(_cover(positions[copy].contract) != _cover(stated[other]) for copy in copies):
            yield (
                f'position "{name}" is net of contracts.{other} as the study states it, but position "{copies[0]}" '
                "changes those terms, so the net loss may be wrong. Change them in the contract instead."
            )


def _currency(stated: str | None, settings: Settings) -> tuple[str | None, float]:
    """And what one unit of it is in the study's own."""
    known = {name.upper(): rate for name, rate in settings.exchange_rates.items()}
    known |= {settings.currency.upper(): 1.0} if settings.currency else {}
    if stated is None:
        return settings.currency, 1.0
    if (name := stated.upper()) not in known:
        raise InputError(
            f'the currency "{stated}" has no exchange rate. At the top of the study, add exchange_rates.{name} with '
            f'the value of one {name} in the study\'s own currency, or currency = "{name}" if that is its own.'
        )
    return name, known[name]


def read_positions(portfolio: Portfolio, files: Files) -> dict[str, Position]:
    """A position states a contract's terms, or names one of the study's contracts and may change some terms."""
    rows = [(f"portfolio.positions[{i}]", stated) for i, stated in enumerate(portfolio.positions, start=1)]
    rows += _rows(portfolio.table, files) if portfolio.table else []
    if not rows:
        raise InputError("portfolio: it has no positions. List them in positions, or name a table.")
    templates, positions = files.study.document.get("contracts", {}), dict[str, Position]()
    origins = {}
    with Problems() as problems:
        for number, (place, row) in enumerate(rows, start=1):
            with problems.noted(), located(place):
                terms = dict(row)
                template, name = terms.pop("contract", None), terms.pop("position", None)
                holding: Holding = validated(
                    Holding, {key: terms.pop(key) for key in Holding.model_fields if key in terms}
                )
                if template is not None:
                    if not isinstance(template, str) or template not in templates:
                        raise InputError(f'there is no contract "{template}". {suggestion(str(template), templates)}')
                    base = templates[template]
                    if isinstance(terms.get("premium"), dict) and "principle" not in terms["premium"]:
                        terms["premium"] = base.get("premium", {}) | terms["premium"]
                    terms = without(base, _replaced_by(terms)) | terms
                if name is None:
                    name = template if template and template not in positions else f"position {number}"
                if (name := str(name)) in positions:
                    raise InputError(
                        f'the name "{name}" is taken by {positions[name].place}. Give each position its own.'
                    )
                positions[name] = Position(
                    validated(AnyContract, terms),
                    holding.quantity,
                    holding.side == "ceded",
                    place,
                    *_currency(holding.currency, files.study.settings),
                )
                if template is not None:
                    origins[name] = template
    files.warnings += _inuring_warnings(positions, origins, files)
    return positions
