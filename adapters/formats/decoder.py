"""The text of a file to batches, with its format worked out from the first lines."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from streamq.arguments import Floats
from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch

from .cells import TIME_KINDS, cell_kind
from .convert import Converter
from .delimited import DelimitedReader
from .dialect import Dialect, sniff
from .fields import is_row, split
from .json_lines import OPENS_JSON, JsonReader
from .rows import no_rows
from .statsd import IS_STATSD, StatsdReader
from .table import Faults, Table, Types, as_array, shown
from .tc import IS_TC, TcReader
from .text import TOO_LONG, LineCutter

# The format is judged from this much text, or from less when no more is to be had.
SAMPLE = 1 << 20
_SNIFFED_LINES, _SNIFFED_BYTES = 300, 1 << 18
_EPOCH = re.compile(r"1[0-9]{9}(?:[0-9]{3}){0,3}(?:\.[0-9]+)?")
_HOLDS_TIME = re.compile(r"^\s*1[0-9]{9}|[0-9]:[0-9]{2}|[0-9]{4}-[0-9]{2}-[0-9]{2}")
_PLAIN_READERS: dict[str, Any] = {"json": JsonReader, "statsd": StatsdReader, "tc": TcReader}


class NoRows(StreamqError):
    """The text is all words, as a header with nothing under it is."""


class Reader(Protocol):
    def read(
        self, chunk: bytes, first: int, types: Types, faults: Faults
    ) -> tuple[list[Table], int]:
        """Give the tables in whole lines that start at line `first`, and the number of lines."""

    def describe(self) -> str: ...

    def to_tree(self) -> Any: ...


class TextDecoder:
    """Decodes one file. Unlike a socket's decoder, it raises `StreamqError` for a bad format.

    Attributes
    ----------
    inherited
        The names to use if this file has no header: those of the file before it.
    unended
        Whether the last line was used though it had no line ending.
    """

    def __init__(self, converter: Converter, origin: str = "line ") -> None:
        self.converter, self.origin = converter, origin
        self.cutter = LineCutter(converter.options.encoding)
        self.reader: Reader | None = None
        self.inherited: list[str] = []
        self.unended = False
        self._faults = Faults()
        self._line = 1
        self._held: list[tuple[bytes, float | None]] = []
        self._recent = b""
        # For a log with the time on a line of its own: the latest such line.
        self._stamp: str | None = None

    @property
    def offset(self) -> int:
        """The bytes that need not be read again after `to_tree`."""
        return self.cutter.offset if self.reader else 0

    def feed(self, data: bytes, now: float | None = None) -> list[Batch]:
        batches: list[Batch] = []
        for chunk in self.cutter.feed(data):
            if chunk is None:
                batches += self.flush()
                if self.reader is None:
                    raise StreamqError(f"line {self._next_line()}: {TOO_LONG}")
                self._faults.add(self._line, TOO_LONG)
                self._line += 1
            elif self.reader is None:
                self._held.append((chunk, now))
            else:
                batches += self._decode(chunk, now)
        if sum(len(chunk) for chunk, _ in self._held) >= SAMPLE:
            batches += self.flush()
            if self.reader is None:
                raise self._no_rows()
        return self._with_faults(batches)

    def flush(self, whole: bool = False) -> list[Batch]:
        """Judge the format from the lines so far, if they hold a row."""
        text = b"".join(chunk for chunk, _ in self._held)
        if self.reader is not None or (skipped := self._choose_reader(text)) is None:
            return []
        held, self._held = self._held, []
        now: float | Floats | None = held[-1][1]
        if held[0][1] != now:
            counts = [chunk.count(b"\n") for chunk, _ in held]
            now = np.repeat(np.array([time for _, time in held], float), counts)[skipped:]
        self._line += skipped
        text = text.split(b"\n", skipped)[-1]
        # Only the sample goes the slow way, which the first chunk must.
        cut = text.find(b"\n", SAMPLE) + 1 if held[0][1] == held[-1][1] and b'"' not in text else 0
        parts = [part for part in (text[:cut], text[cut:]) if part]
        whole = whole and len(parts) == 1
        return self._with_faults([b for part in parts for b in self._decode(part, now, whole)])

    def finish(self, now: float | None = None, cut: bool = False) -> list[Batch]:
        """Read a last line that has no ending. With `cut`, it is known to be incomplete."""
        last = self.cutter.finish()
        batches = self.flush(whole=True) if sum(c.count(b"\n") for c, _ in self._held) > 5 else []
        if cut or (last and self._is_cut_off(last)):
            batches += self.flush(whole=True)
            self._faults.add(self._next_line(), "the last line is cut off")
            self._line += 1
        elif last and self.reader is None:
            self._held.append((last, now))
        elif last:
            batches += self._decode(last, now)
            self.unended = isinstance(self.reader, DelimitedReader)
        batches += self.flush(whole=True)
        if self.reader is None and any(chunk.strip() for chunk, _ in self._held):
            raise self._no_rows()
        return self._with_faults(batches)

    def to_tree(self) -> dict[str, Any] | None:
        if self.reader is None:
            return None
        kinds = (kind for kind, reader in _PLAIN_READERS.items() if isinstance(self.reader, reader))
        return {
            "reader": [next(kinds, "delimited"), self.reader.to_tree()],
            "converter": self.converter.to_tree(),
            "cutter": self.cutter.to_tree(),
            "line": self._line,
            "stamp": self._stamp,
        }

    def restore(self, tree: dict[str, Any], new_file: bool = False) -> None:
        """Go on from `to_tree`, in the same file or at the start of its successor."""
        kind, saved = tree["reader"]
        if kind == "delimited":
            self.reader = DelimitedReader(Dialect(**saved))
        else:
            self.reader = reader = _PLAIN_READERS[kind]()
            reader.restore(saved)
        self.converter.restore(tree["converter"])
        self._stamp = tree["stamp"]
        if not new_file:
            self.cutter.restore(tree["cutter"])
            self._line = tree["line"]

    def _next_line(self) -> int:
        return self._line + sum(chunk.count(b"\n") for chunk, _ in self._held)

    def _no_rows(self) -> NoRows:
        text = b"".join(chunk for chunk, _ in self._held).decode().strip()
        start = f"; it starts {shown(text[:200].splitlines()[0])}" if text else ""
        return NoRows(f"there is no row with a number or a time{start}")

    def _choose_reader(self, text: bytes) -> int | None:
        """Give the number of lines that come before the rows, or None if there is no row yet."""
        start = len(text) - len(text.lstrip(b"\n"))
        end = text.find(b"\n", min(start + _SNIFFED_BYTES, len(text) - 1))
        for _ in range(3):  # A long header leaves no room for rows.
            end = max(end, text.find(b"\n", end + 1))
        lines = text[start:end].decode().split("\n")
        places = list(islice((p for p, line in enumerate(lines) if is_row(line)), _SNIFFED_LINES))
        rows = [lines[place] for place in places]
        if not rows:
            return None
        if IS_TC.search(text, start, min(end, start + 30_000)):
            self.reader = TcReader()
        elif sum(bool(re.match(OPENS_JSON, line[:200])) for line in rows) >= len(rows) / 2:
            self.reader = JsonReader()
        elif sum(bool(re.match(IS_STATSD, line[:2000])) for line in rows) > len(rows) / 2:
            self.reader = StatsdReader()
        else:
            skipped = self._choose_dialect(lines[: places[-1] + 1], rows)
            return None if skipped is None else start + skipped
        return 0

    def _choose_dialect(self, lines: list[str], rows: list[str]) -> int | None:
        if _has_stamp_lines(rows):
            self._stamp = ""
            lines, self._stamp = self._stamp_lines(lines), ""
        elif len(rows) == 1 and _is_stamp(rows[0]) and self.converter.options.follow:
            return None
        found = sniff(lines, self.converter.options, alone=False)
        if found is None:
            self._stamp = None
            return None
        dialect, skipped = found
        if not dialect.named and len(dialect.names) == len(self.inherited):
            dialect = replace(dialect, names=self.inherited, named=True)
        self.reader = DelimitedReader(dialect)
        return skipped if self._stamp is None else 0

    def _stamp_lines(self, lines: list[str]) -> list[str]:
        stamped = []
        for line in lines:
            if _is_stamp(line):
                self._stamp, line = line.strip(), ""
            stamped.append(f"{self._stamp} {line}" if is_row(line) else "")
        return stamped

    def _decode(
        self, chunk: bytes, now: float | Floats | None, whole: bool = False
    ) -> Iterator[Batch]:
        assert self.reader is not None
        if self._stamp is not None:
            chunk = ("\n".join(self._stamp_lines(chunk.decode().split("\n")[:-1])) + "\n").encode()
        first, self._recent = self._line, chunk[-2000:]
        tables, count = self.reader.read(chunk, first, self.converter.types(), self._faults)
        self._line += count
        for table in tables:
            stamps = now[as_array(table.lines) - first] if isinstance(now, np.ndarray) else now
            batch = self.converter.convert(table, self._faults, stamps, whole=whole)
            yield replace(batch, origin=self.origin)

    def _with_faults(self, batches: list[Batch]) -> list[Batch]:
        if self._faults.entries:
            batches.append(no_rows(rejections=self._faults.take(self.origin), origin=self.origin))
        return batches

    def _is_cut_off(self, last: bytes) -> bool:
        """Compare a line that has no ending with those before it."""
        if not isinstance(self.reader, DelimitedReader) or not is_row(last.decode()):
            return False
        separator = self.reader.dialect.separator
        before = [
            line for line in self._recent.decode(errors="replace").split("\n")[1:] if is_row(line)
        ]
        rows = [split(line, separator) for line in before[-30:]]
        cells = split(last.decode().rstrip("\n"), separator)
        if len(rows) < 4 or self._stamp is not None:
            return False
        if len(cells) < min(map(len, rows)) or not cells:
            return True
        shape, shapes = _shape(cells[-1]), {_shape(row[-1]) for row in rows if row and row[-1]}
        if not shape or shape in shapes or not shapes:
            return False
        if len(shapes) == 1 or shape[-1] in ".,":
            return any(other.startswith(shape) for other in shapes)
        return shape[-1] == "9" and all(other[0] == "9" and other[-1].isalpha() for other in shapes)


def _is_stamp(line: str) -> bool:
    text = line.strip()
    return bool(_EPOCH.fullmatch(text)) or cell_kind(text) in TIME_KINDS


def _has_stamp_lines(rows: list[str]) -> bool:
    """Recognise a loop that prints the time, and then one line or several with no time."""
    if len(rows) < 2 or not _is_stamp(rows[0]):
        return False
    others = [line for line in rows if not _is_stamp(line)]
    stamps = len(rows) - len(others)
    if any(_HOLDS_TIME.search(line[:200]) for line in others) or stamps > 1.25 * len(others) + 1:
        return False
    return bool(others) and (stamps > 1 or len(rows) == 2)


def _shape(cell: str) -> str:
    return re.sub("[0-9]", "9", re.sub("^[0-9]+", "9", cell))
