"""Each file format as rows of text, with the line that each row came from."""

import codecs
import csv
import datetime
import gzip
import io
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
GUESSED = 'The file is not UTF-8 and was read as Windows-1252; if that is wrong, state encoding = "cp1250" or the like.'
_TOTALS = ("total", "totals", "grand total", "sum")


@dataclass
class Cells:
    """The chosen columns of a file, as Arrow arrays of text or of numbers."""

    columns: dict[str, Any]
    lines: Integers
    fingerprints: Integers
    """Equal for rows that are equal in every column of the file."""
    width: int
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def too_big(what: str, limit: int) -> InputError:
    return InputError(f"the file has more than {limit:,} {what}, which is the limit. Split or filter it first.")


def refuse_total(line: int, cells: Sequence[str]) -> None:
    if any(cell.strip(" :").casefold() in _TOTALS for cell in cells[:2]):
        raise InputError(f"line {line} is a total, not a record. Remove it.")


def _collect(rows: Rows, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    head = list(islice(rows, HEADER_LINES))
    if not head:
        raise InputError("the file is empty.")
    _, at = best_header([cells for _, cells in head], wanted)
    header = [cell.lstrip(TYPED) for cell in head[at][1]]
    return cells_of(chain(head[at + 1 :], rows), header, choose_columns(header, wanted, optional))


def cells_of(body: Rows, header: list[str], chosen: dict[str, int]) -> Cells:
    width = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    unnamed = [index for index, cell in enumerate(header) if not cell.strip() and index >= width]
    batches: dict[str, list[Any]] = {name: [] for name in chosen}
    lines, fingerprints, short, last = [np.empty(0, int)], [np.empty(0, int)], [], header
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
        lines.append(np.array([line for line, _ in batch]))
        fingerprints.append(np.array([hash(tuple(cells)) for _, cells in batch]))
        last = batch[-1][1]
    if last is not header:
        refuse_total(lines[-1][-1], last)
    notes = (
        [f"{len(short)} rows end early, first on line {short[0]}; their last cells count as blank."] if short else []
    )
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in batches.items()}
    return Cells(columns, np.concatenate(lines), np.concatenate(fingerprints), width, notes=notes)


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
    return max(
        source.delimiter or _NO_DELIMITER + _DELIMITERS,
        key=lambda delimiter: best_header([cells for _, cells in split(top, delimiter, strict=False)], wanted)[0],
    )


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
        return f"{TYPED}{value * 100:.15g}%" if "%" in (cell.number_format or "") else f"{TYPED}{value!r}"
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
    return Cells(columns, np.arange(1, table.num_rows + 1), fingerprints, len(names))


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
