"""The lines of all JSON and StatsD clients, decoded together.

Such a line needs no header, and a call to decode costs as much as a thousand lines. Decoding
together also lets one client change a gauge that another has set.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.protocols import ReadOptions

from ..formats import MessageDecoder
from ..formats.text import TOO_LONG, LineCutter
from ..live import no_rows

# How a client that sends JSON objects or StatsD begins.
POOLED = re.compile(rb"\s*\{|[^:|\s]+:[^:|\s]*\|[a-z]")
# Lines in one call. Each bad one has a rejection of its own, so this bounds their memory.
_MOST_LINES = 20_000


class Pool:
    def __init__(self, options: ReadOptions) -> None:
        self._decoder = MessageDecoder(options)
        self._lines: list[bytes] = []
        # For each run of one client's lines: its place in `_lines`, its origin, the number of its
        # first line, and its time.
        self._runs: list[tuple[int, str, int, float]] = []

    def add(self, lines: list[bytes], origin: str, first: int, now: float) -> None:
        self._runs.append((len(self._lines), origin, first, now))
        self._lines += lines

    def decode(self) -> Iterator[Batch]:
        """Give the rows of the lines added since the last call."""
        if not self._runs:
            return
        lines, runs, self._lines, self._runs = self._lines, self._runs, [], []
        starts = [start for start, *_ in runs]
        times = np.repeat([now for *_, now in runs], np.diff([*starts, len(lines)]))
        places = np.arange(len(lines))
        if not all(lines):
            places = np.fromiter(compress(range(len(lines)), lines), np.int64)
            lines = list(filter(None, lines))
        for start in range(0, len(lines), _MOST_LINES):
            part, own = lines[start : start + _MOST_LINES], places[start : start + _MOST_LINES]
            batch = self._decoder.decode(part, [None] * len(part), times[own], own, origin="")
            gathered: dict[tuple[str, str | None], Rejection] = {}
            for each in batch.rejections:
                place, origin, first, _ = runs[bisect_right(starts, int(each.where)) - 1]
                where = f"{origin}{first + int(each.where) - place}"
                known = gathered.get((origin, each.key)) or Rejection(where, each.reason, count=0)
                gathered[origin, each.key] = Rejection(
                    known.where, known.reason, each.key, known.count + each.count
                )
            numbers = np.asarray(batch.lines) + runs[0][2] if len(runs) == 1 else None
            yield replace(
                batch, lines=numbers, origin=runs[0][1], rejections=list(gathered.values())
            )


class PooledDecoder:
    """Stands in for a `StreamDecoder`, but leaves the rows to come from the pool."""

    def __init__(self, pool: Pool, options: ReadOptions, origin: str) -> None:
        self._pool, self._origin = pool, origin
        self._cutter = LineCutter(options.encoding)
        self._line = 1

    def feed(self, data: bytes, now: float) -> list[Batch]:
        return [batch for text in self._cutter.feed(data) for batch in self._take(text, now)]

    def finish(self, now: float, cut: bool) -> list[Batch]:
        last = self._cutter.finish()
        return self._refuse("the last line is cut off") if last and cut else self._take(last, now)

    def _take(self, text: bytes | None, now: float) -> list[Batch]:
        if text is None:
            return self._refuse(TOO_LONG)
        if lines := text.split(b"\n")[:-1]:
            self._pool.add(lines, self._origin, self._line, now)
            self._line += len(lines)
        return []

    def _refuse(self, reason: str) -> list[Batch]:
        self._line += 1
        return [no_rows(rejections=[Rejection(f"{self._origin}{self._line - 1}", reason)])]
