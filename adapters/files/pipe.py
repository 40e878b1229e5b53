"""Standard input and named pipes.

A pipe that ends promptly is read as the file that it carried, in any format and any order. One
that pauses, or goes on for long, is decoded as it comes.
"""

import os
import select
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..formats.convert import Converter
from ..formats.decoder import TextDecoder
from ..formats.json_documents import is_document
from ..formats.rows import no_rows
from .cursor import CHUNK, refuse_foreign
from .description import Tally, describe
from .opening import compression_of

# After this many seconds of waiting in all, or this many bytes, a pipe is taken to be a stream.
PATIENCE, GATHERED = 1.5, 64 << 20
_HEARTBEAT = 0.25


class Pipe:
    """`replay` reads a file, and `on_live` is told when the pipe turns out to be a live one."""

    def __init__(
        self,
        descriptor: int,
        name: str,
        options: ReadOptions,
        replay: Callable[[Path], Iterator[Batch]],
        on_live: Callable[[], None],
    ) -> None:
        self._descriptor, self._name, self._options = descriptor, name, options
        self._replay, self._on_live = replay, on_live
        self._ended = False
        self._waited = 0.0

    def batches(self) -> Iterator[Batch]:
        pieces = yield from self._gather()
        head = b"".join(data for data, _ in pieces[:4096])[:CHUNK]
        packed = compression_of(head) or head.startswith(b"PAR1")
        unfinished = (
            not self._ended and b"\n" not in head.strip() and head.lstrip().startswith(b"{")
        )
        if self._ended or packed or (is_document(head, self._options.encoding) and not unfinished):
            yield from self._as_file(pieces)
            return
        try:
            refuse_foreign(head, self._options.encoding)
            if len(head) == CHUNK and not head.strip(b"\0"):
                raise StreamqError("it holds only NUL bytes")
            yield from self._as_stream(pieces)
        except StreamqError as error:
            error.args = (f"{self._name}: {error}",)
            raise

    def _read(self) -> bytes:
        """Give what has come, up to a chunk, after waiting a heartbeat at most."""
        parts: list[bytes] = []
        size, began = 0, time.monotonic()
        try:
            while size < CHUNK and time.monotonic() - began < _HEARTBEAT:
                asked = time.monotonic()
                ready = select.select([self._descriptor], [], [], 0.002 if size else _HEARTBEAT)[0]
                self._waited += time.monotonic() - asked
                if not ready:
                    break
                parts.append(os.read(self._descriptor, CHUNK - size))
                size += len(parts[-1])
                if not parts[-1]:
                    self._ended = True
                    break
        except OSError as error:
            raise StreamqError(f"{self._name}: {error.strerror}") from None
        return b"".join(parts)

    def _gather(self) -> Generator[Batch, None, list[tuple[bytes, float]]]:
        pieces: list[tuple[bytes, float]] = []
        size, patience = 0, 0.0 if self._options.follow else PATIENCE
        while not self._ended and size < GATHERED and (not pieces or self._waited < patience):
            if data := self._read():
                self._waited = self._waited if pieces else 0.0
                pieces.append((data, time.time()))
                size += len(data)
            elif not pieces and not self._ended:
                yield no_rows()
        return pieces

    def _as_file(self, pieces: list[tuple[bytes, float]]) -> Iterator[Batch]:
        with tempfile.TemporaryDirectory(prefix="streamq-") as folder:
            path = Path(folder, "input")
            try:
                with path.open("wb") as file:
                    while pieces:
                        file.write(pieces.pop(0)[0])
                    while not self._ended:
                        file.write(self._read())
                        yield no_rows()
            except OSError as error:
                raise StreamqError(
                    f"cannot keep {self._name} in {folder}: {error.strerror}"
                ) from None
            yield from self._replay(path)

    def _as_stream(self, pieces: list[tuple[bytes, float]]) -> Iterator[Batch]:
        live = sum(len(data) for data, _ in pieces) < GATHERED
        if live:
            self._on_live()
        decoder, tally, described = TextDecoder(Converter(self._options)), Tally(), False
        for batch in self._decode(decoder, pieces, live):
            tally.add(batch)
            if live and tally.values and not described:
                describe(self._name, "", [decoder], tally, ["following"])
                described = True
            yield batch
        if not tally.values:
            raise StreamqError("no row could be used")
        if not described:
            describe(self._name, "", [decoder], tally)

    def _decode(
        self, decoder: TextDecoder, pieces: list[tuple[bytes, float]], live: bool
    ) -> Iterator[Batch]:
        while pieces:
            data, arrived = pieces.pop(0)
            yield from decoder.feed(data, arrived if live else None)
        while not self._ended:
            yield from decoder.flush()
            data = self._read()
            yield from decoder.feed(data, time.time() if live else None) or [no_rows()]
        yield from decoder.finish(time.time() if live else None)
