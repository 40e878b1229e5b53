"""Delimited lines to tables: polars' own parser for clean chunks, and a careful way for others."""

import re
from typing import Any

import numpy as np
import polars as pl

from . import names
from .cells import cell_kind
from .dialect import Dialect
from .fields import NOT_A_ROW, SPACED_UNIT, split
from .table import MAX_COLUMNS, Faults, Indices, Table, Types, unique_names

# A quoted cell may hold this many line breaks. Past that, the quote is taken to be a stray.
_BREAKS = 20
_NARROW = 8
_JOINT = "\x1f"
# Short rows are padded to the full width, which must not multiply a chunk's size.
_MAX_CELLS = 1 << 23


class DelimitedReader:
    """Reads chunks of whole lines. A new header among the rows renames the columns."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect

    def describe(self) -> str:
        words = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "": "one column"}
        said = words.get(self.dialect.separator, repr(self.dialect.separator))
        return f"text with {said}" + ("" if self.dialect.named else " and no header")

    def to_tree(self) -> dict[str, Any]:
        return dict(vars(self.dialect))

    def read(
        self, chunk: bytes, first: int, types: Types, faults: Faults
    ) -> tuple[list[Table], int]:
        """Give the tables in a chunk that starts at line `first`, and its number of lines."""
        if chunk.isspace():
            return [], chunk.count(b"\n")
        frame = self._read_clean(chunk, types)
        if frame is not None:
            return [self._table(frame, range(first, first + frame.height))], frame.height
        lines = split_lines(chunk)
        rows = pl.DataFrame({"text": lines, "line": np.arange(first, first + len(lines))})
        return self._read_carefully(rows, b'"' in chunk, faults), len(lines)

    def _table(self, frame: pl.DataFrame, lines: Indices | range) -> Table:
        return Table(frame, lines, self.dialect.named, separator=self.dialect.separator)

    def _read_clean(self, chunk: bytes, types: Types) -> pl.DataFrame | None:
        dialect = self.dialect
        separator, width = dialect.separator or ",", len(dialect.names)
        schema = {name: types.get(name, pl.String) for name in dialect.names}
        # A typed column makes polars fail on any title or header that comes among the rows.
        typed = [name for name, dtype in schema.items() if dtype is not pl.String]
        if not typed or dialect.merged or dialect.labels or not separator.isascii():
            return None
        if b"#" in chunk and (chunk.startswith(b"#") or b"\n#" in chunk):
            return None
        if separator == " " and (b"  " in chunk or b"\n " in chunk or chunk.startswith(b" ")):
            return None
        quoted = b'"' in chunk
        count = chunk.count(b"\n") if quoted or width > _NARROW else None
        if count is not None and count * width > len(chunk):
            return None
        try:
            frame = pl.read_csv(
                chunk,
                has_header=False,
                separator=separator,
                schema=schema,
                quote_char='"' if quoted else None,
                raise_if_empty=False,
            )
        except pl.exceptions.PolarsError:
            return None
        if count not in (None, frame.height) or not frame.height:
            return None
        # A row with no number may be a blank line or a title.
        if all(frame[name].null_count() for name in typed):
            return None
        return frame

    def _read_carefully(self, rows: pl.DataFrame, quoted: bool, faults: Faults) -> list[Table]:
        text = pl.col("text")
        rows = rows.filter(~text.str.contains(NOT_A_ROW))
        if quoted:
            rows = self._join_quoted(rows, faults)
        tables, start = [], 0
        for place in self._headers(rows["text"]):
            tables += self._split(rows[start:place], quoted, faults)
            self._rename(rows["text"][place])
            start = place + 1
        return tables + self._split(rows[start:], quoted, faults)

    def _headers(self, lines: pl.Series) -> list[int]:
        """Find the headers that differ from the one in force."""
        dialect = self.dialect
        marks = [name for name in dialect.names if names.mentions_time(name)][:1] or ["time"]
        if dialect.labels or dialect.merged:
            return []
        found, current = [], dialect.names
        word = re.escape(marks[0][:40]).replace("\\ ", " ") if marks[0].isascii() else "time"
        pattern = rf'(?i)(?:^|[,;|\s"]){word}'
        for place in lines.str.contains(pattern).arg_true().head(10_000):
            cells = split(lines[place], dialect.separator)
            timed = [cell for cell in cells if names.plain(cell) == names.plain(marks[0])]
            if not timed or not 1 < len(cells) <= MAX_COLUMNS or unique_names(cells) == current:
                continue
            if cell_kind(cells[0]) != "number" and "stamp" not in map(cell_kind, cells[:50]):
                found.append(place)
                current = unique_names(cells)
        return found

    def _rename(self, line: str) -> None:
        old = self.dialect
        spelled = {names.plain(name): name for name in old.names if names.plain(name)}
        cells = split(line, old.separator)
        renamed = unique_names(
            [c if c in old.names else spelled.get(names.plain(c), c) for c in cells]
        )
        self.dialect = Dialect(old.separator, renamed, True, preamble=[*old.preamble[-20:], line])

    def _split(self, rows: pl.DataFrame, quoted: bool, faults: Faults) -> list[Table]:
        dialect, text = self.dialect, pl.col("text")
        repeats = [line.strip() for line in dialect.preamble]
        rows = rows.filter(~text.str.strip_chars().is_in(repeats)) if repeats else rows
        if not rows.height:
            return []
        cells, lines = _cells(rows["text"], dialect.separator, quoted), rows["line"].to_numpy()
        spare = dialect.merged[1] - dialect.merged[0] - 1 if dialect.merged else 0
        width, counts = len(dialect.names) + spare, cells.list.len().to_numpy()
        bad = counts > width
        if bad.any():
            surplus = cells.list.slice(width).list.join("").str.strip_chars()
            bad &= ((surplus != "") & ~surplus.str.starts_with("#")).to_numpy()
        if dialect.separator == " " or len(lines) * width > _MAX_CELLS:
            # Between blanks, nothing shows which cell is the absent one.
            bad |= (
                counts < (width if width > 2 else 0)
                if dialect.separator == " "
                else counts < width / 2
            )
        if bad.any():
            found = counts[bad]
            faults.add_many(lines[bad], lambda i: f"it has {found[i]} fields instead of {width}")
            cells, lines = cells.filter(~bad), lines[~bad]
        if not len(lines):
            return []
        fields = [str(place) for place in range(width)]
        columns = cells.list.to_struct(fields=fields).struct.unnest().get_columns()
        if dialect.merged:
            start, end = dialect.merged
            stamp = pl.concat_str(map(pl.lit, columns[start:end]), separator=" ")
            columns[start:end] = [pl.select(stamp).to_series()]
        frame = pl.DataFrame(dict(zip(dialect.names, columns, strict=True)))
        for name, label in dialect.labels.items():
            frame = frame.with_columns(frame[name].str.strip_chars().str.strip_prefix(label))
        if lines[-1] - lines[0] == len(lines) - 1:
            return [self._table(frame, range(lines[0], lines[-1] + 1))]
        return [self._table(frame, lines)]

    def _join_quoted(self, rows: pl.DataFrame, faults: Faults) -> pl.DataFrame:
        """Join the lines of a cell that holds line breaks, and drop a line whose quote is open."""
        separator = re.escape(self.dialect.separator or "\n").replace("\\ ", r"\s")
        odd = rows["text"].str.count_matches('"', literal=True) % 2 == 1
        if not odd.any():
            return rows
        opens = rows["text"].str.contains(rf'(?:^|{separator})\s*"(?:[^"]|"")*$').to_numpy()
        closes = rows["text"].str.contains(rf'^(?:[^"]|"")*"\s*(?:$|{separator})').to_numpy()
        texts, keep, places = (
            rows["text"].to_list(),
            np.ones(rows.height, bool),
            odd.arg_true().to_list(),
        )
        unclosed = []
        for place, end in zip(places, [*places[1:], None], strict=True):
            if not keep[place] or not opens[place]:
                continue
            if end is not None and end - place <= _BREAKS and closes[end]:
                texts[place] = " ".join(texts[place : end + 1])
                keep[place + 1 : end + 1] = False
            else:
                keep[place] = False
                unclosed.append(rows["line"][place])
        faults.add_many(unclosed, lambda _: "a quote is not closed")
        return rows.with_columns(text=pl.Series(texts)).filter(keep)


def split_lines(chunk: bytes) -> pl.Series:
    return pl.Series([chunk[:-1].decode()]).str.split("\n")[0]  # type: ignore[no-any-return]


def _cells(lines: pl.Series, separator: str, quoted: bool) -> pl.Series:
    """Split lines into lists. Only those that have separators within quotes go one by one."""
    if not separator:
        return lines.str.strip_chars(' \t"').str.split("\n")
    plain = lines
    if separator == " ":
        plain = lines.str.replace_all(SPACED_UNIT, "${1}${2}").str.strip_chars()
        plain = plain.str.replace_all(r"\s+", " ")
    if not quoted:
        return plain.str.split(separator)
    mark = rf"\x{{{ord(separator):x}}}"
    cell = rf'(?:"[^"{mark}]*"|[^"{mark}]*)'
    hard = (~plain.str.contains(rf"^{cell}(?:{mark}{cell})*$")).arg_true()
    plain = plain.str.replace_all('"', "", literal=True).str.replace_all(
        separator, _JOINT, literal=True
    )
    if len(hard):
        plain = plain.scatter(hard, [_JOINT.join(split(line, separator)) for line in lines[hard]])
    return plain.str.split(_JOINT)
