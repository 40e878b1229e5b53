"""The first lines of a text, as they look when split by one separator."""

import re
from collections import Counter

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions

from . import names
from .cells import TIME_KINDS, cell_kind
from .fields import merge, split
from .numbers import unit_scale
from .table import shown

LABEL = re.compile(r"([A-Za-z_][\w.]{0,40})=")
# `date` writes at most this many words, and a stamp starts within the first few columns.
_LONGEST_STAMP, _FIRST_COLUMNS = 7, 4
_JUDGED_CELLS = 4000


def _kind(cell: str) -> str:
    label = LABEL.match(cell)
    return cell_kind(cell[label.end() :] if label else cell)


def _is_value(cell: str) -> bool:
    return _kind(cell) not in ("text", "missing")


def _filled(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


class Trial:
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

    def has_words(self) -> bool:
        return not self.merged and any(_kind(cells[-1]) == "text" for cells in self.typical)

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
