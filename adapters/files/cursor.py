"""A place in one file, which can be found again after the file has been renamed or copied.

A file is known by its contents: a digest of its first bytes and of the last ones that were read.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.batch import Batch

from ..formats.convert import Converter
from ..formats.dates import UnsettledDates
from ..formats.decoder import TextDecoder
from ..formats.json_documents import is_document, read_document
from ..formats.parquet import read_parquet
from ..formats.rows import no_rows
from ..formats.table import Faults, Table, listing, shown
from ..formats.text import looks_binary
from .opening import Input

Mark = dict[str, Any]

CHUNK = 4 << 20
_HEAD, _TAIL = 1024, 256
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "it is an old Excel workbook or a protected one; save it as xlsx or CSV",
    b"%PDF": "it is a PDF file; export the data as CSV",
    b"<": "it is HTML or XML, such as a login or error page; export the data as CSV or JSON",
}


class Cursor:
    """Reads one file from its start, or from a `mark`.

    Attributes
    ----------
    end
        The bytes read so far, after decompression.
    format
        For a file that can only be read whole, what it is.
    """

    def __init__(self, path: Path, converter: Converter, name: str, origin: str) -> None:
        self.path, self.name = path, name
        with self.blamed():
            self.input = Input(path)
        status = self.input.stat()
        self.identity, self.first_seen = (status.st_dev, status.st_ino), status.st_mtime_ns
        self.decoder = TextDecoder(converter, origin + "line ")
        self.end, self.format, self.progress = 0, "", 0.0
        self.sheet: str | None = None
        self.notes: list[str] = []
        self._origin, self._head, self._tail = origin, b"", b""

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file's name before any error."""
        try:
            yield
        except StreamqError as error:
            error.args = (f"{self.name}: {error}",)
            raise
        except MemoryError:
            raise StreamqError(f"{self.name}: there is not enough memory to read it") from None

    def mark(self) -> Mark:
        return {
            "path": str(self.path.absolute()),
            "inode": self.identity[1],
            "first_seen": self.first_seen,
            "end": self.end,
            "head": _digest(self._head),
            "tail": _digest(self._tail),
            "format": self.format,
            "offset": self.decoder.offset,
            "decoder": None if self.format else self.decoder.to_tree(),
        }

    def resume(self, mark: Mark) -> None:
        self.first_seen, self.format = mark["first_seen"], mark["format"]
        self._move(mark["end"] if self.format else mark["offset"])
        if mark["decoder"] is not None:
            self.decoder.restore(mark["decoder"])

    def is_intact(self) -> bool:
        """Say whether the file still holds what was read from it."""
        return not self.input.can_grow or (
            self.input.read(self.end - len(self._tail), len(self._tail)) == self._tail
            and self.input.read(0, len(self._head)) == self._head
        )

    def read_some(self, now: float | None) -> list[Batch] | None:
        """Read a chunk of a growing file, or give None if it has no more or was truncated."""
        with self.blamed():
            data = self.input.read(self.end, CHUNK)
            if not data or not self.is_intact():
                return None
            if not self.end:
                refuse_foreign(data, self.decoder.converter.options.encoding)
            return self._feed(data, now) + self.decoder.flush()

    def read_all(self, limit: int | None, final: bool) -> Iterator[Batch]:
        """Read to `limit` or the present end. If that is `final`, so is an unended last line."""
        with self.blamed():
            if self.format:
                return
            if self.input.kind == "text":
                yield from self._read_text(limit, final)
                return
            yield from self._read_parquet() if self.input.kind == "parquet" else self._read_book()
            self._move(self.input.stat().st_size)

    def _read_text(self, limit: int | None, final: bool) -> Iterator[Batch]:
        encoding = self.decoder.converter.options.encoding
        if limit is None and self.input.can_grow:
            limit = self.input.stat().st_size
        chunks, fresh = self._chunks(limit), not self.end
        data = next(chunks, b"")
        if fresh:
            refuse_foreign(data, encoding)
            if is_document(data, encoding) and (final or b"\n" in data.strip()):
                yield from self._read_document(data, chunks)
                return
        while data:
            yield from self.decoder.feed(data) or [no_rows()]
            data = next(chunks, b"")
        yield from self.decoder.finish(cut=self.input.cut_off) if final else self.decoder.flush()

    def _chunks(self, limit: int | None) -> Iterator[bytes]:
        size = max(1, self.input.stat().st_size)
        while data := self.input.read(
            self.end, CHUNK if limit is None else max(0, min(CHUNK, limit - self.end))
        ):
            self._advance(data)
            self.progress = (self.end if self.input.can_grow else self.input.raw.tell()) / size
            yield data

    def _read_document(self, head: bytes, chunks: Iterator[bytes]) -> Iterator[Batch]:
        self.format, faults = "JSON", Faults()
        rest = (chunk for part in ([head], chunks) for chunk in part)
        for table in read_document(rest, self.decoder.converter.options.encoding, faults):
            yield self._convert(table, faults, "record ")
        yield no_rows(rejections=faults.take(self._origin + "record "))

    def _read_parquet(self) -> Iterator[Batch]:
        self.format = "Parquet"
        for table, self.progress in read_parquet(self.path):  # noqa: B020
            yield self._convert(table, Faults(), "row ", whole=self.progress == 1)

    def _convert(self, table: Table, faults: Faults, unit: str, whole: bool = False) -> Batch:
        batch = self.decoder.converter.convert(table, faults, whole=whole)
        return replace(
            batch, origin=self._origin + unit, rejections=faults.take(self._origin + unit)
        )

    def _read_book(self) -> Iterator[Batch]:
        """Read the sheet that was asked for, or else the first that holds a trace."""
        from ..formats.xlsx import Workbook

        book, converter = Workbook(self.input.raw), self.decoder.converter
        names = [name for name in book.names if (self.sheet or name).lower() == name.lower()]
        failure = UsageError(f"it has no sheet {shown(self.sheet)}, only {listing(book.names)}")
        for place, name in enumerate(names):
            self.decoder = TextDecoder(converter := converter.fresh(), self._origin + "row ")
            self.decoder.cutter.encoding, held = "utf-8", []
            try:
                for text in book.text(name):
                    held += self.decoder.feed(text)
                    if converter.rows:
                        yield from held
                        held = []
                held += self.decoder.finish()
            except StreamqError as error:
                if converter.rows or isinstance(error, UnsettledDates):
                    raise
                failure = failure if place else error  # type: ignore[assignment]
                continue
            # A cover sheet may hold a date and a number or two.
            if converter.rows > 2 or (name == names[-1] and (converter.rows or not place)):
                self.format = f"sheet {shown(name)} of a workbook"
                if others := names[place + 1 :]:
                    self.notes.append(f"did not read {listing(others)}; ask for one as FILE#SHEET")
                yield from held
                return
            failure = failure if place else UsageError("no sheet holds a trace")
        raise failure

    def _feed(self, data: bytes, now: float | None) -> list[Batch]:
        self._advance(data)
        return self.decoder.feed(data, now)

    def _advance(self, data: bytes) -> None:
        self._head += data[: _HEAD - len(self._head)]
        self._tail = (self._tail + data[-_TAIL:])[-_TAIL:]
        self.end += len(data)

    def _move(self, end: int) -> None:
        self.end = end
        self._head, self._tail = _edges(self.input, end)


