"""The decoders that transports use. Bad input becomes rejections, and never an exception."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamq.arguments import Floats
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from .chunk import Chunk, in_order
from .convert import MAX_KEY
from .delimited import split_lines
from .json_lines import OPENS_JSON, is_too_deep
from .lanes import Lanes
from .rows import no_rows
from .table import Faults, Indices
from .text import MAX_LINE, TOO_LONG, LineCutter, is_utf8
from .zones import find_zone

# The commonest shapes, which need no sorting out.
_NUMBERS = {
    "9": re.compile(rb"(?:[0-9]++(?:\.[0-9]++)?\n)++"),
    "9,9": re.compile(rb"(?:[0-9]++(?:\.[0-9]++)?,[0-9]++(?:\.[0-9]++)?\n)++"),
}


class StreamDecoder:
    """Decodes one peer's bytes, cut anywhere: CSV, JSON Lines or StatsD gauges.

    It holds at most one unfinished line of `MAX_LINE` bytes.

    >>> decoder = StreamDecoder(ReadOptions())
    >>> decoder.feed(b"1,12", now=0.0)
    []
    >>> decoder.feed(b"3\\n", now=0.0)[0].values
    array([123.])
    """

    def __init__(self, options: ReadOptions, origin: str = "line ") -> None:
        check_options(options)
        self._origin = origin
        self._cutter = LineCutter(options.encoding)
        self._faults = Faults()
        self._lanes = Lanes(options, self._faults)
        self._line = 1

    def feed(self, data: bytes, now: float) -> list[Batch]:
        """Give the rows of the lines that are now whole. `now` stamps those with no time."""
        return self._report(
            [b for text in self._cutter.feed(data) for b in self._decode(text, now)]
        )

    def finish(self, now: float, cut: bool = False) -> list[Batch]:
        """Read a last line that has no ending or, with `cut`, count it as bad."""
        last, batches = self._cutter.finish(), []
        if last and cut:
            self._faults.add(self._line, "the last line is cut off")
        elif last:
            batches = self._decode(last, now)
        self._lanes.finish()
        return self._report(batches)

    def _decode(self, text: bytes | None, now: float) -> list[Batch]:
        if text is None:
            self._faults.add(self._line, TOO_LONG)
            self._line += 1
            return []
        batches, count = self._lanes.decode(Chunk(text, self._line, now))
        self._line += count
        return batches

    def _report(self, batches: list[Batch]) -> list[Batch]:
        batches = [
            b if b.origin == self._origin else replace(b, origin=self._origin) for b in batches
        ]
        if self._faults.entries:
            last = batches.pop() if batches else no_rows(origin=self._origin)
            batches.append(replace(last, rejections=self._faults.take(self._origin)))
        return batches


class MessageDecoder:
    """Decodes messages that each hold one sample or many, as JSON, CSV, a number or StatsD.

    A message is read by its own contents, so its neighbours and a restart make no difference.
    """

    def __init__(self, options: ReadOptions) -> None:
        check_options(options)
        self._faults = Faults(each=True)
        self._keyed_by_field = bool(options.key)
        self._lanes = Lanes(options, self._faults)

    def decode(
        self,
        values: Sequence[bytes | None],
        keys: Sequence[bytes | None],
        times: Sequence[float] | Floats,
        offsets: Sequence[int] | Indices | None = None,
        origin: str = "offset ",
    ) -> Batch:
        """Give the rows in the order of their messages.

        `times` stamp the rows that have none. The batch's `lines` are the rows' `offsets`, which
        must rise, and by default count from 0. Each bad row has a rejection of its own.
        """
        numbers = np.arange(len(values)) if offsets is None else np.asarray(offsets, np.int64)
        text, owners, headers = self._join(values, numbers)
        batches = []
        if text:
            stamps = np.asarray(times, float)[owners]
            chunk = Chunk(text, numbers[owners], stamps, _key_column(keys, owners))
            batches = self._decode(chunk, headers)
            self._lanes.finish()
        if self._faults.entries and not self._keyed_by_field:
            self._attribute(dict(zip(numbers.tolist(), keys, strict=True)))
        batch = batches[0] if batches else no_rows()
        return replace(batch, origin=origin, rejections=self._faults.take(origin))

    def _attribute(self, keys: dict[int, bytes | None]) -> None:
        """Count a message that could not be decoded against its own key."""
        for place, (number, reason, key, count) in enumerate(self._faults.entries):
            if key is None and (own := keys[number]) and len(own) <= MAX_KEY:
                name = own.decode(errors="backslashreplace")
                self._faults.entries[place] = (number, reason, name, count)

    def _join(
        self, values: Sequence[bytes | None], numbers: Indices
    ) -> tuple[bytes, Indices, list[bytes] | None]:
        """Give the messages as lines, each line's message, and the header above each line."""
        if values and all(values) and max(map(len, values)) <= MAX_LINE:  # type: ignore[arg-type]
            text = b"\n".join([*values, b""])  # type: ignore[list-item]
            if text.count(b"\n") == len(values) and b"\r" not in text and text.isascii():
                return text, np.arange(len(values)), None
        lines: list[bytes] = []
        owners: list[int] = []
        headers: list[bytes] = []
        for place, value in enumerate(values):
            try:
                own = _lines(value)
            except ValueError as error:
                self._faults.add(numbers[place], str(error))
                continue
            titled = len(own) > 1 and not any(map(own[0].__contains__, b"0123456789"))
            lines += own
            owners += [place] * len(own)
            headers += [own[0] if titled else b""] * len(own)
        return b"\n".join([*lines, b""]), np.array(owners, np.int64), headers

    def _decode(self, chunk: Chunk, headers: list[bytes] | None) -> list[Batch]:
        text = chunk.text
        if text.startswith(b"{") and text.count(b"\n{") == text.count(b"\n") - 1:
            return in_order(self._lanes.decode(chunk)[0])
        for name, numbers in _NUMBERS.items():
            if headers is None and numbers.fullmatch(text):
                return in_order(self._lanes.decode(chunk, name)[0])
        lines = split_lines(text)
        # Lines of one shape have one dialect, whichever of them comes first.
        shape = (
            pl.col("line")
            .str.slice(0, 200)
            .str.replace_all(r"[^\s,;|]*[^\s\d,;|:.+/eETZ-][^\s,;|]*", "a")
        )
        shape = shape.str.replace_all(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", "9")
        shape = pl.when(pl.col("line").str.contains(OPENS_JSON)).then(pl.lit("{")).otherwise(shape)
        above = pl.Series([header.decode() for header in headers] if headers else [""] * len(lines))
        frame = pl.DataFrame({"line": lines, "above": above}).with_row_index()
        group = pl.when(pl.col("above") == "").then(shape).otherwise("\n" + pl.col("above"))
        groups = frame.group_by(group.alias("group"), maintain_order=True).agg("index")
        batches = []
        for name, places in zip(groups["group"], groups["index"], strict=True):
            batches += self._lanes.decode(chunk.part(lines, places.to_numpy()), name)[0]
        return in_order(batches)


def check_options(options: ReadOptions) -> None:
    """Raise `UsageError` now for an option that would otherwise fail on every row."""
    LineCutter(options.encoding)
    if options.timezone:
        find_zone(options.timezone)


def _lines(value: bytes | None) -> list[bytes]:
    if value is None:
        raise ValueError("the message has no value (a tombstone)")
    if len(value) > MAX_LINE:
        raise ValueError(TOO_LONG.replace("line", "message"))
    if not is_utf8(value):
        raise ValueError("the message is not UTF-8 text")
    lines = [line for line in value.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()]
    if not lines:
        raise ValueError("the message is empty")
    if len(lines) > 1 and lines[0].lstrip().startswith((b"{", b"[")):
        joined = b" ".join(lines)
        try:
            if not is_too_deep(joined):
                json.loads(joined)
        except ValueError:
            return lines
        return [joined]
    return lines


def _key_column(keys: Sequence[bytes | None], owners: Indices) -> NDArray[np.object_] | None:
    distinct = {key: key.decode(errors="backslashreplace") if key else None for key in set(keys)}
    if not any(distinct):
        return None
    return np.array(list(map(distinct.__getitem__, keys)), object)[owners]
