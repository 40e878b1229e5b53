"""Decoded rows, as Spark shuffles them from the readers to the keys.

`part` is a row's file or partition, `place` its line or offset there, and `turn` its rank in that
part. A row with a `fault` stands for `value` rows that could not be decoded.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.staging import MAX_KEY_LENGTH

from ..formats.rows import select
from ..formats.table import as_array

SCHEMA = (
    "key string, time double, value double, departure boolean, node int, "
    "part int, place long, turn long, fault string"
)
NUMBERS = ("time", "value", "departure", "node", "part", "place", "turn")
# The key of bad rows whose own is unknown. No good row has it: an empty key is read as the default.
NO_KEY = ""

Turns: TypeAlias = NDArray[np.integer[Any]]
Columns: TypeAlias = Mapping[str, NDArray[Any]]
# Names a row for a message, from its part and place.
Namer: TypeAlias = Callable[[int, int], str]

_ARROW = pa.schema(
    zip(
        ("key", *NUMBERS, "fault"),
        ("string", "float64", "float64", "bool", "int32", "int32", "int64", "int64", "string"),
        strict=True,
    )
)


def to_arrow(batch: Batch, part: int, turns: Turns) -> Iterator[pa.RecordBatch]:
    """Give a batch's bad rows and its good ones."""
    rejections = list(batch.rejections)
    count = len(batch.times)
    index = np.zeros(count, np.int32) if batch.key_index is None else batch.key_index
    too_long = np.array([len(key) > MAX_KEY_LENGTH for key in batch.keys], bool)[index]
    if too_long.any():
        reason = f"its key is longer than {MAX_KEY_LENGTH:,} characters"
        where = f"{batch.origin}{_places(batch)[too_long.argmax()]}"
        rejections.append(Rejection(where, reason, None, int(too_long.sum())))
        batch, index, turns = select(batch, ~too_long), index[~too_long], turns[~too_long]
        count = len(index)
    if rejections:
        yield _faults(rejections, part, int(turns[0]) if count else 0)
    if count:
        columns = [
            pa.array(batch.keys, pa.string()).take(index),
            batch.times,
            batch.values,
            np.zeros(count, bool) if batch.departures is None else batch.departures,
            np.zeros(count, np.int32) if batch.nodes is None else batch.nodes.astype(np.int32),
            np.full(count, part, np.int32),
            _places(batch).astype(np.int64),
            turns,
            pa.nulls(count, pa.string()),
        ]
        yield pa.record_batch(columns, schema=_ARROW)


def rejection(key: str, fault: str, count: float) -> Rejection:
    """Read a row that has a fault."""
    where, reason = json.loads(fault)
    return Rejection(where, reason, key, int(count))


def pick(columns: Columns, which: Any) -> Columns:
    return {name: column[which] for name, column in columns.items()}


def _places(batch: Batch) -> NDArray[Any]:
    return np.arange(len(batch.times)) if batch.lines is None else as_array(batch.lines)


def _faults(rejections: Sequence[Rejection], part: int, first_turn: int) -> pa.RecordBatch:
    rows = [
        {
            "key": each.key if each.key and len(each.key) <= MAX_KEY_LENGTH else NO_KEY,
            # Sorted by time, these come before the key's good rows, as they do in one process.
            "time": -np.inf,
            "value": each.count,
            "departure": False,
            "node": 0,
            "part": part,
            "place": 0,
            "turn": turn,
            "fault": json.dumps([each.where, each.reason]),
        }
        for turn, each in enumerate(rejections, first_turn)
    ]
    return pa.RecordBatch.from_pylist(rows, schema=_ARROW)