def holds(path: Path, mark: Mark) -> bool:
    """Say whether a file begins with the bytes that were read up to a mark."""
    try:
        source = Input(path)
        try:
            if _digest(source.read(0, min(_HEAD, mark["end"]))) != mark["head"]:
                return False
            if mark["format"] and source.read(mark["end"], 1):
                return False
            return bool(_digest(_edges(source, mark["end"])[1]) == mark["tail"])
        finally:
            source.close()
    except StreamqError:
        return False


def is_copy(path: Path, original: Cursor) -> bool:
    """Say whether a file is the start of one that is being read, as logrotate's copy is."""
    try:
        source = Input(path)
        try:
            size = source.stat().st_size
            return original.input.can_grow and _edges(source, size) == _edges(original.input, size)
        finally:
            source.close()
    except StreamqError:
        return False


def refuse_foreign(head: bytes, encoding: str | None) -> None:
    for mark, fault in _FOREIGN.items():
        if head.startswith(mark) and (mark != b"<" or head[1:2] in b"!?hH"):
            raise StreamqError(fault)
    if head[257:262] == b"ustar":
        raise StreamqError("it is a tar archive; unpack it first")
    if looks_binary(head, encoding):
        raise StreamqError("it is a binary file, and not CSV, JSON, Parquet or xlsx")


def _edges(source: Input, end: int) -> tuple[bytes, bytes]:
    return source.read(0, min(_HEAD, end)), source.read(max(0, end - _TAIL), min(_TAIL, end))


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()
