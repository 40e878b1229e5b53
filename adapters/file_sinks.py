"""``--to FILE``: records added to the end of a JSON Lines or CSV file."""

import json
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.protocols import Record, Sink

# Names that promise a format which is not written here.
_OTHER_FORMATS = {".gz", ".zst", ".parquet", ".xlsx", ".tsv", ".html"}
# A spreadsheet runs a cell that starts so as a formula, even a quoted one.
_FORMULA = re.compile(r"[\s\x00]*[=+\-@＝＋－＠]|[\t\r\n]")
_PLAIN = re.compile(r"[\w.@/-]*")
_ESTIMATE_PARTS = ("low", "high", "status", "reason")
_LONGEST_HEADER = 65_536


def open_sink(url: str) -> Sink:
    """Open a path that ends in ``.csv`` as CSV, and any other as JSON Lines."""
    if url == "-":
        raise UsageError("--to takes a file or a URL; --json prints records on standard output")
    path = Path(url.removeprefix("file://"))
    if path.suffix.lower() in _OTHER_FORMATS:
        raise UsageError(f"--to writes .jsonl and .csv files, not {path.suffix}")
    return CsvSink(path) if path.suffix.lower() == ".csv" else JsonLinesSink(path)


class _LineFile:
    """A file that only grows, by whole lines. If it is moved away, a new one is begun."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._failures():
            self._file = path.open("ab", buffering=0)
            self._regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
            if self._size() and self._last_byte() != b"\n":
                self._file.write(b"\n")

    def close(self) -> None:
        self._file.close()

    def _append(self, lines: Sequence[str]) -> None:
        data = memoryview("".join(line + "\n" for line in lines).encode(errors="backslashreplace"))
        size = self._size()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            with suppress(OSError):
                self._file.truncate(size)
            raise

    def _follow_rotation(self) -> None:
        if not self._regular:
            return
        with suppress(FileNotFoundError):
            if os.path.samestat(self._path.stat(), os.fstat(self._file.fileno())):
                return
        self._file.close()
        self._file = self._path.open("ab", buffering=0)

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size if self._regular else 0

    def _last_byte(self) -> bytes:
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read(1)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StreamqError(f"cannot write to {self._path}: {error.strerror}") from None


class JsonLinesSink(_LineFile):
    """One record a line, as ``--json`` prints them."""

    def write(self, records: Sequence[Record]) -> None:
        with self._failures():
            self._follow_rotation()
            self._append([json.dumps(record, allow_nan=False) for record in records])


class CsvSink(_LineFile):
    """One row a record, or a row for each node. An estimate takes five columns."""

    _header: str | None = None

    def write(self, records: Sequence[Record]) -> None:
        rows = [row for record in records for row in _rows(record)]
        if not rows:
            return
        header = ",".join(map(_cell, rows[0]))
        lines = [",".join(map(_cell, row.values())) for row in rows]
        with self._failures():
            self._follow_rotation()
            if self._regular:
                self._header = self._first_line() if self._size() else None
            if self._header not in (None, header):
                raise StreamqError(
                    f"cannot add to {self._path}: its columns are not those of these records"
                )
            self._append(lines if self._header else [header, *lines])
            self._header = header

    def _first_line(self) -> str:
        with self._path.open("rb") as file:
            return file.readline(_LONGEST_HEADER).decode(errors="replace").rstrip("\r\n")


def _rows(record: Record) -> Iterator[Record]:
    """Flatten a record, into the same columns for every record of a job."""
    shared = {name: value for name, value in record.items() if name not in ("nodes", "evicted")}
    for node in record.get("nodes") or [{}]:
        row: Record = {}
        for name, value in (shared | node).items():
            if name == "phi":
                for estimate in value:
                    row |= _estimate(f"phi_{estimate['alpha']!r}", estimate)
            elif name == "checks":
                row["failed_checks"] = "; ".join(c["name"] for c in value if c["passed"] is False)
            elif isinstance(value, dict) or name == "routing":
                row |= _estimate(name, value or {})
            else:
                row[name] = value
        yield row | {"evicted": record.get("evicted", False)}


def _estimate(name: str, estimate: Record) -> Record:
    parts = {f"{name}_{part}": estimate.get(part) for part in _ESTIMATE_PARTS}
    return {name: estimate.get("value"), **parts}


def _cell(value: Any) -> str:
    if value is None or value == []:
        return ""
    if isinstance(value, int | float):
        return json.dumps(value, allow_nan=False)
    text = value if isinstance(value, str) else json.dumps(value, allow_nan=False)
    if _FORMULA.match(text):
        text = "'" + text
    return text if _PLAIN.fullmatch(text) else '"' + text.replace('"', '""') + '"'
