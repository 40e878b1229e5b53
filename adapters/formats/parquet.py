"""Parquet files to tables, a slice at a time."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from streamq.errors import StreamqError

from .json_lines import flat_frame
from .table import Table

_CELLS = 1 << 21
# pandas stores an index that has no name under this one.
_INDEX = "__index_level_0__"


def read_parquet(path: Path) -> Iterator[tuple[Table, float]]:
    """Yield each table with the share of the file that has been read."""
    try:
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        total = scan.select(pl.len()).collect().item()
        size = max(1000, _CELLS // max(1, len(scan.collect_schema())))
        for start in range(0, total, size):
            frame = plain_frame(flat_frame(scan.slice(start, size).collect()))
            lines = range(start + 1, start + frame.height + 1)
            yield Table(frame, lines), (start + frame.height) / total
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise StreamqError(f"the Parquet file is damaged or cut off ({cause})") from None


def plain_frame(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for column in frame.get_columns():
        dtype = column.dtype
        if dtype.is_decimal() or dtype.is_float():
            column = column.cast(pl.String).cast(pl.Float64) if dtype.is_decimal() else column
        elif dtype.is_nested() or (column.name == _INDEX and not dtype.is_temporal()):
            continue
        elif dtype == pl.Binary:
            cells = [cell and cell.decode(errors="replace") for cell in column]
            column = pl.Series(column.name, [cell or None for cell in cells], pl.String)
        elif not dtype.is_numeric() and not dtype.is_temporal():
            column = column.cast(pl.String)
        columns.append(column)
    if not columns:
        raise StreamqError("the Parquet file has no column of numbers")
    return pl.DataFrame(columns)
