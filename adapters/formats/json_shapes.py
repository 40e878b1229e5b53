"""JSON values to flat records: objects, arrays, columns and nested fields."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from . import names
from .cells import cell_kind
from .json_systems import Record, known_rows, scalar
from .table import MAX_COLUMNS, Lines, Table, placeholder, unique_names

MAX_DEPTH = 32
TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels"

_CONTAINERS = (dict, list)
# A longer array of plain values is a series of levels, and not one row.
_LONGEST_ROW = 5


class Flattener:
    """Finds the rows in a value. Raises ValueError for one that reports an error or is too deep.

    `header` is a first row of names, as in ``[["time", "level"], [0, 5]]``.
    """

    def __init__(self) -> None:
        self.header: list[str] = []

    def records(self, value: Any, outer: Record | None = None, depth: int = 1) -> Iterator[Record]:
        """Yield the rows, each with the `outer` fields that name its series."""
        outer = outer or {}
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        if isinstance(value, dict):
            for record in known_rows(value) or self._object(value, outer, depth):
                yield outer | record if outer else record
        elif not isinstance(value, list):
            yield outer | {"level": value}
        elif any(isinstance(item, _CONTAINERS) for item in value):
            for item in value:
                yield from self.records(item, outer, depth + 1)
        elif value and all(isinstance(v, str) and cell_kind(v) == "text" for v in value):
            self.header = unique_names(value)
        elif len(value) == len(self.header) > 0:
            yield outer | dict(zip(self.header, value, strict=True))
        elif len(value) == 2:
            yield outer | {"time": value[0], "level": value[1]}
        elif 2 < len(value) <= _LONGEST_ROW:
            yield outer | {placeholder(place): item for place, item in enumerate(value)}
        else:
            yield from (outer | {"level": item} for item in value)

    def _object(self, value: Record, outer: Record, depth: int) -> Iterator[Record]:
        if _is_index(value):
            for time, item in value.items():
                fields = flatten(item, depth + 1) if isinstance(item, dict) else {"level": item}
                yield {"time": time} | {n: v for n, v in fields.items() if not isinstance(v, list)}
            return
        if value and all(
            isinstance(column, dict) and _is_index(column) for column in value.values()
        ):
            # pandas writes a frame as columns that each map the index to the values.
            timed = any(map(names.mentions_time, value))
            for index in next(iter(value.values())):
                row = {name: scalar(column.get(index)) for name, column in value.items()}
                yield row if timed else {"time": index} | row
            return
        fields = flatten(value, depth)
        lists = {name: item for name, item in fields.items() if isinstance(item, list)}
        plain = (
            {name: item for name, item in fields.items() if name not in lists} if lists else fields
        )
        if not lists or (names.called(plain, names.LEVEL) and names.called(plain, names.TIME)):
            yield plain
            return
        labels = {n: plain[n] for n in names.called(plain, names.LABEL + names.TIME[:5])}
        nested = {n: item for n, item in lists.items() if item and isinstance(item[0], _CONTAINERS)}
        columns = {n: item for n, item in lists.items() if n not in nested}
        if any(names.is_known(name.removesuffix("s")) for name in columns if columns[name]):
            yield from _zipped(columns, labels)
        elif nested:
            for name, items in nested.items():
                own = {"key": name.rpartition(".")[2]} if len(nested) > 1 else {}
                for record in self.records(items, own | labels, depth + 1):
                    yield _without_outer_time(record, labels)
        elif any(not isinstance(item, str) for item in plain.values()):
            yield plain


def flatten(value: Record, depth: int = 1) -> Record:
    """Name nested fields by their paths, such as ``queue.depth``."""
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    fields: Record = {}
    for name, item in value.items():
        if isinstance(item, dict):
            fields |= {f"{name}.{n}": inner for n, inner in flatten(item, depth + 1).items()}
        else:
            fields[name] = item
    if len(fields) > MAX_COLUMNS:
        raise ValueError(f"an object has more than the limit of {MAX_COLUMNS:,} fields")
    return fields


def to_table(records: Sequence[Record], lines: Lines) -> Table:
    """Give a column for each field. Rare fields are left out when there are very many."""
    counts = Counter(name for record in records for name in record)
    room = min(MAX_COLUMNS, max(16, 8 * counts.total() // len(records)))
    kept = {name for name, _ in counts.most_common(room)}
    fields = [name for name in counts if name in kept]
    columns = [_column([record.get(name) for record in records]) for name in fields]
    titles = unique_names([_encodable(name) for name in fields]) or ["level"]
    frame = pl.DataFrame(
        dict(zip(titles, columns or [_column([None] * len(records))], strict=True))
    )
    return Table(frame, lines, named=placeholder(0) not in counts, loose=True)


def _column(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds == {int}:
            return pl.Series(values, dtype=pl.Int64)
        if kinds and kinds <= {int, float}:
            return pl.Series([v if v is None else float(v) for v in values], dtype=pl.Float64)
    except (OverflowError, TypeError):
        pass
    return pl.Series([v if v is None else _encodable(str(v)) for v in values], dtype=pl.String)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _is_index(value: Record) -> bool:
    if not value or not next(iter(value))[:1].isdigit():
        return False
    return all(cell_kind(name) in ("number", "stamp", "date") for name in list(value)[:20])


def _without_outer_time(record: Record, labels: Record) -> Record:
    """A row's own time wins over its envelope's, whatever each is called."""
    outer = names.called(labels, names.TIME)
    if outer and any(name not in outer and names.mentions_time(name) for name in record):
        return {name: item for name, item in record.items() if name not in outer}
    return record


def _zipped(columns: dict[str, list[Any]], labels: Record) -> Iterator[Record]:
    plural = {"times": "time", "timestamps": "time", "levels": "level", "values": "value"}
    plural |= {"sizes": "size", "keys": "key", "events": "event", "nodes": "node"}
    lengths = {
        len(items) for name, items in columns.items() if names.is_known(name.removesuffix("s"))
    }
    if len(lengths) > 1:
        raise ValueError("its arrays of times and values differ in length")
    kept = {
        plural.get(names.leaf(n), n): items for n, items in columns.items() if len(items) in lengths
    }
    for row in zip(*kept.values(), strict=True):
        yield _without_outer_time(labels | dict(zip(kept, map(scalar, row), strict=True)), labels)
