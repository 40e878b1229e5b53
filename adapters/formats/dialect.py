"""How a delimited text is laid out: its separator, its header, and where the rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.protocols import ReadOptions

from . import names
from .cells import TIME_KINDS, cell_kind
from .numbers import unit_scale
from .table import MAX_COLUMNS, placeholder, shown, unique_names

# In order of preference. A space stands for any run of blanks, and "" for a single column.
_SEPARATORS = ("\t", ";", "|", ",", " ", "")
# These patterns are run by `re` on single lines and by polars on columns.
# Comments (which #N/A and #REF! are not), rows of empty cells, and rules under a header.
NOT_A_ROW = (
    r"""^\s*(?:"?#(?:$|[^A-Z]|[A-Z][^A-Z/]|[A-Z]+(?:$|[^A-Z/!?]))|//|```|[\s,;|"]*$"""
    r"""|[\s|+:]*[-=]{3}[-=\s|+:]*$|"?(?i:sep)=.?"?[,;\s]*$)"""
)
# Between blanks, a unit is no column of its own.
SPACED_UNIT = r"([0-9]) ((?:[kKMGTP]i?)?B|[kKMG]|[mµn]?s|Mil|Bil|%)(\s|$)"

_NOT_A_ROW, _SPACED_UNIT = re.compile(NOT_A_ROW), re.compile(SPACED_UNIT)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_BLANK_FIELD = re.compile(r'"([^"]*)"|(\S+)')
_LABEL = re.compile(r"([A-Za-z_][\w.]{0,40})=")
# `date` writes at most this many words, and a stamp starts within the first few columns.
_LONGEST_STAMP, _FIRST_COLUMNS = 7, 4
_JUDGED_CELLS = 4000


@dataclass
class Dialect:
    """The layout of the lines.

    Attributes
    ----------
    merged
        The range of fields that together are one time stamp, such as ``Mon Dec 21 10:00:00``.
    labels
        For cells like ``depth=5``, what to take off the front of each column.
    preamble
        Titles and headers, which are passed over when they come again.
    """

    separator: str
    names: list[str]
    named: bool
    merged: list[int] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    preamble: list[str] = field(default_factory=list)


def is_row(line: str) -> bool:
    if len(line) > 200:  # On a long run of blanks, the pattern would take quadratic time.
        line = line.strip(' \t,;|"')[:200]
    return not _NOT_A_ROW.match(line)


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == " ":
        return [a or b for a, b in _BLANK_FIELD.findall(_SPACED_UNIT.sub(r"\1\2\3", line))]
    if not separator:
        return [line.strip().strip('"').strip()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def merge(cells: list[str], merged: list[int]) -> list[str]:
    if not merged:
        return cells
    start, end = merged
    return [*cells[:start], " ".join(cells[start:end]), *cells[end:]]


def sniff(lines: list[str], options: ReadOptions, alone: bool) -> tuple[Dialect, int] | None:
    """Give the dialect and the place of the first line past the header, or None if no row came.

    With `alone`, a line is a header only if it holds a familiar name, lest a bad row pass for one.
    """
    places = [place for place, line in enumerate(lines) if is_row(line)]
    declared = [m[1] for line in lines[:3] if (m := _DECLARED.fullmatch(line)) and m[1] != '"']
    trials = [_Trial(lines, places, s) for s in declared[:1] or _SEPARATORS]
    best = max(trial.score for trial in trials)
    if not best:
        return None
    trial = next(trial for trial in trials if trial.score >= 0.8 * best)
    first = trial.first_row()
    header = trial.header(first, options, alone)
    if header is None and trial.separator == "," and trials[-1].score >= trial.score:
        trial = _one_column(trial, trials[-1], first, options)
        header = trial.header(first := trial.first_row(), options, alone)
    if trial.width > MAX_COLUMNS or (header and len(header[1]) > MAX_COLUMNS):
        raise StreamqError(f"a row has more than the limit of {MAX_COLUMNS:,} columns")
    preamble = [lines[place] for place in places if place < first][-20:]
    if header is not None:
        place, cells = header
        # Past the header, a line with no digit gives units or more names. Others are bad rows.
        bad = (p for p in places if place < p < first and (alone or trial.is_bad_row(p)))
        start = next(bad, first)
        preamble = [lines[p] for p in places if p < start][-20:]
        return Dialect(
            trial.separator, unique_names(cells), True, trial.merged, {}, preamble
        ), start
    bad = (p for p in places if p < first and (alone or lines[p].lstrip()[:1].isdigit()))
    start = next(bad, first)
    found = [_LABEL.match(cell) for cell in trial.rows[first]]
    found += [None] * (trial.width - len(found))
    columns = unique_names([m[1] if m else placeholder(p) for p, m in enumerate(found)])
    labels = {name: m[0] for name, m in zip(columns, found, strict=True) if m}
    preamble = [lines[p] for p in places if p < start][-20:]
    return Dialect(trial.separator, columns, bool(labels), trial.merged, labels, preamble), start


def _one_column(pairs: "_Trial", single: "_Trial", first: int, options: ReadOptions) -> "_Trial":
    """Decide whether ``1,5`` is a time and a level, or one number."""
    above = [pairs.lines[place] for place in pairs.places if place < first]
    if above and "," not in above[-1] and names.leaf(above[-1]) in names.LEVEL + names.BACKLOG:
        return single
    if options.step is None or options.kind != "levels" or options.decimal == ".":
        return pairs
    if above or options.decimal == ",":
        return single
    raise UsageError(
        f"{shown(pairs.lines[first])} could be one number or two columns; "
        "give --decimal , for one or --decimal . for two"
    )


def _kind(cell: str) -> str:
    label = _LABEL.match(cell)
    return cell_kind(cell[label.end() :] if label else cell)


def _is_value(cell: str) -> bool:
    return _kind(cell) not in ("text", "missing")


def _filled(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


class _Trial:
    """The first lines, split by one separator. Its score is the digits that then make sense."""

    def __init__(self, lines: list[str], places: list[int], separator: str) -> None:
        self.lines, self.places, self.separator = lines, places, separator
        self.rows: dict[int, list[str]] = {}
        self.merged: list[int] = []
        self.score = self.width = 0
        blank = separator in (" ", "")
        if not blank and not any(separator in lines[place] for place in places):
            return
        self.raw = {place: split(lines[place], separator) for place in places}
        weights: Counter[int] = Counter()
        for cells in self.raw.values():
            weights[len(cells)] += any(map(_is_value, cells[:50]))
        if separator:
            del weights[1]
        if not weights.total():
            return
        usual = max(weights, key=lambda width: (weights[width], width))
        typical = [cells for cells in self.raw.values() if len(cells) == usual]
        self.merged = _find_stamp(typical[-9:]) if separator in (" ", ",") else []
        self.rows = {place: merge(cells, self.merged) for place, cells in self.raw.items()}
        self.typical = [merge(cells, self.merged) for cells in typical]
        common = [width for width, count in weights.items() if count > weights.total() / 5]
        self.width = max(common, default=usual) - usual + len(self.typical[0])
        for cells in self.rows.values():
            if len(cells) > 1 or not separator or self.merged:
                judged = cells[: max(4, _JUDGED_CELLS // len(places))]
                self.score += sum(sum(map(str.isalnum, c)) for c in judged if _is_value(c))

    def first_row(self) -> int:
        """Find the first line whose leading value is of the kind that the rest have there."""
        sample = self.typical[-30:]
        width = min(len(sample[0]), 50)
        counts = [Counter(_kind(cells[column]) for cells in sample) for column in range(width)]
        values = [n.total() - n["text"] - n["missing"] for n in counts]
        times = [sum(n[kind] for kind in TIME_KINDS) for n in counts]
        valued = [c for c in range(width) if values[c] > max(values) / 2]
        # A time tells best, because a header's other names may be numbers.
        lead = next((c for c in valued if times[c] > values[c] / 2), valued[0] if valued else 0)
        timed = times[lead] > values[lead] / 2
        later = [c for c in valued if c != lead]
        for place, cells in self.rows.items():
            if len(cells) <= lead or not _is_value(cells[lead]):
                continue
            if timed == (_kind(cells[lead]) == "number"):
                continue
            # A line of settings may hold a date, and a header may hold a number.
            if len(cells) >= min(2, width) and not (
                later and all(self._is_word(cells, c) for c in later)
            ):
                return place
        return next(p for p, cells in self.rows.items() if any(map(_is_value, cells[:50])))

    def _is_word(self, cells: list[str], column: int) -> bool:
        return column >= len(cells) or _kind(cells[column]) == "text"

    def is_bad_row(self, place: int) -> bool:
        """Say whether a line under the header is neither more names nor their units."""
        cells = self.rows[place][:50]
        if any(map(_is_value, cells)):
            return True
        if len(cells) > 1 and any(unit_scale(cell.strip("[]()-")) for cell in cells):
            return False
        return not any(map(names.is_known, cells + split(self.lines[place], ",")[:1]))

    def header(self, first: int, options: ReadOptions, alone: bool) -> tuple[int, list[str]] | None:
        """Choose among the lines above the first row, commented ones included."""
        given = {
            names.plain(n) for n in (options.time, options.value, options.key, options.event) if n
        }
        needed = Counter(map(_filled, self.typical)).most_common(1)[0][0]
        found, narrow = [], None
        for place in range(first):
            line = self.lines[place]
            commented = place not in self.rows
            cells = self._names(line.lstrip("#/% \t") if commented or line[:1] == "%" else line)
            if not cells or line.startswith(("#group", "#datatype", "#default")):
                continue
            familiar = sum(names.is_known(c) or names.plain(c) in given for c in cells[:50])
            familiar += sum(names.is_departure(cell) is not None for cell in cells[:50]) > 1
            if cells[0][:1].isdigit() and _is_value(cells[0]):
                continue
            if len(cells) < needed or (self.separator in (" ", "") and len(cells) != self.width):
                if familiar and len(cells) > 1 and not commented and self.separator != " ":
                    narrow = place, cells
            elif familiar or not (alone or commented):
                # A row of units under the names has fewer words, and a title has one.
                words = len({cell for cell in cells if len(cell) > 1}) if familiar else 0
                rank = (
                    bool(familiar),
                    not commented,
                    len(cells) - cells.count("") > 1,
                    words,
                    familiar,
                    place,
                )
                found.append((rank, place, cells))
        if found:
            return max(found)[1:]
        return narrow and self._too_narrow(*narrow, first)

    def _names(self, line: str) -> list[str]:
        cells = split(line, self.separator)
        if self.separator == " " and len(cells) != self.width:
            aligned = re.split(r"\s{2,}|\t", line.strip())
            if len(aligned) == self.width:
                return aligned
        if self.merged and len(cells) == self.width + self.merged[1] - self.merged[0] - 1:
            cells = merge(cells, self.merged)
            cells[self.merged[0]] = cells[self.merged[0]].strip()
        if self.separator == "" and len(cells[0].split()) > 4:
            return []
        return cells[: max(_filled(cells), min(len(cells), self.width))] if any(cells) else []

    def _too_narrow(self, place: int, cells: list[str], first: int) -> tuple[int, list[str]]:
        # R names no column for its row numbers, which it quotes.
        if len(cells) == self.width - 1 and re.match('"1"[,;\t]', self.lines[first]):
            return place, ["", *cells]
        raise StreamqError(
            f"the header names {len(cells)} columns, but rows such as {shown(self.lines[first])} "
            f"have {self.width}; if numbers hold commas, quote them or export with semicolons"
        )


def _find_stamp(rows: list[list[str]]) -> list[int]:
    """Find the longest run of fields that most rows fill with one time stamp."""
    width = len(rows[0])
    for length in range(min(width, _LONGEST_STAMP), 1, -1):
        for start in range(min(width - length + 1, _FIRST_COLUMNS)):
            runs = [cells[start : start + length] for cells in rows]
            stamps = sum(all(run) and cell_kind(" ".join(run)) in TIME_KINDS for run in runs)
            if stamps > 0.6 * len(rows) or stamps == len(rows) - 1 > 0:
                return [start, start + length]
    return []
