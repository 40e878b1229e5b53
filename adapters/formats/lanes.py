"""Lines from peers that may send anything. Each format has a lane, and nothing here raises."""

import re
from collections.abc import Hashable

import numpy as np
import polars as pl

from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from . import quick
from .chunk import Chunk, convert, in_order, pass_on
from .convert import Converter
from .delimited import split_lines
from .json_lines import OPENS_JSON, JsonReader, read_uniform
from .statsd import IS_STATSD, StatsdReader, to_table
from .table import Faults, Lines, Table, Types
from .text_lane import TextLane

# Layouts that are remembered. One that is forgotten is worked out again.
_REMEMBERED = 64
_ALL_GAUGES = re.compile(rb"(?:[\w.-]++:[-+0-9.]++\|g(?:\|[^\n]*+)?\n)++")


class Lanes:
    """Sorts lines into JSON, StatsD and delimited text, and decodes each in bulk.

    A JSON row is read by its own fields alone. Delimited lines share one dialect, unless they are
    given a `group`.
    """

    def __init__(self, options: ReadOptions, faults: Faults) -> None:
        self._options, self._faults = options, faults
        self._json, self._statsd = JsonReader(by_shape=True), StatsdReader()
        self._converters: dict[Hashable, Converter] = {}
        self._texts: dict[Hashable, TextLane] = {}
        self._types: Types = {}

    def decode(self, chunk: Chunk, group: Hashable = None) -> tuple[list[Batch], int]:
        """Give the rows in the order of their lines, and the number of lines."""
        text = chunk.text
        if b"{" not in text and b"[" not in text and b"|" not in text:
            return self._text(chunk, group)
        if _ALL_GAUGES.fullmatch(text):
            return in_order(self._gauges(chunk)), text.count(b"\n")
        if len(text) < quick.SMALL and (columns := quick.split_json(text)):
            places = range(text.count(b"\n"))
            if batch := self._quickly(columns, chunk, places):
                return [batch], len(places)
        if (frame := read_uniform(text, self._types)) is not None:
            return self._objects(
                [Table(frame, range(frame.height), loose=True)], chunk
            ), frame.height
        if text.startswith(b"{") and text.count(b"\n{") == text.count(b"\n") - 1:
            batches, count = self._read_json(chunk)
            return in_order(batches), count
        lines = split_lines(text)
        is_json, is_gauge = (lines.str.contains(p).to_numpy() for p in (OPENS_JSON, IS_STATSD))
        batches = []
        if is_json.any():
            batches += self._read_json(chunk.part(lines, np.flatnonzero(is_json)))[0]
        if len(gauges := np.flatnonzero(is_gauge & ~is_json)):
            batches += self._gauges(chunk.part(lines, gauges))
        if len(others := np.flatnonzero(~is_json & ~is_gauge)):
            batches += self._text(chunk.part(lines, others), group)[0]
        return in_order(batches), len(lines)

    def finish(self) -> None:
        """Count a header that no row followed."""
        for lane in self._texts.values():
            lane.drop_header()

    def _text(self, chunk: Chunk, group: Hashable) -> tuple[list[Batch], int]:
        if group not in self._texts:
            if len(self._texts) >= _REMEMBERED:
                self._texts.pop(next(iter(self._texts))).drop_header()
            self._texts[group] = TextLane(self._options, self._faults)
        return self._texts[group].decode(chunk)

    def _read_json(self, chunk: Chunk) -> tuple[list[Batch], int]:
        found = self._faults.blank()
        tables, count = self._json.read(chunk.text, 0, self._types, found)
        pass_on(found, chunk, self._faults)
        return self._objects(tables, chunk), count

    def _gauges(self, chunk: Chunk) -> list[Batch]:
        found, batches = self._faults.blank(), []
        for columns, places in self._statsd.gauges(chunk.text, 0, found):
            batch = self._quickly(columns, chunk, places)
            batches += [batch] if batch else self._objects([to_table(columns, places)], chunk)
        pass_on(found, chunk, self._faults)
        return batches

    def _quickly(self, columns: quick.Plain, chunk: Chunk, places: Lines) -> Batch | None:
        shape = tuple((name, type(cells[0]) is str) for name, cells in columns.items())
        converter = self._converters.get(shape)
        if converter is None or converter.layout is None:
            return None
        if any((name, True) in shape for name in converter.layout.time + converter.layout.values):
            return None
        return quick.to_batch(columns, converter, chunk.number(places), *chunk.extras(places))

    def _objects(self, tables: list[Table], chunk: Chunk) -> list[Batch]:
        batches = []
        for table in tables:
            shape = tuple((name, dtype == pl.String) for name, dtype in table.frame.schema.items())
            if shape not in self._converters:
                if len(self._converters) >= _REMEMBERED:
                    del self._converters[next(iter(self._converters))]
                self._converters[shape] = Converter(self._options, alone=True)
            batches += convert(self._converters[shape], table, chunk, self._faults)
            self._types = self._converters[shape].types()
        return batches
