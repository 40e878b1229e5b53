"""Which stretches of which files a replay is to read, given where an earlier one got to."""

from dataclasses import dataclass
from pathlib import Path

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions

from ..formats.convert import Converter
from .cursor import Mark
from .shelf import Position, Shelf, inode, report_lost


@dataclass(frozen=True, slots=True)
class Part:
    """A stretch of a file. With no `start`, it may still carry on the format `after` another."""

    path: Path
    final: bool
    start: Mark | None = None
    after: Mark | None = None
    limit: int | None = None


def same_parts(shelf: Shelf, position: Position) -> list[Part]:
    parts: list[Part] = []
    for mark, (final, start, after) in zip(position["files"], position["parts"], strict=True):
        path = shelf.locate(mark, {inode(part.path) for part in parts})
        if path is None:
            raise StreamqError(
                f"{mark['path']} has changed since its replay was interrupted; put the old file "
                "back, or start again with another --state"
            )
        parts.append(Part(path, final, start, after, mark["end"]))
    return parts


def new_parts(shelf: Shelf, options: ReadOptions, position: Position | None) -> list[Part]:
    current = {path.absolute(): path for path in shelf.patterns.files()}
    moved_on = any(path.stat().st_size for path in current)
    marks = position["files"] if position else []
    parts: list[Part] = []
    for mark in marks:
        path = shelf.locate(mark, {inode(part.path) for part in parts})
        if path is None:
            shelf.retire(mark)
            if options.follow:
                report_lost(mark)
        else:
            final = not options.follow or (path not in current and moved_on)
            parts.append(Part(current.get(path, path), final, mark))
    known = {number for part in parts if (number := inode(part.path)) is not None}
    originals = [
        shelf.open(p.path, Converter(options)) for p in parts if options.follow and not p.final
    ]
    try:
        fresh = list(shelf.unread(known, originals, rotated=options.follow and bool(position)))
    finally:
        for cursor in originals:
            cursor.input.close()
    for path in fresh:
        after = predecessor(path, marks) if options.follow else None
        parts.append(Part(path, not options.follow or path.absolute() not in current, None, after))
    return parts


def predecessor(path: Path, marks: list[Mark]) -> Mark | None:
    """Find the file whose format a rotated file carries on, since it may have no header."""
    stem = path.name.partition(".")[0]
    alike = (mark for mark in reversed(marks) if Path(mark["path"]).name.partition(".")[0] == stem)
    return next((mark for mark in alike if mark["decoder"]), None)
