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
from .replay import predecessor
from .shelf import Position, Shelf, inode, report_lost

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
        self._rotated = True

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
        for cursor in list(self._cursors):
            if not cursor.is_intact():
                self._replace(cursor)
        current = {inode(path) for path in self._shelf.patterns.files()}
        gone = [cursor for cursor in self._cursors if cursor.identity[1] not in current]
        known = {c.identity[1] for c in self._cursors} | {mark["inode"] for mark in self._whole}
        kept = [cursor for cursor in self._cursors if cursor not in gone]
        unread = self._shelf.unread(known, kept, self._rotated or bool(gone))
        fresh = [path for path in unread if _has_lines(path)]
        # The old file is read to its end after the new one was seen, and before it is opened.
        for cursor in list(self._cursors):
            while (batches := cursor.read_some(time.time())) is not None:
                self._active[cursor] = time.monotonic()
                yield self._hand_over(batches, cursor)
                if cursor not in gone and len(self._cursors) > 1:
                    break
        if not all(cursor.is_intact() for cursor in self._cursors):
            return
        for cursor in gone:
            expired = time.monotonic() - self._active[cursor] > LINGER and bool(kept)
            if fresh or expired:
                yield from self._finish(cursor, expired)
        for path in fresh:
            self._open(path)
        self._rotated = self._rotated and not fresh and not kept

    def _reopen(self, mark: Mark) -> Cursor | None:
        path = self._shelf.locate(
            mark, {c.path.absolute() for c in self._cursors if c.identity[1] == inode(c.path)}
        )
        if path is None:
            report_lost(mark)
            self._shelf.retire(mark)
            return None
        cursor = self._shelf.open(path, Converter(self._options))
        if mark["format"] or not cursor.input.can_grow:
            cursor.input.close()
            self._whole.append(mark | {"inode": cursor.identity[1]})
            return None
        cursor.resume(mark)
        self._cursors.append(cursor)
        self._active[cursor] = time.monotonic()
        return cursor

    def _replace(self, cursor: Cursor) -> None:
        """After a truncation, go on in the copy that was made first, if there is one."""
        mark = cursor.mark()
        self._drop(cursor)
        self._marks, self._rotated = [mark], True
        if (copy := self._reopen(mark)) is not None:
            self._cursors.insert(0, self._cursors.pop(self._cursors.index(copy)))

    def _open(self, path: Path) -> None:
        before = predecessor(path, self._marks + [cursor.mark() for cursor in self._cursors])
        try:
            cursor = self._shelf.open(path, Converter(self._options))
        except StreamqError:
            if path.exists():
                raise
            return
        if any(cursor.identity == other.identity for other in self._cursors):
            cursor.input.close()
            return
        if before is not None:
            cursor.decoder.restore(before["decoder"], new_file=True)
        self._cursors.append(cursor)
        self._active[cursor] = time.monotonic()

    def _finish(self, cursor: Cursor, retire: bool) -> Iterator[Batch]:
        try:
            with cursor.blamed():
                batches = cursor.decoder.finish(time.time())
        except NoRows:
            batches = []
        if retire:
            self._shelf.retire(cursor.mark())
            self._drop(cursor)
        if batches or retire:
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


def _has_lines(path: Path) -> bool:
    """A compressed file that appears now is an old one being put away."""
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError:
        return False
    return bool(head) and compression_of(head) is None
