"""What every format is read into: named columns, and the rows that could not be read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamq.pipeline.batch import Rejection

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Lines = Indices | range
# The columns that a reader may parse as numbers at once. The rest stay text.
Types = dict[str, type[pl.DataType]]

# As many as the runner has keys by default.
MAX_COLUMNS = 20_000
# Bad rows of one kind in one chunk that are reported one by one. The rest share an entry.
_LISTED = 20
_SHOWN = 60


@dataclass(frozen=True, slots=True)
class Table:
    """Rows of one set of columns.

    Attributes
    ----------
    lines
        Each row's line number, or its number in a file that has no lines.
    named
        Whether the source named the columns. If not, they are "column 1" and so on.
    loose
        Whether each row names its own fields, as in JSON, so that any may be absent.
    separator
        The delimiter of the text, which bears on what a comma in a number means.
    """

    frame: pl.DataFrame
    lines: Lines
    named: bool = True
    loose: bool = False
    separator: str = ","

    def column(self, name: str) -> pl.Series:
        if name in self.frame:
            return self.frame[name]
        return pl.repeat(None, self.frame.height, dtype=pl.String, eager=True)


class Faults:
    """Bad rows, gathered by line number. Unless `each` is wanted, many may share an entry."""

    def __init__(self, each: bool = False) -> None:
        self._each = each
        self.entries: list[tuple[int, str, str | None, int]] = []

    def blank(self) -> "Faults":
        return Faults(self._each)

    def add(self, line: int, reason: str, key: str | None = None, count: int = 1) -> None:
        self.entries.append((int(line), reason, key, count))

    def add_many(
        self,
        lines: Sequence[int] | Indices,
        reason: Callable[[int], str],
        key: str | None = None,
        listed: bool = True,
    ) -> None:
        """Note rows that failed alike. `reason` is given a place in `lines`."""
        singly = len(lines) if self._each else min(len(lines), _LISTED * listed)
        for place in range(singly):
            self.add(lines[place], reason(place), key)
        if len(lines) > singly:
            self.add(lines[singly], reason(singly), key, len(lines) - singly)

    def take(self, origin: str) -> list[Rejection]:
        entries, self.entries = sorted(self.entries, key=lambda entry: entry[0]), []
        return [Rejection(f"{origin}{line}", why, key, count) for line, why, key, count in entries]


def as_array(lines: Lines) -> Indices:
    return np.arange(lines.start, lines.stop, lines.step) if isinstance(lines, range) else lines


def as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars()


def shown(value: object) -> str:
    """Quote a user's text for a one-line message."""
    text = str(value)
    if len(text) > _SHOWN:
        text = f"{text[: _SHOWN // 2]}…{text[-_SHOWN // 2 :]}"
    return "'" + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + "'"


def listing(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more


def placeholder(place: int) -> str:
    return f"column {place + 1}"


def unique_names(names: Sequence[str]) -> list[str]:
    """Give each column a name of its own: Grafana repeats names, and pandas leaves one empty."""
    taken: dict[str, None] = {}
    for place, name in enumerate(names):
        name = name or placeholder(place)
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            name = f"({name})"  # polars would take it for a pattern.
        while name in taken:
            name = f"{name} ({place + 1})"
        taken[name] = None
    return list(taken)
