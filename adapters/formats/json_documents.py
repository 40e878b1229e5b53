"""JSON that is not one value a line: a long array, or anything indented.

An outermost array is read an element at a time, so it may be of any length.
"""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from streamq.errors import StreamqError

from .json_lines import OPENS_JSON
from .json_shapes import TOO_DEEP, Flattener, to_table
from .table import Faults, Table
from .text import MAX_LINE, find_encoding

# Parsed, each comma or bracket takes about 50 bytes.
MAX_VALUE, _MAX_MARKS = 64 << 20, 8_000_000
_TOO_LARGE = (
    f"one JSON value is past the limit of {MAX_VALUE >> 20} MiB or 2 million points; "
    "export a shorter range, or write an array of rows or JSON Lines"
)
_ROWS = 50_000
# Between values there may also be comments, and the fences of a block that was copied.
_BETWEEN = re.compile(r"(?:[\s,]+|(?://|#|```)[^\r\n]*)*+")
_DECODER = json.JSONDecoder()


def is_document(head: bytes, encoding: str | None) -> bool:
    """Say whether a file that starts so is JSON, but not JSON Lines."""
    encoding, mark = find_encoding(head, encoding)
    text = head[mark:].decode(encoding or "utf-8", "replace")
    text = text[_skip(text, 0) :]
    first, *others = re.split(r"[\r\n]\s*", text[: MAX_LINE + 1], maxsplit=3)
    if not re.match(OPENS_JSON, first[:200]):
        return False
    if not others or not others[0]:
        return first.startswith("[") or len(first) > MAX_LINE // 8 or not _is_value(first)
    if _is_value(first):
        return False
    # A first line that is only damaged is followed by whole objects.
    return first.startswith("[") or not all(o.startswith("{") for o in others[:2] if o)


def read_document(chunks: Iterator[bytes], encoding: str | None, faults: Faults) -> Iterator[Table]:
    """Yield tables whose lines count the records."""
    flattener, count = Flattener(), 0
    values = _Values(chunks, encoding)
    records = (record for value in values for record in flattener.records(value))
    try:
        while rows := list(islice(records, _ROWS)):
            yield to_table(rows, range(count + 1, count + len(rows) + 1))
            count += len(rows)
    except RecursionError:
        raise StreamqError(TOO_DEEP) from None
    except ValueError as error:
        raise StreamqError(str(error)) from None
    if values.cut_off:
        faults.add(count + 1, "the JSON is cut off here")


def _skip(text: str, start: int) -> int:
    between = _BETWEEN.match(text, start)
    return between.end() if between else start


def _is_value(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


class _Values:
    """The outermost values, with each outermost array's elements in its place."""

    def __init__(self, chunks: Iterator[bytes], encoding: str | None) -> None:
        self._texts = _decode(chunks, encoding)
        self._text, self._at, self._lines = "", 0, 0
        self.cut_off = False

    def __iter__(self) -> Iterator[Any]:
        inside = given = False
        while self._skip():
            if self._text[self._at] == ("]" if inside else "["):
                inside, self._at = not inside, self._at + 1
                continue
            try:
                value = self._value(inside)
            except json.JSONDecodeError as error:
                at_end = error.msg.startswith("Unterminated") or len(self._text) - error.pos < 30
                if at_end and given:
                    self.cut_off = True
                    return
                fault = "is cut off" if at_end else f"is not valid ({error.msg.lower()})"
                raise ValueError(f"the JSON {fault} at line {self._lines + error.lineno}") from None
            given = True
            yield value
        self.cut_off = inside

    def _skip(self) -> bool:
        while True:
            self._at = _skip(self._text, self._at)
            if self._at < len(self._text):
                return True
            if not self._extend():
                return False

    def _value(self, inside: bool) -> Any:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                early = len(self._text) - error.pos >= 30 and "Unterminated" not in error.msg
                if not early and self._extend():
                    continue
                raise
            # A number at the very end may go on in the next chunk.
            if not isinstance(value, int | float) or len(self._text) - end > 2:
                self._at = end
                return value
            if not self._extend():
                if inside and "]" not in self._text[end:]:
                    raise json.JSONDecodeError("Unterminated", self._text, end)
                self._at = end
                return value

    def _extend(self) -> bool:
        """Drop what has been read and add more, or say that no more is to come."""
        rest = len(self._text) - self._at
        if rest > MAX_VALUE:
            raise ValueError(_TOO_LARGE)
        # A long value is loaded at one go, lest it be parsed again for every chunk.
        wanted = MAX_VALUE - rest if rest > MAX_LINE else rest
        parts, size = [], 0
        for text in self._texts:
            parts.append(text)
            size += len(text)
            if size > wanted:
                break
        if not size:
            return False
        self._lines += self._text.count("\n", 0, self._at)
        self._text, self._at = "".join([self._text[self._at :], *parts]), 0
        if rest > MAX_LINE and sum(map(self._text.count, ",[{")) > _MAX_MARKS:
            raise ValueError(_TOO_LARGE)
        return True


def _decode(chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    head = next(chunks, b"")
    encoding, mark = find_encoding(head, encoding)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(
        "strict" if encoding is None else "replace"
    )
    chunk: bytes | None = head[mark:]
    while chunk is not None:
        try:
            yield decoder.decode(chunk)
        except UnicodeDecodeError:
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            yield decoder.decode(chunk)
        chunk = next(chunks, None)
