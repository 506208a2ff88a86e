"""Each file format as rows of text, with the line that each row came from."""

import codecs
import csv
import datetime
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, Literal, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catcube.data.tables import totals
from catcube.data.tables.decoding import LEGACY, marked_encoding
from catcube.data.tables.header import HEADER_LINES, best_header, choose_columns
from catcube.data.tables.source import MAX_BYTES, MAX_LINE, MAX_ROWS, MAX_WORKBOOK_BYTES, TableSource
from catcube.engine.arrays import Integers
from catcube.engine.errors import InputError, suggestion

Rows = Iterator[tuple[int, list[str]]]

TYPED = "\ue000"
"""Marks a cell that the file stored as a number, so that no doubt about its decimal sign arises."""
_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"
_BATCH = 50_000
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
GUESSED = 'The file is not UTF-8 and was read as Windows-1252; if that is wrong, state encoding = "cp1250" or the like.'


@dataclass
class Cells:
    """The chosen columns of a file, as Arrow arrays of text or of numbers."""

    columns: dict[str, Any]
    lines: Integers
    fingerprints: Integers
    """Equal for rows that are equal in every column of the file."""
    header: list[str]
    blanks: Integers
    """How many cells of each row are blank, in any column of the file."""
    labels: Integers
    """How plainly each row calls itself a total."""
    delimiter: str = ""
    empty: int = 0
    """Rows with nothing in them, which are left out."""
    notes: list[str] = field(default_factory=list)


def too_big(what: str, limit: int) -> InputError:
    return InputError(f"the file has more than {limit:,} {what}, which is the limit. Split or filter it first.")


def with_row_names(header: list[str], rows: list[list[str]]) -> list[str]:
    """R writes each row's number before it, and no heading over those."""
    longer = bool(rows) and all(len(row) == len(header) + 1 and row[0].isdecimal() and row[-1] for row in rows)
    numbered = longer and all(row[0] == str(number) for number, row in enumerate(rows, start=1))
    return ["", *header] if numbered and len(rows) > 1 and len(header) > 1 else header


def _collect(rows: Rows, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    head = list(islice(rows, HEADER_LINES))
    if not head:
        raise InputError("the file is empty.")
    _, at = best_header([cells for _, cells in head], wanted)
    header = with_row_names([cell.lstrip(TYPED) for cell in head[at][1]], [cells for _, cells in head[at + 1 :]])
    return cells_of(chain(head[at + 1 :], rows), header, choose_columns(header, wanted, optional))


def cells_of(body: Rows, header: list[str], chosen: dict[str, int]) -> Cells:
    width = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    unnamed = [index for index, cell in enumerate(header) if not cell.strip() and index >= width]
    batches: dict[str, list[Any]] = {name: [] for name in chosen}
    facts, short, breaks = [np.empty((0, 4), int)], [], 0
    while batch := list(islice(body, _BATCH)):
        for line, cells in batch:
            if len(cells) < width:
                short.append(line)
                cells += [""] * (width - len(cells))
            elif len(cells) > width + len(unnamed) and "".join(cells[width + len(unnamed) :]).strip():
                raise InputError(
                    f"line {line} has {len(cells)} cells but the header has {width}. Put quotes around any "
                    "value that holds the delimiter, or name the further columns."
                )
        for name, index in chosen.items():
            batches[name].append(pa.array([cells[index] for _, cells in batch], pa.string()))
        texts = ["".join(cells).lower() for _, cells in batch]
        breaks += sum(text.count("\n") for text in texts)
        hinted = any(hint in "".join(texts) for hint in totals.HINTS)
        labels = [hinted and any(hint in text for hint in totals.HINTS) for text in texts]
        rows = [
            (
                line,
                hash(tuple(cells)),
                blanks := cells[:width].count(""),
                (label or blanks == width - 1) and totals.label_of(cells),
            )
            for (line, cells), label in zip(batch, labels, strict=True)
        ]
        facts.append(np.array(rows))
    notes = (
        [f"{len(short)} rows end early, first on line {short[0]}; their last cells count as blank."] if short else []
    )
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in batches.items()}
    lines, fingerprints, blanks, labelled = np.concatenate(facts).T
    empty = max(int(np.ptp(lines)) + 1 - len(lines) - breaks, 0) if len(lines) else 0
    return Cells(columns, lines, fingerprints, header[:width], blanks, labelled, empty=empty, notes=notes)


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if compressed else path.open("rb")


