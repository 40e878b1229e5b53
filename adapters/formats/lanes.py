"""Lines from peers that may send anything. Each format has a lane, and nothing here raises."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from . import names
from .convert import Converter
from .delimited import DelimitedReader, split_lines
from .dialect import is_row, sniff
from .json_lines import OPENS_JSON, JsonReader, read_uniform
from .rows import join, select
from .statsd import IS_STATSD, StatsdReader
from .table import Faults, Indices, Table, Types, as_array, shown

_SNIFFED_LINES = 100
# Layouts that are remembered. One that is forgotten is worked out again.
_REMEMBERED = 64
_NO_ROW = "is not a row of CSV, JSON or StatsD"


@dataclass(frozen=True, slots=True)
class Chunk:
    """Whole lines, with the number, arrival time and key of each.

    `numbers` is the first line's number when they run on from there.
    """

    text: bytes
    numbers: int | Indices
    now: float | Floats
    keys: pl.Series | None = None

    def number(self, places: Indices | range) -> Indices | range:
        if not isinstance(self.numbers, int):
            return self.numbers[as_array(places)]
        if isinstance(places, range):
            return range(places.start + self.numbers, places.stop + self.numbers)
        return places + self.numbers

    def part(self, lines: pl.Series, places: Indices) -> "Chunk":
        text = (lines[places].str.join("\n")[0] + "\n").encode()
        now = self.now[places] if isinstance(self.now, np.ndarray) else self.now
        keys = None if self.keys is None else self.keys[places]
        return Chunk(text, as_array(self.number(places)), now, keys)


class Lanes:
    """Sorts lines into JSON, StatsD and delimited text, and decodes each in bulk.

    A JSON row is read by its own fields alone. Delimited lines share one dialect, unless they are
    given a `group`.
    """

    def __init__(self, options: ReadOptions, faults: Faults) -> None:
        self._options, self._faults = options, faults
        self._json, self._statsd = JsonReader(by_shape=True), StatsdReader()
        self._converters: dict[Hashable, Converter] = {}
        self._texts: dict[Hashable, _TextLane] = {}
        self._types: Types = {}

    def decode(self, chunk: Chunk, group: Hashable = None) -> tuple[list[Batch], int]:
        """Give the rows in the order of their lines, and the number of lines."""
        text = chunk.text
        if b"{" not in text and b"[" not in text and b"|" not in text:
            return self._text(chunk, group)
        if (frame := read_uniform(text, self._types)) is not None:
            return self._objects(
                [Table(frame, range(frame.height), loose=True)], chunk
            ), frame.height
        if text.startswith(b"{") and text.count(b"\n{") == text.count(b"\n") - 1:
            batches, count = self._read(self._json, chunk)
            return in_order(batches), count
        lines = split_lines(text)
        is_json, is_gauge = (lines.str.contains(p).to_numpy() for p in (OPENS_JSON, IS_STATSD))
        batches = []
        for reader, rows in ((self._json, is_json), (self._statsd, is_gauge & ~is_json)):
            if rows.any():
                batches += self._read(reader, chunk.part(lines, np.flatnonzero(rows)))[0]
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
            self._texts[group] = _TextLane(self._options, self._faults)
        return self._texts[group].decode(chunk)

    def _read(self, reader: JsonReader | StatsdReader, chunk: Chunk) -> tuple[list[Batch], int]:
        found = self._faults.blank()
        tables, count = reader.read(chunk.text, 0, self._types, found)
        _pass_on(found, chunk, self._faults)
        return self._objects(tables, chunk), count

    def _objects(self, tables: list[Table], chunk: Chunk) -> list[Batch]:
        batches = []
        for table in tables:
            shape = tuple((name, dtype == pl.String) for name, dtype in table.frame.schema.items())
            if shape not in self._converters:
                if len(self._converters) >= _REMEMBERED:
                    del self._converters[next(iter(self._converters))]
                self._converters[shape] = Converter(self._options, alone=True)
            batches += _convert(self._converters[shape], table, chunk, self._faults)
            self._types = self._converters[shape].types()
        return batches


class _TextLane:
    """Delimited lines. The dialect is settled by the first lines that give a usable row."""

    def __init__(self, options: ReadOptions, faults: Faults) -> None:
        self._options, self._faults = options, faults
        self._reader: DelimitedReader | None = None
        self._converter = Converter(options, alone=True)
        self._header: list[tuple[int, str]] = []

    def decode(self, chunk: Chunk) -> tuple[list[Batch], int]:
        if self._reader is not None:
            return self._read(self._reader, chunk)
        lines = split_lines(chunk.text)
        batches: list[Batch] = []
        start = 0
        while start < len(lines) and self._reader is None:
            # After a hundred bad lines the steps grow, so that a flood of them costs little.
            end = min(len(lines), start + max(_SNIFFED_LINES, start))
            batches += self._try(chunk.part(lines, np.arange(start, end)), lines[start:end])
            start = end
        if self._reader is not None and start < len(lines):
            batches += self._read(self._reader, chunk.part(lines, np.arange(start, len(lines))))[0]
        return batches, len(lines)

    def drop_header(self) -> None:
        for number, line in self._header:
            if is_row(line):
                self._faults.add(number, f"{shown(line)} {_NO_ROW}")
        self._header = []

    def _try(self, chunk: Chunk, lines: pl.Series) -> list[Batch]:
        held = [line for _, line in self._header]
        try:
            found = sniff(held + lines.head(_SNIFFED_LINES).to_list(), self._options, alone=True)
        except StreamqError as error:
            self._refuse(chunk, lines, str(error))
            return []
        if found is None:
            self._refuse(chunk, lines, None)
            return []
        dialect, skipped = found
        start = max(0, skipped - len(held))
        if not dialect.named:
            self.drop_header()
        self._refuse(chunk, lines.head(start), None)
        reader, self._converter = DelimitedReader(dialect), Converter(self._options, alone=True)
        if start == len(lines):
            return []
        batches, _ = self._read(reader, chunk.part(lines, np.arange(start, len(lines))))
        if self._converter.rows or (dialect.named and self._converter.layout):
            self._reader, self._header = reader, []
        return batches

    def _refuse(self, chunk: Chunk, lines: pl.Series, reason: str | None) -> None:
        """Count lines as bad, but for the latest that could be a header."""
        given = {names.plain(name or "") for name in (self._options.time, self._options.value)}
        numbers, bad = chunk.number(range(len(lines))), []
        for place, line in enumerate(lines):
            cells = re.split(r'[,;|\t "#]+', line[:1000])[:50] if place < _SNIFFED_LINES else []
            familiar = any(names.is_known(c) or (c and names.plain(c) in given) for c in cells)
            if familiar and not line[:1].isdigit():
                self.drop_header()
                self._header = [(int(numbers[place]), line)]
            elif is_row(line):
                bad.append(place)
        self._faults.add_many(
            as_array(numbers)[bad], lambda i: reason or f"{shown(lines[bad[i]])} {_NO_ROW}"
        )

    def _read(self, reader: DelimitedReader, chunk: Chunk) -> tuple[list[Batch], int]:
        found = self._faults.blank()
        tables, count = reader.read(chunk.text, 0, self._converter.types(), found)
        _pass_on(found, chunk, self._faults)
        return [b for t in tables for b in _convert(self._converter, t, chunk, self._faults)], count


def in_order(batches: list[Batch]) -> list[Batch]:
    """Join batches into one, in the order of their lines."""
    if len(batches) < 2:
        return batches
    batch = join(batches)
    assert batch.lines is not None
    return [select(batch, np.argsort(as_array(batch.lines), kind="stable"))]


def _pass_on(found: Faults, chunk: Chunk, faults: Faults) -> None:
    for place, reason, key, count in found.entries:
        faults.add(chunk.number(range(place, place + 1))[0], reason, key, count)


def _convert(converter: Converter, table: Table, chunk: Chunk, faults: Faults) -> list[Batch]:
    now = chunk.now[as_array(table.lines)] if isinstance(chunk.now, np.ndarray) else chunk.now
    keys = None if chunk.keys is None else chunk.keys[as_array(table.lines)]
    numbered = replace(table, lines=chunk.number(table.lines))
    try:
        batch = converter.convert(numbered, faults, now, keys)
    except StreamqError as error:
        reason = str(error)
        faults.add_many(numbered.lines, lambda _: reason)
        return []
    return [batch] if len(batch.times) else []
