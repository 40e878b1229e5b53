"""Which of the remaining columns tell one series from another, when no flag or name says."""

import polars as pl

from . import names
from .roles import Columns

# A column that stays the same for this many rows may be the first of several series, end to end.
_LONG_RUN = 20_000


def choose_keys(columns: Columns) -> list[str]:
    """Take the columns named like labels, and any other that separates rows of the same time."""
    frame, layout, alone = columns.table.frame, columns.layout, columns.setting.alone
    text, numeric = columns.free("text"), columns.free("number")
    if not columns.table.named:
        labels = [name for name in text if _repeats(frame[name])]
        return layout.keys + (labels[:1] if alone else labels)
    labels = [name for name in text if names.leaf(name) in names.LABEL or _is_nested_label(name)]
    labels += names.called(numeric + text, names.NUMBERED_LABEL)
    keys = {*layout.keys, *(name for name in labels if alone or _repeats(frame[name]))}
    for name in [] if alone else text + names.called(numeric, ("id", *names.LABEL)):
        if name in keys or not _repeats(frame[name]):
            continue
        separates = bool(layout.time) and _separates(frame, [*layout.time, *keys], name)
        unexplained = not keys and names.leaf(name) not in names.ASIDE
        if separates or (unexplained and _takes_turns(frame[name])):
            keys.add(name)
    return [name for name in columns.names if name in keys]


def numbered_key(columns: Columns) -> list[str]:
    """Find a column of numbers, such as a worker's, each of which comes once at every time."""
    frame, time, numeric = columns.table.frame, columns.layout.time, columns.free("number")
    if not time or len(numeric) + len(columns.layout.values) < 2 or frame.height < 6:
        return []
    moments = _distinct(frame, time)
    for name in numeric[:4] if 3 <= moments <= frame.height / 1.5 else ():
        filled = frame.height / (moments * frame[name].n_unique())
        if filled >= 0.9 and _distinct(frame, [*time, name]) == frame.height:
            return [name]
    return []


def _distinct(frame: pl.DataFrame, used: list[str]) -> int:
    return pl.DataFrame({str(place): frame[name] for place, name in enumerate(used)}).n_unique()


def _is_nested_label(name: str) -> bool:
    return name.startswith(("labels.", "tags.", "metric.", "dimensions."))


def _repeats(cells: pl.Series) -> bool:
    """A request's id or a remark is new on nearly every row, as no series' name is."""
    return len(cells) < 20 or cells.n_unique() <= 0.75 * len(cells) or cells.n_unique() > 5000


def _separates(frame: pl.DataFrame, known: list[str], name: str) -> bool:
    before = frame.height - _distinct(frame, known)
    after = frame.height - _distinct(frame, [*known, name])
    return before > frame.height / 10 and after <= before / 10


def _takes_turns(cells: pl.Series) -> bool:
    """Say whether a loop polled each in turn, or the column is the start of a long run."""
    count = cells.n_unique()
    if count == 1:
        return len(cells) >= _LONG_RUN and bool(cells[0])
    if len(cells) < 4 * count or not all(cells.head(count)):
        return False
    return int((cells == cells.shift(count)).sum()) >= 0.9 * (len(cells) - count)