def _measure(path: Path) -> tuple[bytes, bool]:
    """Refuses an oversized file before any of it is parsed. Returns its first bytes, and whether it is UTF-8."""
    decoder, utf8 = codecs.getincrementaldecoder("utf-8")(), True
    size = feeds = returns = 0
    head = b""
    with open_bytes(path) as file:
        while chunk := file.read(MAX_LINE):
            head = head or chunk[:200]
            more_feeds, more_returns = chunk.count(b"\n"), chunk.count(b"\r")
            size, feeds, returns = size + len(chunk), feeds + more_feeds, returns + more_returns
            if len(chunk) == MAX_LINE and not more_feeds + more_returns:
                raise too_big("bytes on one line", MAX_LINE)
            if size > MAX_BYTES:
                raise too_big("bytes", MAX_BYTES)
            if max(feeds, returns) > MAX_ROWS + HEADER_LINES:
                raise too_big("rows", MAX_ROWS)
            try:
                utf8 = utf8 and decoder.decode(chunk, len(chunk) < MAX_LINE) is not None
            except UnicodeDecodeError:
                utf8 = False
    return head, utf8


def split(lines: Iterable[str], delimiter: str, strict: bool = True, first: int = 1) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = first
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it, delimiters and all.
            if strict and reader.line_num + first - 1 > start and any(map(_holds_rows(delimiter, len(cells)), cells)):
                raise csv.Error("a quote is never closed")
            if "".join(cells).strip(" \t\x1a\xa0"):
                yield start, cells
            start = reader.line_num + first
    except csv.Error as error:
        if strict:
            raise InputError(f"line {start} cannot be read ({error}). Check the quotes on that line.") from None


def _holds_rows(delimiter: str, width: int) -> Any:
    def check(cell: str) -> bool:
        inner = cell.splitlines()[1:]
        return (
            bool(inner)
            and (cell.endswith(("\n", "\r")) or len(inner) > 1)
            and all(line.count(delimiter) >= max(width - 1, 1) for line in inner[:-1] or inner)
        )

    return check


def delimiter_of(top: list[str], source: TableSource, wanted: Sequence[str]) -> str:
    """The one that makes the best header of the file's first lines."""
    if any("\x00" in line for line in top):
        raise InputError("this is no table that catcube can read. Save it as CSV, xlsx or Parquet.")

    def score(delimiter: str) -> tuple[int, int]:
        return best_header([cells for _, cells in split(top, delimiter, strict=False)], wanted)[0]

    best = max(source.delimiter or _NO_DELIMITER + _DELIMITERS, key=score)
    spaced = not source.delimiter and best == _NO_DELIMITER and score(" ")[0] == len(wanted) > score(best)[0]
    return " " if spaced else best


