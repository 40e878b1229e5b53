"""Spark's tables and Kafka's messages to rows, through the decoders that one process uses."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import polars as pl
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import BinaryType

from streamq.errors import UsageError
from streamq.pipeline.protocols import ReadOptions
from streamq.state import Tree

from ..formats import MAX_LINE, MessageDecoder
from ..formats.convert import Converter
from ..formats.json_lines import flat_frame
from ..formats.parquet import plain_frame
from ..formats.table import Faults, Table, as_array
from . import rows

log = logging.getLogger("streamq.spark")

# Rows from which the driver settles what a table's columns mean.
_SAMPLE_ROWS = 50_000
_MESSAGE_COLUMNS = {"key", "value", "topic", "partition", "offset", "timestamp"}


def is_kafka(frame: DataFrame) -> bool:
    """Say whether a frame is as Spark's Kafka source gives it."""
    complete = set(frame.columns) >= _MESSAGE_COLUMNS
    return complete and isinstance(frame.schema["value"].dataType, BinaryType)


def name_message(partition: int, offset: int | str) -> str:
    return f"partition {partition}, offset {offset}"


def name_row(part: int, row: int | str) -> str:
    return f"part {part}, row {row}"


def decode_messages(messages: DataFrame, options: ReadOptions) -> DataFrame:
    stamp = sql.unix_millis("timestamp").alias("stamp")
    needed = messages.select("key", "value", "partition", "offset", stamp)
    return needed.mapInArrow(partial(_decode_messages, options), rows.SCHEMA)


def _decode_messages(
    options: ReadOptions, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    decoder = MessageDecoder(options)
    for batch in batches:
        partitions = batch["partition"].to_numpy()
        for partition in np.unique(partitions).tolist():
            part = batch.filter(partitions == partition)
            decoded = decoder.decode(
                part["value"].to_pylist(),
                part["key"].to_pylist(),
                (part["stamp"].to_numpy() / 1000).tolist(),
                part["offset"].to_pylist(),
                name_message(partition, ""),
            )
            offsets = as_array(range(0) if decoded.lines is None else decoded.lines)
            within = np.arange(len(offsets)) - offsets.searchsorted(offsets)
            yield from rows.to_arrow(decoded, partition, offsets * MAX_LINE + within)


def decode_table(table: DataFrame, options: ReadOptions) -> DataFrame:
    """Find the columns as in a file. A stream has no rows to look at yet, so names must do."""
    if options.step is not None:
        raise UsageError("--step cannot be used here: Spark's rows have no order to count them in")
    settled = None if table.isStreaming else _settle(table, options)
    names = table.columns
    if settled is not None:
        # Parquet is then read only in the columns that are used, or that hold a field which is.
        used = settled["layout"]["columns"]
        names = [c for c in names if any(f"{u}.".startswith(f"{c}.") for u in used)]
    # Spark would take a dot in a name for the path to a field.
    quoted = ("`" + name.replace("`", "``") + "`" for name in names)
    plain = table.select(*(sql.col(name).alias(f"c{place}") for place, name in enumerate(quoted)))
    return plain.mapInArrow(partial(_decode_table, options, settled, names), rows.SCHEMA)


def _settle(table: DataFrame, options: ReadOptions) -> Tree | None:
    """Read the first rows here, so that every executor understands the rest in the same way."""
    sample = table.limit(_SAMPLE_ROWS).toArrow()
    if not sample.num_rows:
        return None
    converter = Converter(options)
    converter.convert(_table(sample, 1), Faults(), whole=sample.num_rows < _SAMPLE_ROWS)
    assert converter.layout is not None
    if converter.times.clock:
        raise UsageError("the times have no date, and Spark's rows have no order to count days by")
    if converter.times.zone == options.timezone is not None:
        log.warning("Spark's rows have no order to tell the two passes of a repeated hour apart")
    converter.layout.columns = list(dict.fromkeys(converter.layout.used))
    converter.times.passes = converter.ends.passes = {}
    return converter.to_tree()


def _decode_table(
    options: ReadOptions, settled: Tree | None, names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    converter, faults = Converter(options, alone=settled is None), Faults()
    if settled is not None:
        converter.restore(settled)
        # Whether negative levels are jitter was settled with the rest.
        converter.rows = 1
    task = TaskContext.get()
    part, first, turn = task.partitionId() if task else 0, 1, 0
    origin = name_row(part, "")
    for batch in batches:
        if batch.num_rows:
            table = _table(batch.rename_columns(names), first)
            if settled is not None:
                table = replace(table, frame=table.frame[settled["layout"]["columns"]])
            decoded = converter.convert(table, faults)
            decoded = replace(decoded, origin=origin, rejections=faults.take(origin))
            yield from rows.to_arrow(decoded, part, turn + np.arange(len(decoded.times)))
            first, turn = first + batch.num_rows, turn + len(decoded.times)


def _table(data: pa.Table | pa.RecordBatch, first: int) -> Table:
    frame = plain_frame(flat_frame(cast(pl.DataFrame, pl.from_arrow(data))))
    return Table(frame, range(first, first + data.num_rows))
