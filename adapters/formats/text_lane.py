"""Delimited lines from a peer, whose dialect no bad line can spoil."""

import re

import numpy as np
import polars as pl

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from . import names, quick
from .chunk import Chunk, convert, pass_on
from .convert import Converter
from .delimited import DelimitedReader, split_lines
from .dialect import sniff
from .fields import is_row
from .table import Faults, as_array, shown

_SNIFFED_LINES = 100
_NO_ROW = "is not a row of CSV, JSON or StatsD"


class TextLane:
    """Delimited lines. The dialect is settled by the first lines that give a usable row."""

    def __init__(self, options: ReadOptions, faults: Faults) -> None:
        self._options, self._faults = options, faults
        self._reader: DelimitedReader | None = None
        self._converter = Converter(options, alone=True)
        self._header: list[tuple[int, str]] = []

    def decode(self, chunk: Chunk) -> tuple[list[Batch], int]:
        if self._reader is not None:
            return self._quickly(self._reader, chunk) or self._read(self._reader, chunk)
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

    def _quickly(self, reader: DelimitedReader, chunk: Chunk) -> tuple[list[Batch], int] | None:
        small = len(chunk.text) < quick.SMALL
        columns = small and quick.split_text(chunk.text, reader.dialect, self._converter)
        if not columns:
            return None
        places = range(chunk.text.count(b"\n"))
        batch = quick.to_batch(
            columns, self._converter, chunk.number(places), *chunk.extras(places)
        )
        return None if batch is None else ([batch], len(places))

    def _read(self, reader: DelimitedReader, chunk: Chunk) -> tuple[list[Batch], int]:
        found = self._faults.blank()
        tables, count = reader.read(chunk.text, 0, self._converter.types(), found)
        pass_on(found, chunk, self._faults)
        return [b for t in tables for b in convert(self._converter, t, chunk, self._faults)], count
