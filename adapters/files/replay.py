"""Read all that the files hold now, and hand it over in time order.

The position says where each file began and ended and how many of the sorted rows are out, so a
restart sorts the same bytes again and skips that many.
"""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..formats.convert import Converter
from ..formats.dates import UnsettledDates, settle_order
from ..formats.decoder import NoRows
from ..formats.delimited import DelimitedReader
from ..formats.rows import no_rows
from ..formats.survey import DateSurvey
from .cursor import Cursor, Mark, holds
from .description import Tally, describe, log
from .parts import Part, new_parts, same_parts
from .shelf import Position, Shelf
from .spool import Spool

# Reading takes about this share of a replay's time, and estimating takes the rest.
_READING = 0.7


class _Rotated(Exception):
    """Files were renamed or truncated while they were being read."""


def replay(
    shelf: Shelf, options: ReadOptions, position: Position | None
) -> Generator[Batch, None, Position]:
    """Yield the rows that follow a position, and return the position after them."""
    while True:
        # No row is handed over before all have been read, so a reading can simply start again.
        with suppress(_Rotated):
            names = shelf.snapshot() if options.follow else None
            if position is None or "rows" not in position:
                parts = new_parts(shelf, options, position)
                return (yield from _Round(shelf, options, parts, names).run(None, position is None))
            unfinished = _Round(shelf, options, same_parts(shelf, position), names)
            position = yield from unfinished.run(position["rows"], first=False)


class _Round:
    def __init__(
        self, shelf: Shelf, options: ReadOptions, parts: list[Part], names: set[Any] | None
    ) -> None:
        self._shelf, self._options, self._parts, self._names = shelf, options, parts, names
        self._cursors: list[Cursor] = []

    def run(self, skip: int | None, first: bool) -> Generator[Batch, None, Position]:
        """With `skip`, that many rows and all the rejections have been handed over before."""
        try:
            return (yield from self._run(skip, first))
        except UnsettledDates as unsettled:
            order = yield from self._survey()
            if order is None:
                raise unsettled from None
            self._options = replace(self._options, date_order=order)  # type: ignore[arg-type]
            return (yield from self._run(skip, first))
        except StreamqError:
            self._check_unmoved([])
            raise

    def _check_unmoved(self, marks: list[Mark]) -> None:
        if self._names is None:
            return
        edges = [(part.path, part.start) for part in self._parts if part.start]
        edges += [(Path(mark["path"]), mark) for mark in marks]
        if self._shelf.snapshot() != self._names or not all(holds(*edge) for edge in edges):
            raise _Rotated

    def _run(self, skip: int | None, first: bool) -> Generator[Batch, None, Position]:
        tally = Tally()
        spans: dict[str, tuple[Tally, set[str]]] = {}
        with closing(Spool()) as spool:
            for batch, share in self._read(Converter(self._options)):
                spool.add(batch)
                tally.add(batch)
                if len(self._parts) > 1 and len(batch.times):
                    spans.setdefault(self._cursors[-1].name, (Tally(), set(batch.keys[:100])))[
                        0
                    ].add(batch)
                yield no_rows(progress=None if self._options.follow else _READING * share)
            after = self._shelf.position([cursor.mark() for cursor in self._cursors])
            self._check_unmoved(after["files"])
            if first and not spool.rows and not self._options.follow:
                raise StreamqError(f"{_name(self._cursors)}: {_why_nothing(self._cursors, tally)}")
            self._report(tally, spool, spans)
            during = after | {"parts": [[p.final, p.start, p.after] for p in self._parts]}
            done, rejections = skip or 0, tally.rejections() if skip is None else []
            for batch in spool.batches(done):
                done += len(batch.times)
                share = _READING + (1 - _READING) * done / spool.rows
                yield replace(
                    batch,
                    rejections=rejections,
                    position=during | {"rows": done} if done < spool.rows else after,
                    progress=None if self._options.follow else share,
                )
                rejections = []
            if done == (skip or 0):
                yield no_rows(rejections=rejections, position=after)
        return after

    def _read(self, converter: Converter) -> Iterator[tuple[Batch, float]]:
        """Yield the files' batches, each with the share of all the bytes that has been read."""
        self._cursors = []
        names: list[str] = []
        sizes = [
            max(1, part.path.stat().st_size) if part.path.exists() else 1 for part in self._parts
        ]
        total, before = sum(sizes), 0
        for part, size in zip(self._parts, sizes, strict=True):
            cursor = self._shelf.open(part.path, converter := converter.fresh())
            self._cursors.append(cursor)
            with closing(cursor.input):
                cursor.decoder.inherited = names
                if part.start:
                    cursor.resume(part.start)
                elif part.after:
                    cursor.decoder.restore(part.after["decoder"], new_file=True)
                try:
                    for batch in cursor.read_all(
                        part.limit, part.final or not cursor.input.can_grow
                    ):
                        yield batch, (before + size * min(1.0, cursor.progress)) / total
                except NoRows as error:
                    if len(self._parts) == 1 and not self._options.follow:
                        raise
                    if not self._options.follow:
                        log.warning("%s", error)
            before += size
            reader = cursor.decoder.reader
            if isinstance(reader, DelimitedReader) and reader.dialect.named:
                names = reader.dialect.names

    def _survey(self) -> Generator[Batch, None, str | None]:
        """Read on until some date in any file shows whether the day or the month comes first."""
        survey, seen = DateSurvey(self._options), 0
        for _ in self._read(survey):
            yield no_rows()
            if len(survey.spans) > max(seen, 12):
                seen = len(survey.spans)
                with suppress(UnsettledDates):
                    return settle_order(survey.spans)
        with suppress(UnsettledDates):
            return settle_order(survey.spans)
        return None

    def _report(self, tally: Tally, spool: Spool, spans: dict[str, tuple[Tally, set[str]]]) -> None:
        used = [cursor for cursor in self._cursors if cursor.decoder.converter.rows]
        if not used:
            return
        remarks = ["put in time order"] if spool.shuffled else []
        describe(_name(used), used[0].format, [cursor.decoder for cursor in used], tally, remarks)
        for cursor in used:
            for note in cursor.notes:
                log.warning("%s: %s", cursor.name, note)
        ordered = sorted(spans.items(), key=lambda entry: entry[1][0].first)
        for (name, (one, keys)), (other, (two, more)) in pairwise(ordered):
            if (
                keys & more
                and min(one.last, two.last) > two.first
                and self._options.kind == "levels"
            ):
                log.warning(
                    "%s and %s overlap in time and were merged as one queue; "
                    "if they are different queues, read them one at a time",
                    name,
                    other,
                )
                break


def _name(cursors: list[Cursor]) -> str:
    first = cursors[0].name if cursors else "the source"
    return first + (f" and {len(cursors) - 1} more" if len(cursors) > 1 else "")


def _why_nothing(cursors: list[Cursor], tally: Tally) -> str:
    if rejections := tally.rejections():
        return f"no row can be used; {rejections[0].where}: {rejections[0].reason}"
    if not any(cursor.end for cursor in cursors):
        return "it is empty"
    if not any(cursor.format or cursor.decoder.reader for cursor in cursors):
        return "it is empty, but for blanks or NUL bytes"
    return "it holds no samples"