def _read_text(path: Path, source: TableSource, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    head, utf8 = _measure(path)
    encoding = marked_encoding(head) or source.encoding or ("utf-8" if utf8 else LEGACY)
    guessed = encoding == LEGACY and not source.encoding
    try:
        with io.TextIOWrapper(open_bytes(path), encoding, "replace" if guessed else "strict", newline="") as text:
            top = list(islice(text, HEADER_LINES))
            delimiter = delimiter_of(top, source, wanted)
            cells = _collect(split(chain(top, text), delimiter), wanted, optional)
    except (LookupError, UnicodeError):
        raise InputError(
            f'it cannot be read as "{encoding}". State its encoding, such as encoding = "cp1252".'
        ) from None
    except InputError as error:
        raise InputError(f"{error} {GUESSED}" if guessed else str(error)) from None
    cells.delimiter, cells.notes = delimiter, cells.notes + [GUESSED] * guessed
    return cells


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" not in (shown := cell.number_format or ""):
            return f"{TYPED}{value!r}"
        # A percent sign in quotes or after a backslash is only text, and does not scale the number.
        return f"{TYPED}{value * (100 if '%' in _LITERAL.sub('', shown) else 1):.15g}%"
    return str(value)


def _read_workbook(path: Path, source: TableSource, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is a zip archive but no xlsx workbook. Unpack it, or save it as CSV or xlsx.")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_big("bytes once unpacked", MAX_WORKBOOK_BYTES)

    def rows_of(sheet: Any) -> Rows:
        sheet.reset_dimensions()
        rows = ((line, [_as_text(cell) for cell in row]) for line, row in enumerate(sheet.iter_rows(), start=1))
        return ((line, cells) for line, cells in rows if "".join(cells).strip())

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which hold no values.
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        titles = [sheet.title for sheet in sheets]
        if source.sheet is None:
            tops = [[cells for _, cells in islice(rows_of(sheet), HEADER_LINES)] for sheet in sheets]
            found = [best_header(top, wanted)[0][0] for top in tops]
            if found.count(len(wanted)) > 1:
                raise InputError(f"several sheets have these columns; name one with sheet. {suggestion('', titles)}")
            index = found.index(max(found))
        elif str(source.sheet) in titles:
            index = titles.index(str(source.sheet))
        elif isinstance(source.sheet, int) and source.sheet <= len(titles):
            index = source.sheet - 1
        else:
            raise InputError(f'there is no sheet "{source.sheet}". {suggestion(str(source.sheet), titles)}')
        cells = _collect(rows_of(sheets[index]), wanted, optional)
        # A formula that no spreadsheet has evaluated has no value, and would pass for a blank.
        formulas = openpyxl.load_workbook(file, read_only=True).worksheets[index]
        if any(pc.any(pc.equal(column, "")).as_py() for column in cells.columns.values()):
            formulas.reset_dimensions()
            for typed, computed in zip(formulas.iter_rows(), sheets[index].iter_rows(), strict=False):
                for formula, result in zip(typed, computed, strict=False):
                    if formula.data_type == "f" and result.value is None and result.data_type != "str":
                        raise InputError(
                            f"cell {formula.coordinate} holds a formula with no value. "
                            "Open the workbook in a spreadsheet and save it again."
                        )
    cells.notes = []  # A workbook leaves out the empty cells at the end of a row.
    return cells


def _read_parquet(path: Path, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    import pandas as pd
    from pyarrow import parquet

    file = parquet.ParquetFile(path)
    if file.metadata.num_rows > MAX_ROWS:
        raise too_big("rows", MAX_ROWS)
    if sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)) > MAX_BYTES:
        raise too_big("bytes", MAX_BYTES)
    names = ["" if name.startswith("__index_level_") else name for name in file.schema_arrow.names]
    table = file.read()
    columns = {}
    for name, index in choose_columns(names, wanted, optional).items():
        column = table.column(index)
        numeric = (
            pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or pa.types.is_decimal(column.type)
        )
        columns[name] = column.cast(pa.float64(), safe=False) if numeric else column.cast(pa.string()).fill_null("")
    flat = table.select([i for i, name in enumerate(names) if name and not pa.types.is_nested(table.schema.types[i])])
    fingerprints = pd.util.hash_pandas_object(flat.to_pandas(ignore_metadata=True), index=False).to_numpy()
    return Cells(
        columns, np.arange(1, table.num_rows + 1), fingerprints, names, *blanks_and_labels(flat.columns, len(flat))
    )


def blanks_and_labels(columns: Sequence[Any], rows: int) -> tuple[Integers, Integers]:
    """Those of `Cells`, from Arrow columns."""
    blanks, labels = np.zeros((2, rows), np.int16)
    for place, column in enumerate(columns):
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            blanks += pc.equal(column, "").fill_null(True).to_numpy()
            hinted = pc.match_substring_regex(column, "(?i)" + "|".join(totals.HINTS)).fill_null(False)
            if len(own := np.flatnonzero(hinted.to_numpy())):
                found = np.array([totals.label_of([text]) for text in column.take(own).to_pylist()])
                labels[own] = np.maximum(labels[own], np.minimum(found, totals.CALLED) if place else found)
        elif column.null_count:
            blanks += column.is_null().to_numpy()
    return blanks, labels


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, KeyError, SyntaxError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        raise InputError(f"it cannot be read ({error}). Check that the file is whole.") from None


def format_of(path: Path) -> Literal["parquet", "workbook", "text"]:
    """Told from the content, since names mislead."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or an encrypted Excel file. Save it as xlsx or CSV.")
    return "parquet" if magic == b"PAR1" else "workbook" if magic == b"PK\x03\x04" else "text"


def read_cells(path: Path, source: TableSource, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    with explained():
        if (kind := format_of(path)) == "parquet":
            return _read_parquet(path, wanted, optional)
        return (_read_workbook if kind == "workbook" else _read_text)(path, source, wanted, optional)
