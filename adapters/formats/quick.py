"""A way round polars for a few plain lines, as a live peer sends them.

Each call into polars costs as much as a thousand such lines do here. Whatever is not plainly
valid gives None, and then takes the usual way, so results never differ.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamq.arguments import Floats
from streamq.pipeline.batch import DEFAULT_KEY, Batch

from .convert import MAX_KEY, Converter
from .dialect import Dialect
from .table import Lines

Plain = Mapping[str, Sequence[Any]]

# About where the two ways cost the same.
SMALL = 48 << 10
_FLAT_OBJECTS = re.compile(rb"(?:\{[^{}\[\n\\]*+\}\n)++")
_NUMBER, _WORD = rb"[0-9.]++", rb"[\w.:/-]++"
# Later times in milliseconds or microseconds are exact as floats, and in nanoseconds are not.
_SCALES = ((0.0, 1e10, 1.0), (1e11, 1e13, 1e3), (1e14, 9e15, 1e6))


def split_text(text: bytes, dialect: Dialect, converter: Converter) -> Plain | None:
    layout, width = converter.layout, len(dialect.names)
    if layout is None or dialect.separator not in (",", "") or dialect.merged or dialect.labels:
        return None
    numeric = layout.time + layout.values
    row = b",".join(_NUMBER if name in numeric else _WORD for name in dialect.names)
    if layout.columns != dialect.names or not re.fullmatch(rb"(?:%b\n)++" % row, text):
        return None
    cells = text[:-1].decode().replace("\n", ",").split(",")
    return {name: cells[place::width] for place, name in enumerate(dialect.names)}


def split_json(text: bytes) -> Plain | None:
    """Give the columns of objects that all have the same fields, each a number or a string."""
    if not _FLAT_OBJECTS.fullmatch(text):
        return None
    try:
        rows = json.loads("[" + text[:-1].decode().replace("\n", ",") + "]")
    except ValueError:
        return None
    if len(rows) != text.count(b"\n") or len(set(map(tuple, rows))) != 1 or "error" in rows[0]:
        return None
    columns = dict(zip(rows[0], zip(*map(dict.values, rows), strict=True), strict=True))
    kinds = [set(map(type, column)) for column in columns.values()]
    return columns if all(kind == {str} or kind <= {int, float} for kind in kinds) else None


def to_batch(
    columns: Plain,
    converter: Converter,
    lines: Lines,
    now: float | Floats,
    given: Sequence[str | None] | None,
) -> Batch | None:
    """Apply a layout with one time, one value and one key at most."""
    layout, options = converter.layout, converter.options
    if layout is None or options.kind not in ("levels", "arrivals") or options.step is not None:
        return None
    keyed = [columns[name] for name in layout.keys if name in columns]
    simple = len(layout.values) == 1 and len(layout.time) <= 1 and len(keyed) <= 1
    if not simple or converter.numbers.decimal != "." or (keyed and type(keyed[0][0]) is not str):
        return None
    if layout.time and (converter.times.form != "any" or converter.times.numbers.decimal == ","):
        return None
    try:
        values = np.array(columns[layout.values[0]], float)
        times = _times(columns[layout.time[0]]) if layout.time else np.full(len(values), now)
    except (ValueError, OverflowError):
        return None
    if times is None or not (values.min() >= 0 and values.max() < np.inf):
        return None
    names: Sequence[str | None] | None = keyed[0] if keyed else None
    if given is not None and not options.key:
        names = given if names is None else [a or b for a, b in zip(given, names, strict=True)]
    if names is None:
        return Batch(times, values, lines=lines)
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    keys = [name or DEFAULT_KEY for name in places]
    if len(set(keys)) < len(keys) or any(k != k.strip() or len(k) > MAX_KEY for k in keys):
        return None
    index = np.fromiter(map(places.__getitem__, names), np.int32) if len(keys) > 1 else None
    return Batch(times, values, keys, index, lines=lines)


def _times(cells: Sequence[Any]) -> Floats | None:
    times = np.array(cells, float)
    least, most = times.min(), times.max()
    return next((times / per for low, high, per in _SCALES if low <= least and most < high), None)
