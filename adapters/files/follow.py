"""Tail files through rotation and truncation, so that every line is read once."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..formats.convert import Converter
from ..formats.decoder import NoRows
from ..formats.rows import join, no_rows
from .cursor import Cursor, Mark
from .description import Tally, describe
from .opening import compression_of
from .parts import predecessor
from .paths import looks_rotated
from .shelf import Position, Shelf, inode, modified, report_lost

POLL = 0.1
# A renamed file is watched for this long after its last line, for a writer that still has it open.
LINGER = 5.0


class Tail:
    """Goes on from the position that a replay of the same files ended at."""

    def __init__(self, shelf: Shelf, options: ReadOptions, position: Position) -> None:
        self._shelf, self._options = shelf, options
        self._cursors: list[Cursor] = []
        self._whole: list[Mark] = []
        self._active: dict[Cursor, float] = {}
        self._marks: list[Mark] = position["files"]
        self._described = any(mark["decoder"] for mark in self._marks)

    def batches(self) -> Iterator[Batch]:
        try:
            for mark in self._marks:
                self._reopen(mark)
            if self._whole and not self._cursors and len(self._shelf.patterns.files()) == 1:
                raise StreamqError(
                    f"{self._whole[0]['path']}: only plain lines of text can be followed; "
                    "leave out --follow"
                )
            while True:
                idle = True
                for batch in self._poll():
                    idle = False
                    yield batch
                if idle:
                    time.sleep(POLL)
                    yield no_rows(lag=0.0)
        finally:
            for cursor in self._cursors:
                cursor.input.close()

    def _poll(self) -> Iterator[Batch]:
        """Read a chunk of the oldest file that has one. A rotated file goes before a live one."""
        for cursor in list(self._cursors):
            if not cursor.is_intact():
                self._replace(cursor)
        current = {inode(path) for path in self._shelf.patterns.files()}
        kept = [cursor for cursor in self._cursors if cursor.identity[1] in current]
        known = {c.identity[1] for c in self._cursors} | {mark["inode"] for mark in self._whole}
        fresh = [path for path in self._shelf.unread(known, kept, True) if _has_lines(path)]
        # Had a file been truncated just now, its copy would have passed for a new one.
        if not all(cursor.is_intact() for cursor in self._cursors):
            return
        waiting: list[tuple[bool, int, Cursor | Path]] = []
        for cursor in self._cursors:
            if (status := cursor.input.stat()).st_size > cursor.end:
                waiting.append((_is_live(cursor), status.st_mtime_ns, cursor))
        waiting += [(not looks_rotated(path), modified(path), path) for path in fresh]
        if not waiting:
            for cursor in [c for c in self._cursors if kept and c not in kept]:
                if time.monotonic() - self._active[cursor] > LINGER:
                    yield from self._finish(cursor, retire=True)
            return
        live, _, first = min(waiting, key=lambda entry: entry[:2])
        # Once the writer has moved on, a last line with no ending will get none.
        for cursor in self._cursors if live else ():
            if cursor.decoder.cutter.has_rest and not _is_live(cursor):
                yield from self._finish(cursor, retire=False)
                return
        chosen = self._open(first) if isinstance(first, Path) else first
        if chosen is not None and (batches := chosen.read_some(time.time())) is not None:
            self._active[chosen] = time.monotonic()
            yield self._hand_over(batches, chosen)

    def _reopen(self, mark: Mark) -> None:
        path = self._shelf.locate(mark, {cursor.identity[1] for cursor in self._cursors})
        if path is None:
            report_lost(mark)
            self._shelf.retire(mark)
            return
        cursor = self._shelf.open(path, Converter(self._options))
        if mark["format"] or not cursor.input.can_grow:
            cursor.input.close()
            self._whole.append(mark | {"inode": cursor.identity[1]})
            return
        cursor.resume(mark)
        self._cursors.append(cursor)
        self._active[cursor] = time.monotonic()

    def _replace(self, cursor: Cursor) -> None:
        """After a truncation, go on in the copy that was made first, if there is one."""
        mark = cursor.mark()
        self._drop(cursor)
        self._marks = [mark]
        self._reopen(mark)

    def _open(self, path: Path) -> Cursor | None:
        before = predecessor(path, self._marks + [cursor.mark() for cursor in self._cursors])
        try:
            cursor = self._shelf.open(path, Converter(self._options))
        except StreamqError:
            if path.exists():
                raise
            return None
        if any(cursor.identity == other.identity for other in self._cursors):
            cursor.input.close()
            return None
        if before is not None:
            cursor.decoder.restore(before["decoder"], new_file=True)
        self._cursors.append(cursor)
        self._active[cursor] = time.monotonic()
        return cursor

    def _finish(self, cursor: Cursor, retire: bool) -> Iterator[Batch]:
        try:
            with cursor.blamed():
                batches = cursor.decoder.finish(time.time())
        except NoRows:
            batches = []
        if retire:
            self._shelf.retire(cursor.mark())
            self._drop(cursor)
        yield self._hand_over(batches, None)

    def _drop(self, cursor: Cursor) -> None:
        cursor.input.close()
        self._cursors.remove(cursor)
        del self._active[cursor]

    def _hand_over(self, batches: list[Batch], cursor: Cursor | None) -> Batch:
        """Make one batch, since a position can only be given at the end of a chunk."""
        batch = replace(
            join(batches),
            rejections=[rejection for each in batches for rejection in each.rejections],
            position=self._shelf.position(self._whole + [each.mark() for each in self._cursors]),
            lag=float(sum(max(0, c.input.stat().st_size - c.end) for c in self._cursors)),
        )
        if cursor is not None and len(batch.times) and not self._described:
            self._described, tally = True, Tally()
            tally.add(batch)
            describe(cursor.name, "", [cursor.decoder], tally, ["following"])
        return batch


def _is_live(cursor: Cursor) -> bool:
    return inode(cursor.path) == cursor.identity[1] and not looks_rotated(cursor.path)


def _has_lines(path: Path) -> bool:
    """A compressed file that appears now is an old one being put away."""
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError:
        return False
    return bool(head) and compression_of(head) is None
