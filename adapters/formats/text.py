"""Bytes, cut anywhere and in any encoding, to whole lines of UTF-8 that end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamq.errors import UsageError

MAX_LINE = 1 << 20
TOO_LONG = f"the line is longer than the limit of {MAX_LINE >> 20} MiB"

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_UNMARKED = {
    re.compile(rb"[^\0]\0[^\0]\0"): "utf-16-le",
    re.compile(rb"\0[^\0]\0[^\0]"): "utf-16-be",
}
# Bytes that are not UTF-8, as "surrogateescape" leaves them, to Windows-1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROL = bytes(set(range(32)) - set(b"\a\b\t\n\r\f\x1a\x1b\0"))
# Random bytes are one tenth control characters, and text has next to none.
_BINARY_SHARE = 0.03
# What a crash or a truncation leaves at the start of a line, and marks from joined files.
_DEBRIS = re.compile(rb"^(?:\0|\x1a|\xef\xbb\xbf)+", re.MULTILINE)


def check_encoding(name: str | None) -> str | None:
    """Give the codec's own name."""
    if name is None:
        return None
    try:
        b"\n\n\n\n".decode(name, "replace")
        return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise UsageError(f"--encoding {name!r} is not known; try cp1250 or shift_jis") from None


def find_encoding(head: bytes, given: str | None) -> tuple[str | None, int]:
    """Give the encoding (None for UTF-8 or else a code page) and the length of its mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    if given not in (None, "utf-16", "utf-32"):
        return given, 0
    for pattern, encoding in _UNMARKED.items():
        if pattern.match(head):
            return encoding, 0
    return given and f"{given}-le", 0


def looks_binary(head: bytes, given: str | None) -> bool:
    encoding, mark = find_encoding(head, given)
    sample = head[mark:].lstrip(b"\0")[:8192]
    if encoding and encoding.startswith(("utf-16", "utf-32")):
        return head[mark:8192].decode(encoding, "replace").count("\ufffd") > 8
    controls = len(sample) - len(sample.translate(None, _CONTROL))
    if b"\0" not in sample and is_utf8(sample[: sample.rfind(b"\n") + 1] or b"\xff"):
        return controls > len(sample) / 3
    return controls + min(sample.count(b"\0"), 100) > _BINARY_SHARE * len(sample) + 1


class LineCutter:
    """Holds at most one unfinished line. A line past `MAX_LINE` comes out as None.

    Attributes
    ----------
    offset
        How many of the bytes fed are accounted for by the lines given out.
    legacy
        Whether some text was not UTF-8 and was read as Windows-1252.
    """

    def __init__(self, encoding: str | None = None) -> None:
        self.encoding = check_encoding(encoding)
        self.offset = 0
        self.legacy = False
        self._started = self._dropping = self._after_return = False
        self._pending = bytearray()

    @property
    def has_rest(self) -> bool:
        return bool(self._pending)

    def feed(self, data: bytes) -> Iterator[bytes | None]:
        if not self._started:
            data, self._pending = bytes(self._pending) + data, bytearray()
            if len(data) < 4 and (b"\n" not in data[1:] or b"\0" in data or data[0] > 127):
                self._pending += data
                return
            data = self._start(data)
        feed, back = self._ends()
        if len(feed) > 1:
            # The bytes of one character may be split between the pending ones and the new.
            whole = len(self._pending) - len(self._pending) % len(feed)
            data = bytes(self._pending[whole:]) + data
            del self._pending[whole:]
        elif data.startswith(b"\0") and not self._pending:
            self.offset += len(data) - len(data := data.lstrip(b"\0"))
        last = _last(data, feed, 0)
        cut = max(last, _last(data, back, last))
        if cut:
            lines = b"".join([self._pending, memoryview(data)[:cut]])
            self._pending = bytearray()
            self.offset += len(lines)
            yield from self._split(self._plain(lines))
        self._pending += memoryview(data)[cut:]
        if self._dropping or len(self._pending) > MAX_LINE * len(feed):
            whole = len(self._pending) - len(self._pending) % len(feed)
            self.offset += whole
            del self._pending[:whole]
            self._after_return = False
            if not self._dropping:
                self._dropping = True
                yield None

    def finish(self) -> bytes:
        """Give a last line that has no ending, with one added, or nothing."""
        rest, self._pending = bytes(self._pending), bytearray()
        if not self._started and rest:
            rest = self._start(rest)
        self.offset += len(rest)
        line = b"" if self._dropping else self._plain(rest).rstrip(b"\0\x1a")
        return line + b"\n" if line.strip() else b""

    def to_tree(self) -> list[Any]:
        return [self.encoding, self.offset, self._started, self._dropping, self._after_return]

    def restore(self, tree: list[Any]) -> None:
        self.encoding, self.offset, self._started, self._dropping, self._after_return = tree

    def _start(self, head: bytes) -> bytes:
        self.encoding, mark = find_encoding(head, self.encoding)
        self._started = True
        self.offset += mark
        return head[mark:]

    def _ends(self) -> tuple[bytes, bytes]:
        if self.encoding is None:
            return b"\n", b"\r"
        return "\n".encode(self.encoding), "\r".encode(self.encoding)

    def _plain(self, lines: bytes) -> bytes:
        if self.encoding not in (None, "utf-8"):
            lines = lines.decode(str(self.encoding), "replace").encode(errors="replace")
        plain = lines.isascii()
        if not plain and not is_utf8(lines):
            lines = b"".join(map(self._recode, lines.splitlines(keepends=True)))
        if self._after_return:
            lines = lines.removeprefix(b"\n")
        self._after_return = lines.endswith(b"\r")
        if b"\r" in lines:
            lines = _line_feeds(lines)
        if b"\0" in lines or b"\x1a" in lines or (not plain and codecs.BOM_UTF8 in lines):
            lines = _DEBRIS.sub(b"", lines)
        return lines

    def _recode(self, line: bytes) -> bytes:
        if is_utf8(line):
            return line
        self.legacy = True
        return line.decode(errors="surrogateescape").translate(_LEGACY).encode()

    def _split(self, lines: bytes) -> Iterator[bytes | None]:
        start = 0
        if self._dropping:
            start, self._dropping = lines.find(b"\n") + 1, False
        reached = start
        while len(lines) - reached > MAX_LINE:
            end = lines.rfind(b"\n", reached, reached + MAX_LINE + 1)
            if end < 0:
                if reached > start:
                    yield lines[start:reached]
                yield None
                end = lines.index(b"\n", reached)
                start = end + 1
            reached = end + 1
        if start < len(lines):
            yield lines[start:]


def _line_feeds(lines: bytes) -> bytes:
    codes = np.frombuffer(lines, np.uint8)
    returns = codes == ord("\r")
    # Deleting a byte everywhere is several times as fast as replacing a pair.
    if not returns[-1] and not (returns[:-1] & (codes[1:] != ord("\n"))).any():
        return lines.replace(b"\r", b"")
    return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _last(data: bytes, ending: bytes, start: int) -> int:
    """Give the place just past the last line ending that lies on a character's boundary, or 0."""
    end = len(data)
    while (found := data.rfind(ending, start, end)) >= 0:
        if found % len(ending) == 0:
            return found + len(ending)
        end = found + len(ending) - 1
    return 0
