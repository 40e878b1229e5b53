"""What the keys send back: records and notes on bad rows, each as JSON text with its kind.

Sorted by kind, key and turn, they are in the order in which the command writes them.
"""

import json
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

SCHEMA = "kind int, key string, turn long, text string"
ORDER = ("kind", "key", "turn")

_ARROW = pa.schema([("kind", "int32"), ("key", "string"), ("turn", "int64"), ("text", "string")])
# Lines handed to Spark at once: a few megabytes.
_CHUNK = 1000


class Kind(IntEnum):
    NOTHING = 0
    # The fields of a `Rejection`.
    SKIPPED = 1
    # The count of bad rows under a key that has had no good one, and so has no record.
    UNCLAIMED = 2
    ROLLING = 3
    FINAL = 4


class Line(NamedTuple):
    kind: int
    key: str
    turn: int
    text: str


def line(kind: Kind, key: str, turn: int, content: Any) -> Line:
    return Line(int(kind), key, turn, json.dumps(content, allow_nan=False))


def chunks(lines: Iterable[Line]) -> Iterator[list[Line]]:
    remaining = iter(lines)
    while chunk := list(islice(remaining, _CHUNK)):
        yield chunk


def to_arrow(lines: Iterable[Line]) -> Iterator[pa.RecordBatch]:
    for chunk in chunks(lines):
        yield pa.record_batch(list(zip(*chunk, strict=True)), schema=_ARROW)
