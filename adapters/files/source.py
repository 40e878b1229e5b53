"""The ``file`` source."""

import io
import os
import stat
import sys
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from shutil import copyfileobj
from typing import Any

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions, Source

from ..formats.stream import check_options
from .follow import Tail
from .paths import Patterns
from .pipe import Pipe
from .replay import replay
from .shelf import Shelf

_STDIN = "standard input"


def open_source(url: str, options: ReadOptions) -> Source:
    """Open a path, a glob, a folder, or ``-`` for standard input. Line breaks part several."""
    check_options(options)
    if url == "-":
        return _Piped(None, options)
    patterns = Patterns(url)
    files = patterns.files(required=not options.follow)
    if len(files) == 1 and not files[0].is_file():
        return _Piped(files[0], options)
    for path in files:
        if not path.is_file():
            raise StreamqError(f"{path}: a pipe or a device can only be read on its own")
    return _Files(patterns, options)


class _Files:
    def __init__(self, patterns: Patterns, options: ReadOptions) -> None:
        self._patterns, self._options = patterns, options
        self.live = options.follow
        self.identity = "file:" + " ".join(str(Path(p).absolute()) for p in patterns.patterns)

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        shelf = Shelf(self._patterns, None, position)
        position = yield from replay(shelf, self._options, position)
        if self.live:
            yield from Tail(shelf, self._options, position).batches()


class _Piped:
    """What a pipe carries is new on every run, so it has no position."""

    def __init__(self, path: Path | None, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._name = _STDIN if path is None else str(path)
        self.live = options.follow
        self.identity = "pipe"

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        if self._path is not None:
            try:
                descriptor = os.open(self._path, os.O_RDONLY)
            except OSError as error:
                raise StreamqError(f"{self._name}: {error.strerror}") from None
            try:
                yield from self._read(descriptor)
            finally:
                os.close(descriptor)
            return
        if sys.stdin is None:
            raise StreamqError(f"{_STDIN} is closed")
        try:
            descriptor = sys.stdin.fileno()
        except io.UnsupportedOperation:  # A notebook or a test runner has replaced it.
            with tempfile.NamedTemporaryFile(prefix="streamq-") as copy:
                copyfileobj(sys.stdin.buffer, copy)
                copy.flush()
                yield from self._replay(Path(copy.name))
            return
        yield from self._read(descriptor)

    def _read(self, descriptor: int) -> Iterator[Batch]:
        alias = Path(f"/proc/self/fd/{descriptor}")
        regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
        if regular and alias.exists() and os.lseek(descriptor, 0, os.SEEK_CUR) == 0:
            return self._replay(alias)
        return Pipe(descriptor, self._name, self._options, self._replay, self._go_live).batches()

    def _go_live(self) -> None:
        self.live = True

    def _replay(self, path: Path) -> Iterator[Batch]:
        shelf = Shelf(Patterns(str(path)), self._name, None)
        for batch in replay(shelf, replace(self._options, follow=False), None):
            yield replace(batch, position=None)
