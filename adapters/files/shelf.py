"""The files of one source: those being read, those finished with, and how to find them again."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamq.errors import StateError

from ..formats.convert import Converter
from .cursor import Cursor, Mark, holds, is_copy
from .paths import Patterns, neighbours

log = logging.getLogger("streamq.read")

Position = dict[str, Any]

_VERSION = 1
# Finished files that are remembered, lest one be read again under a new name or compressed.
_RETIRED = 64


class Shelf:
    """Opens cursors, and keeps what a position needs beyond their marks.

    Attributes
    ----------
    since
        An old file (``queue.log.1``) that was written after this instant has not been read.
    """

    def __init__(self, patterns: Patterns, name: str | None, position: Position | None) -> None:
        self.patterns, self._name = patterns, name
        self._several = len(patterns.files(required=position is None)) > 1
        if position is None:
            written = map(modified, patterns.files() + patterns.rotations())
            position = {"version": _VERSION, "since": max(written, default=0), "retired": []}
        if not isinstance(position, dict) or position.get("version") != _VERSION:
            raise StateError("the saved position is not one that this release has for files")
        self.since: int = position["since"]
        self.retired: list[Mark] = position["retired"]

    def position(self, marks: list[Mark]) -> Position:
        return {"version": _VERSION, "since": self.since, "retired": self.retired, "files": marks}

    def snapshot(self) -> set[tuple[Path, int | None]]:
        """Give something that changes whenever a file is rotated."""
        return {(path, inode(path)) for path in self.patterns.files() + self.patterns.rotations()}

    def open(self, path: Path, converter: Converter) -> Cursor:
        name = self._name or str(path)
        cursor = Cursor(path, converter, name, f"{path.name} " if self._several else "")
        cursor.sheet = self.patterns.sheet
        return cursor

    def retire(self, mark: Mark) -> None:
        self.since = max(self.since, mark["first_seen"])
        if mark["end"]:
            self.retired = [*self.retired[1 - _RETIRED :], mark | {"decoder": None}]

    def locate(self, mark: Mark, taken: set[int | None]) -> Path | None:
        """Find the file that a mark was made in: at its path, renamed, or copied and compressed."""
        old = Path(mark["path"])
        if mark["inode"] not in taken and inode(old) == mark["inode"] and holds(old, mark):
            return old
        near = [path.absolute() for path in neighbours(old)]
        renamed = [path for path in near if inode(path) == mark["inode"]]
        similar = [path for path in near if path.name.startswith(old.stem)] if mark["end"] else []
        current = [path.absolute() for path in self.patterns.files()] if mark["end"] else []
        similar.sort(key=lambda path: (path != old, -modified(path)))
        found = (path for path in [*renamed, *similar, *current] if inode(path) not in taken)
        return next((path for path in found if holds(path, mark)), None)

    def unread(self, known: set[int], cursors: list[Cursor], rotated: bool) -> Iterator[Path]:
        """Yield the files whose inodes are not `known`, oldest rotations first."""
        current = self.patterns.files()
        old = [p for p in self.patterns.rotations() if modified(p) > self.since] if rotated else []
        for path in dict.fromkeys(sorted(old, key=modified) + current):
            if inode(path) in known or inode(path) is None:
                continue
            if any(holds(path, mark) and _ends_at(path, mark) for mark in self.retired):
                continue
            if not any(is_copy(path, cursor) for cursor in cursors):
                yield path


def inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


def _ends_at(path: Path, mark: Mark) -> bool:
    return holds(path, mark | {"format": "finished"})


def report_lost(mark: Mark) -> None:
    if mark["end"] and not mark["format"]:
        log.warning(
            "%s was truncated or replaced, and no old copy is beside it; "
            "anything written to it after byte %d was not read",
            mark["path"],
            mark["end"],
        )
