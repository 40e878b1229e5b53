"""JSON Lines to tables: in bulk when all lines have one shape, and one by one otherwise."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from .json_shapes import MAX_DEPTH, TOO_DEEP, Flattener, flatten, to_table
from .json_systems import Record
from .table import Faults, Table, Types, unique_names

# "[2024-01-31 12:00] 5" and "[1706702400] 5" are lines of a log.
OPENS_JSON = r"""^\s*(?:\{|\[\s*(?:$|[\[{"\]]|(?:[-+0-9.eE]+|null|NaN)\s*(?:,|$|\]\s*$)))"""

_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
# Below this many lines, starting polars' parser costs more than it saves.
_BULK = 64
_EXACT = 2**53


class JsonReader:
    """With `by_shape`, rows with different fields go into different tables."""

    def __init__(self, by_shape: bool = False) -> None:
        self._by_shape = by_shape
        self._flattener = Flattener()

    def describe(self) -> str:
        return "JSON"

    def to_tree(self) -> list[str]:
        return self._flattener.header

    def restore(self, tree: list[str]) -> None:
        self._flattener.header = tree

    def read(
        self, chunk: bytes, first: int, types: Types, faults: Faults
    ) -> tuple[list[Table], int]:
        frame = read_uniform(chunk, types)
        if frame is not None:
            return [Table(frame, range(first, first + frame.height), loose=True)], frame.height
        lines = chunk.split(b"\n")[:-1]
        groups: dict[Any, tuple[list[Record], list[int]]] = {}
        for number, line in enumerate(lines, first):
            try:
                records = list(self._records(line))
            except ValueError as error:
                faults.add(number, str(error))
                continue
            for record in records:
                shape = self._by_shape and tuple((n, type(v) is str) for n, v in record.items())
                rows, numbers = groups.setdefault(shape, ([], []))
                rows.append(record)
                numbers.append(number)
        return [to_table(rows, np.array(numbers)) for rows, numbers in groups.values()], len(lines)

    def _records(self, line: bytes) -> Iterator[Record]:
        line = line.strip().removeprefix(b"\x1e").removesuffix(b",")
        if not line or line.startswith((b"#", b"//", b"```")):
            return
        if is_too_deep(line):
            raise ValueError(TOO_DEEP)
        try:
            value = json.loads(line.decode())
        except ValueError:
            raise ValueError("it is not valid JSON") from None
        if not isinstance(value, dict | list):
            raise ValueError("it is not a JSON object")
        found = False
        for record in self._flattener.records(value):
            found = True
            yield record
        if not found and not self._flattener.header:
            raise ValueError("it holds no sample")


def is_too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= MAX_DEPTH:
        return False
    # With this bit set, square brackets become curly ones.
    codes = np.frombuffer(_STRING.sub(b"", text), np.uint8) | 0x20
    depths = np.cumsum((codes == ord("{")).astype(np.int32) - (codes == ord("}")))
    return bool(depths.max(initial=0) > MAX_DEPTH)


def read_uniform(chunk: bytes, types: Types) -> pl.DataFrame | None:
    """Read lines that all have the first one's fields and no others, or give None."""
    head = chunk[: chunk.find(b"\n")]
    if len(chunk) < _BULK * len(head) or not head.startswith(b"{") or is_too_deep(head):
        return None
    try:
        template = json.loads(head)
        fields = flatten(template)
        if list(Flattener().records(template)) != [fields] or unique_names(list(fields)) != list(
            fields
        ):
            return None
    except ValueError:
        return None
    if not fields or not all(type(value) in (str, int, float, bool) for value in fields.values()):
        return None
    codes = np.frombuffer(chunk, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if np.count_nonzero(codes == ord('"')) != len(ends) * head.count(b'"') or b"\\u" in head:
        return None
    opened = np.searchsorted(np.flatnonzero(codes | 0x20 == ord("{")), ends)
    if np.diff(opened, prepend=0).max() > MAX_DEPTH:
        return None
    for whole in (True, False):
        try:
            frame = pl.read_ndjson(chunk, schema=_schema(template, "", types, whole))
            frame = flat_frame(frame)
        except pl.exceptions.PolarsError:
            continue
        complete = not any(column.null_count() for column in frame.get_columns())
        return frame if complete and frame.height == len(ends) else None
    return None


def flat_frame(frame: pl.DataFrame) -> pl.DataFrame:
    """Give each field of a struct a column of its own, named by its path."""
    columns = []
    for name, unnamed in zip(unique_names(frame.columns), frame.get_columns(), strict=True):
        column = unnamed.alias(name)
        if isinstance(column.dtype, pl.Struct):
            inner = flat_frame(column.struct.unnest()).get_columns()
            columns += [field.alias(f"{column.name}.{field.name}") for field in inner]
        else:
            columns.append(column)
    return pl.DataFrame(columns)


def _schema(template: Record, path: str, types: Types, whole: bool) -> dict[str, Any]:
    """With `whole`, fields that are whole numbers in the template are expected to stay so."""
    schema: dict[str, Any] = {}
    for name, value in template.items():
        wanted = types.get(path + name)
        if isinstance(value, dict):
            schema[name] = pl.Struct(_schema(value, f"{path}{name}.", types, whole))
        elif type(value) is int and (
            value > _EXACT or wanted is pl.String or (whole and wanted is not pl.Float64)
        ):
            schema[name] = pl.Int64
        else:
            schema[name] = {str: pl.String, bool: pl.Boolean}.get(type(value), pl.Float64)
    return schema
