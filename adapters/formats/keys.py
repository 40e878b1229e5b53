"""Which of the remaining columns tell one series from another, when no flag or name says."""

import polars as pl

from . import names
from .table import Table

# A column that stays the same for this many rows may be the first of several series, end to end.
_LONG_RUN = 20_000


def choose_keys(
    table: Table, time: list[str], free: list[str], kinds: dict[str, str], alone: bool
) -> list[str]:
    """Take the columns named like labels, and any other that separates rows of the same time."""
    text = [name for name in free if kinds[name] == "text"]
    if not table.named:
        labels = [name for name in text if alone or _repeats(table.frame[name])]
        return labels[:1] if alone else labels
    labels = [name for name in text if names.leaf(name) in names.LABEL or _is_nested_label(name)]
    labels += names.called([name for name in free if name not in labels], names.NUMBERED_LABEL)
    if alone:
        return labels
    keys = [name for name in labels if _repeats(table.frame[name])]
    frame = table.frame
    others = [name for name in text if name not in labels and _repeats(frame[name])]
    others += names.called([name for name in free if name not in text], ("id", *names.LABEL))
    for name in others:
        aside = names.leaf(name) in names.ASIDE
        if name in keys or not _repeats(frame[name]):
            continue
        if time and _separates(frame, time + keys, name):
            keys.append(name)
        elif not aside and not keys and _takes_turns(frame[name]):
            keys.append(name)
    return [name for name in free if name in keys]


def _is_nested_label(name: str) -> bool:
    return name.startswith(("labels.", "tags.", "metric.", "dimensions."))


def _repeats(cells: pl.Series) -> bool:
    """A request's id or a remark is new on nearly every row, as no series' name is."""
    return len(cells) < 20 or cells.n_unique() <= 0.75 * len(cells) or cells.n_unique() > 5000


def _separates(frame: pl.DataFrame, known: list[str], name: str) -> bool:
    before = frame.height - frame.select(known).n_unique()
    after = frame.height - frame.select(*known, name).n_unique()
    return before > frame.height / 10 and after <= before / 10


def _takes_turns(cells: pl.Series) -> bool:
    """Say whether a loop polled each in turn, or the column is the start of a long run."""
    count = cells.n_unique()
    if count == 1:
        return len(cells) >= _LONG_RUN and bool(cells[0])
    if len(cells) < 4 * count or not all(cells.head(count)):
        return False
    return int((cells == cells.shift(count)).sum()) >= 0.9 * (len(cells) - count)
