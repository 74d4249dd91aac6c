"""A typed table as a grid: a Parquet file, or a Polars or pandas frame."""

import io
from collections.abc import Iterable
from itertools import chain
from typing import Any

import polars as pl
from polars import selectors

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits
from tailcast.tasks.reading.grid import Cell, Grid, Preview, label, typed


def from_parquet(content: bytes, preview: Preview | None) -> Grid:
    import pyarrow as pa
    from pyarrow import compute, parquet

    metadata = parquet.read_metadata(io.BytesIO(content))
    limits.refuse_shape(metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits.refuse_large(sum(each.total_byte_size for each in groups), limits.LARGEST_UNPACKED_BYTES)
    flat = [each.name for each in metadata.schema if each.path == each.name]
    # As a dictionary a repeated text is held once, so its size is known before it is copied.
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=flat).read(flat)
    size = 0
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        if pa.types.is_dictionary(chunk.type):
            lengths = compute.binary_length(chunk.dictionary)
            limits.refuse_long_cell(compute.max(lengths).as_py() or 0)
            size += compute.sum(lengths.take(chunk.indices)).as_py() or 0
    limits.refuse_large(size, limits.LARGEST_UNPACKED_BYTES)
    return _from_polars(pl.DataFrame(table).lazy(), "Parquet", preview)


def from_frame(table: Any) -> Grid:
    """Return the cells of a Polars frame, or of a pandas frame or series with its index."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return _from_polars(table.lazy(), "a frame", None)
    if not hasattr(table, "reindex"):
        raise InputError(
            "table must be a pandas or Polars frame. For a file, run `tailcast ingest`."
        )
    return _from_pandas(table.to_frame(table.name or "close") if table.ndim == 1 else table)


def _from_polars(scan: pl.LazyFrame, kind: str, preview: Preview | None) -> Grid:
    frame = (
        scan.drop(selectors.nested() | selectors.binary())
        # By way of text, a single-precision 1234.56 stays 1234.56.
        .with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
        .collect(engine="in-memory")
    )
    limits.refuse_shape(*frame.shape)
    return _grid([frame.columns], frame.iter_rows(), kind, preview)


def _from_pandas(frame: Any) -> Grid:
    limits.refuse_shape(*frame.shape)
    has_index = type(frame.index).__name__ != "RangeIndex"
    levels = range(frame.index.nlevels if has_index else 0)
    columns = [
        *(frame.index.get_level_values(level).to_series() for level in levels),
        *(column for _, column in frame.items()),
    ]
    headers = [
        [
            "" if name is None else name
            for name in (
                *[frame.columns.names[level]] * len(levels),
                *frame.columns.get_level_values(level),
            )
        ]
        for level in range(frame.columns.nlevels)
    ]
    index_names = [frame.index.names[level] for level in levels]
    if headers[1:]:
        headers.append([*index_names, *[""] * frame.shape[1]])
    else:
        headers[0][: len(levels)] = index_names
    return _grid(headers, zip(*map(_pandas_values, columns), strict=True), "a frame", None)


def _pandas_values(column: Any) -> list[object]:
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if str(column.dtype).lower() == "float32":
        column = column.astype(str).astype("Float64")
    values: list[object] = column.astype(object).where(column.notna(), None).tolist()
    return values


def _grid(
    headers: list[list[Any]], rows: Iterable[Iterable[object]], kind: str, preview: Preview | None
) -> Grid:
    names: list[list[Cell]] = [[label(typed(name)) for name in row] for row in headers]
    cells = ([*map(typed, row)] for row in rows)
    return Grid([], [], kind).filled(enumerate(chain(names, cells), 1 - len(names)), preview)
