"""The columns of a Parquet file, read so that a small file cannot unpack into all of the memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catcube.data.tables.formats import Cells, blanks_and_labels, too_big
from catcube.data.tables.header import choose_columns
from catcube.data.tables.source import MAX_BYTES, MAX_CELLS, MAX_ROWS
from catcube.engine.arrays import Integers, scrambled
from catcube.engine.errors import InputError

_BATCH_VALUES = 1 << 21
_LONGEST_TEXT = 1000
_MOST_COMPARED = 30


class ParquetTable:
    """Text stays coded by its dictionary until its size is known."""

    def __init__(self, path: Path, most_rows: int) -> None:
        from pyarrow import parquet

        metadata = parquet.read_metadata(path)
        if metadata.num_rows > most_rows:
            raise too_big("rows", most_rows)
        groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
        chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
        self._sizes: dict[str, int] = {}
        for one in chunks:
            self._sizes[one.path_in_schema] = max(self._sizes.get(one.path_in_schema, 0), one.total_uncompressed_size)
        # These can repeat a long value at no cost, and have no dictionary.
        self._repeating = {
            one.path_in_schema
            for one in chunks
            if "DELTA_BYTE_ARRAY" in one.encodings or "DELTA_LENGTH_BYTE_ARRAY" in one.encodings
        } | {column.path for column in metadata.schema if column.length > 32}
        texts = {one.path_in_schema for one in chunks if one.physical_type == "BYTE_ARRAY"} - self._repeating
        self._file = parquet.ParquetFile(
            path, metadata=metadata, read_dictionary=list(texts), buffer_size=1 << 16, pre_buffer=False
        )
        self.rows, self._schema = metadata.num_rows, self._file.schema_arrow
        self.header = ["" if name.startswith("__index_level_") else name for name in self._schema.names]

    def is_plain(self, name: str) -> bool:
        flat = self._schema.names.count(name) == 1 and not pa.types.is_nested(self._schema.field(name).type)
        return flat and self._sizes.get(name, 0) <= MAX_BYTES // 2

    def batches(self, names: Sequence[str]) -> Iterator[Any]:
        for name in names:
            if not self.is_plain(name):
                raise InputError(
                    f'column "{name}" holds lists or tables, or is too large. Save it as plain numbers or text.'
                )
        size = 64 if self._repeating & set(names) else max(_BATCH_VALUES // max(len(names), 1), 1)
        return self._file.iter_batches(size, columns=names, use_threads=False)

    def compared(self) -> list[str]:
        """The columns by which duplicate rows are told."""
        names = [name for name in self.header if name and self.is_plain(name) and name not in self._repeating]
        return [name for name in names if self._sizes.get(name, 0) <= MAX_BYTES // 20][:_MOST_COMPARED]


def as_cells(column: Any, name: str) -> Any:
    """Numbers or text."""
    coded = pa.types.is_dictionary(column.type)
    values = column.dictionary if coded else column
    if pa.types.is_integer(values.type):
        return column.cast(values.type)
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        return column.cast(values.type).cast(pa.float64(), safe=False)
    lengths = pc.binary_length(values := values.cast(pa.string()))
    lengths = lengths.take(column.indices) if coded else lengths
    if (pc.sum(lengths).as_py() or 0) > max(_LONGEST_TEXT * min(len(column), 200_000), 20 * _LONGEST_TEXT):
        raise InputError(f'column "{name}" holds very long texts, and so no names, dates or numbers. Check the column.')
    return (values.take(column.indices) if coded else values).fill_null("")


def _hashes(column: Any) -> Integers:
    coded = column if pa.types.is_dictionary(column.type) else None
    if coded is None and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return scrambled(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)).view(np.int64)
    coded = coded or column.cast(pa.string()).dictionary_encode()
    hashes = np.array([*map(hash, coded.dictionary.to_pylist()), 0])
    return hashes[coded.indices.fill_null(-1).to_numpy()]


def read_parquet(path: Path, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    file = ParquetTable(path, MAX_ROWS)
    chosen = {name: file.header[at] for name, at in choose_columns(file.header, wanted, optional).items()}
    if file.rows * len(chosen) > MAX_CELLS // 4:
        raise too_big("cells in the columns that are read", MAX_CELLS // 4)
    names, size = list(dict.fromkeys([*chosen.values(), *file.compared()])), 0
    names.sort(key=file.header.index)
    pieces: dict[str, list[Any]] = {name: [] for name in chosen}
    facts = [np.empty((3, 0), np.int64)]
    for batch in file.batches(names):
        for name, own in chosen.items():
            cells = as_cells(batch.column(own), own)
            pieces[name].append(cells.cast(pa.float64(), safe=False) if pa.types.is_integer(cells.type) else cells)
            if (size := size + cells.nbytes) > MAX_BYTES:
                raise too_big("bytes", MAX_BYTES)
        prints = scrambled(*map(_hashes, batch.columns[:30])).view(np.int64) if names else np.zeros(len(batch), int)
        facts.append(np.array([prints, *blanks_and_labels(batch.columns, len(batch))]))
    fingerprints, blanks, labels = np.concatenate(facts, axis=1)
    columns = {name: pa.chunked_array(own, own[0].type if own else pa.string()) for name, own in pieces.items()}
    return Cells(columns, np.arange(1, len(blanks) + 1), fingerprints, file.header, blanks, labels)
