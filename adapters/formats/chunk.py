"""Lines from a peer, each with its number, its time of arrival and its key."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamq.arguments import Floats
from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch

from .convert import Converter
from .rows import join, select
from .table import Faults, Indices, Lines, Table, as_array


@dataclass(frozen=True, slots=True)
class Chunk:
    """Whole lines, with the number, arrival time and key of each.

    `numbers` is the first line's number when they run on from there.
    """

    text: bytes
    numbers: int | Indices
    now: float | Floats
    keys: NDArray[np.object_] | None = None

    def number(self, places: Indices | range) -> Indices | range:
        if not isinstance(self.numbers, int):
            return self.numbers[as_array(places)]
        if isinstance(places, range):
            return range(places.start + self.numbers, places.stop + self.numbers)
        return places + self.numbers

    def extras(self, places: Lines) -> tuple[float | Floats, list[str | None] | None]:
        """Give the arrival times and keys of some lines."""
        now = self.now[as_array(places)] if isinstance(self.now, np.ndarray) else self.now
        return now, None if self.keys is None else self.keys[as_array(places)].tolist()

    def part(self, lines: pl.Series, places: Indices) -> "Chunk":
        text = (lines[places].str.join("\n")[0] + "\n").encode()
        now = self.now[places] if isinstance(self.now, np.ndarray) else self.now
        keys = None if self.keys is None else self.keys[places]
        return Chunk(text, as_array(self.number(places)), now, keys)


def in_order(batches: list[Batch]) -> list[Batch]:
    """Join batches into one, in the order of their lines."""
    if len(batches) < 2:
        return batches
    batch = join(batches)
    assert batch.lines is not None
    return [select(batch, np.argsort(as_array(batch.lines), kind="stable"))]


def pass_on(found: Faults, chunk: Chunk, faults: Faults) -> None:
    for place, reason, key, count in found.entries:
        faults.add(chunk.number(range(place, place + 1))[0], reason, key, count)


def convert(converter: Converter, table: Table, chunk: Chunk, faults: Faults) -> list[Batch]:
    now, given = chunk.extras(table.lines)
    keys = None if given is None else pl.Series(given, dtype=pl.String)
    numbered = replace(table, lines=chunk.number(table.lines))
    try:
        batch = converter.convert(numbered, faults, now, keys)
    except StreamqError as error:
        reason = str(error)
        faults.add_many(numbered.lines, lambda _: reason)
        return []
    return [batch] if len(batch.times) else []
